"""What all of plm's estimators share: the data, its index, and the meaning of the terms."""

import re
from dataclasses import replace

from panelform.compat.plm.gmm_translation import read_pgmm_formula
from panelform.compat.plm.grammar import PlmFormula, read_formula
from panelform.compat.plm.notes import formula_notes
from panelform.compat.plm.translation import FitCall
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code
from panelform.compat.translate.core.nodes import bracketed, call, literal
from panelform.compat.translate.core.scope import constant
from panelform.compat.translate.core.values import (
    TIME,
    UNIT,
    Data,
    Line,
    cannot,
    is_call,
    is_operation,
)
from panelform.compat.translate.data.indexes import with_index
from panelform.compat.translate.fits import formulas
from panelform.compat.translate.fits.model_call import ModelCall
from panelform.rtext.tree import Call, Name, Node, Operation, rewritten, walk

# Other packages' arguments, which plm takes without reading them.
_HABITS = ["vcov", "cluster", "clusters", "robust", "se", "se_type", "method", "effects", "type"]
_HABITS += ["na.rm", "family", "fixed_effects"]
_BY_ORDER = ("dplyr.lag", "dplyr.lead", "shift", "cumsum", "cumprod", "seq_along", "rollmean")
_LIKELY_INDEX = re.compile(r"(\w*id|year|time|period|t|firm|state|country|county)", re.I)


def _not_in_text(node: Node) -> tuple[()]:
    raise cannot(node, "its value is not spelt out in the text")


class PanelCall(ModelCall):
    """The formula's sides as panelform spells them, and a line that has the data and the index."""

    def __init__(self, arguments: Arguments, needs_time: bool) -> None:
        scope = arguments.scope
        left, right = formulas.sides(arguments.require("formula"), scope)
        if not arguments.has("data"):
            raise cannot("a call without data=", "pf.fit takes its columns from one data frame")
        super().__init__(arguments, "plm", [left, right])
        line, data = self.line, self.line.data
        self.has_lags = formulas.uses_time([left, right])
        self.index = self._index(data, needs_time or self.has_lags or Name("time") in walk(right))
        self.unit, self.time = self.index[0], self.index[1] if self.index[1:] else None
        line.facts |= {"unit": self.unit, "time": self.time}
        if self.unit != UNIT:  # so that as.numeric(year) numbers the periods
            line.data = replace(line.data, index=self.index, is_panel=True)
        if isinstance(left, Operation) and left.operator not in ("$", "-", "("):
            raise cannot(left, "plm may take it for several outcomes; write arithmetic inside I()")
        self._note_vectors([left, right, *(x for _, x in arguments.call.arguments)])
        self._is_sorted = False
        self._shifts: set[str] = set()
        self.left = self.outcome(rewritten(left, self._operator))
        self.parts = [self.terms(rewritten(x, self._operator)) for x in formulas.parts(right)]
        if len(self.parts) > 1:  # among the instruments, a dot stands for the terms
            self.used, self.needed = [x for x in self.used if x != Name(".")], []
        if len(self._shifts) > 1:
            raise cannot('shift = "row"', "one fit shifts all its terms by row or all by time")
        self.has_lags = formulas.uses_time(self.used)
        is_masked = scope.script.settings.get("lag") == "dplyr"
        is_masked = is_masked or scope.find("lag") == Name("dplyr.lag")
        if self.has_lags and is_masked:
            line.notes.append(
                "dplyr is attached after plm, so R's lag() is dplyr's, which runs across the "
                "units. Here it is plm's, so the numbers differ."
            )

    def _note_vectors(self, nodes: list[Node | None]) -> None:
        found = (x for node in nodes if node != self.frame for x in walk(node))
        vector: Node | None = next((x for x in found if is_operation(x, "$")), None)
        is_sorted = self.line.data.is_panel and self.frame in list(walk(vector))
        if vector is None:
            names = formulas.names_in(x for x in nodes if x != self.frame)
            held = (x for x in names if getattr(self.scope.find(x), "kind", "") == "vector")
            vector = next((Name(x) for x in held if self._may_be_loose(x)), None)
        if vector is not None and not is_sorted:
            self.line.notes.append(
                f"plm sorts the data by its index but leaves {vector} in its order, so R's numbers "
                "are wrong, and not these, unless the data is sorted already."
            )

    def _may_be_loose(self, name: str) -> bool:
        """A vector that is named like the column it came from is likely to be read as that."""
        return name not in self.line.data.made and self.scope.find(name).column != name

    def _index(self, data: Data, needs_time: bool) -> tuple[str, ...]:
        given, line = self.arguments.vector("index"), self.line
        if data.is_panel and given not in (None, data.index):
            line.notes.append("plm ignores index= beside a pdata.frame, and so does this line.")
            given = None
        index = given or data.index or data.first
        if index is None:
            line.notes.append("plm takes the first two columns as the index; pf.fit is told so.")
            picked = "".join(data.steps)  # where a lost column may have been moved to the front
            likely = (x for x in data.lost if _LIKELY_INDEX.fullmatch(x) or f'"{x}"' in picked)
            self.scope.need(data, likely)
            return UNIT, TIME
        line.data, index = with_index(data, index, needs_time, self.arguments.scope)
        line.options["index"] = index[:2] if len(index) > 1 else index[0]
        return index

    def _operator(self, node: Node) -> Node:
        if is_call(node, "Between", "Within") and len(node.values) == 1:
            if self.unit == UNIT:
                raise cannot(node, "name the unit in index=")
            mean = call("ave", node.values[0], Name(self.unit))
            within = Operation("-", (bracketed(node.values[0]), mean))
            return self.derive(mean if node.name == "Between" else within, str(node))
        if is_call(node, "dplyr.lag", "dplyr.lead"):
            return self._across_units(node)
        if not isinstance(node, Call) or node.name not in ("lag", "lead", "diff"):
            return node
        steps = "lag" if node.name == "diff" else "k"
        arguments = Arguments(node, f"x {steps} shift", self.arguments.scope)
        self._shifts.add(arguments.choice("shift", ("time", "row")))
        given = [arguments.require("x"), arguments.take(steps)]
        arguments.finish()
        if isinstance(given[1], Name):
            given[1] = literal(constant(given[1], self.arguments.scope) or _not_in_text(given[1]))
        return call(node.name, *given)

    def _across_units(self, node: Call) -> Name:
        if self.unit == UNIT:
            raise cannot(node, "dplyr's lag follows plm's order of the rows; name it in index=")
        self.line.notes.append(
            f"In R {node} is dplyr's, which runs from one unit into the next, and so it does "
            "here. That is seldom meant: a formula's own lag() stays inside the unit."
        )
        name = str(node).removeprefix("dplyr.")
        return self.derive(replace(node, function=Name(f"dplyr.{name.partition('(')[0]}")), name)

    def _term(self, node: Node) -> Node:
        if isinstance(node, Name) and self.unit == UNIT and _LIKELY_INDEX.fullmatch(node.name):
            self.needs_coding = True
            self.line.notes.append(
                f'If {node} is one of the first two columns, coding="plm" makes it dummies, as if '
                f"you write factor({node})."
            )
        return super()._term(node)

    def derive(self, node: Node, name: str | None = None) -> Name:
        if others := [
            x for x in walk(node) if is_operation(x, "$") and x.operands[0] != self.frame
        ]:
            raise cannot(others[0], "plm sorts its data, so make it a column of that first")
        if (
            not self._is_sorted
            and self.unit != UNIT
            and any(is_call(x, *_BY_ORDER) for x in walk(node))
        ):
            keys = (str(Name(x)) for x in self.index[:2])
            self.line.data, self._is_sorted = self.line.data.verb("arrange", *keys), True
        return super().derive(node, name)

    @property
    def typed(self) -> str:
        return f"{self.left} ~ {' | '.join(map(str, self.parts))}"

    def formula(self) -> PlmFormula:
        if Name(".") in walk(self.parts[0]):
            raise cannot(self.parts[0], "plm does not expand a dot here; list the terms")
        self.in_rs_order(self.parts[0], has_effects=True)  # for what it learns of the products
        return read_formula(self.typed)

    def _as_read(self, options: dict[str, object]) -> PlmFormula:
        return (read_pgmm_formula if options.get("model") == "gmm" else read_formula)(self.typed)

    def as_line(self, translated: FitCall) -> Line:
        """The line for the call that compat.plm would make."""
        formula, options = translated
        differences = formula.endswith("| fd") and options.get("model") != "gmm"
        line = self.line
        line.formula = formula.replace(f"| {UNIT} + {TIME}", f"| within + {TIME}")
        line.formula = re.sub(rf"\| {UNIT}$", "| within", line.formula)
        periods = options.get("periods") if differences or self.has_lags else None
        if self._shifts == {"row"}:
            if differences:
                raise cannot('shift = "row"', "first differences here take lags by time")
            periods = "observed"
            line.notes.append(
                'periods="observed" is shift = "row" for one step. For longer ones plm also needs '
                "the rows in between, so it drops more rows where a unit skips a period."
            )
        if periods and differences:
            line.notes.append(
                f'plm differences across holes in time, as periods="{periods}" does; by default '
                "pf.fit drops those differences."
            )
        if options.get("convention"):
            line.notes.append(
                f'convention="{options["convention"]}" follows plm where pf.fit, by default, does '
                "not; the model's page lists those points."
            )
        line.notes += formula_notes(self._as_read(options), translated)
        own = line.options | {"periods": periods}
        line.options = {"model": None, "index": None} | options | own
        self.finished()
        if self.unit == UNIT:
            if not line.data.code.isidentifier():
                line.data = self.scope.hold(self.scope.script.fresh("data"), line.data)
            line.options["index"] = Code(f"tuple({line.data.code}.columns[:2])")
        self.arguments.ignore(_HABITS)
        self.arguments.finish()
        return line
