"""What all of plm's estimators share: the data, its index, and the meaning of the terms."""

import re

from panelform.compat.plm.gmm_translation import read_pgmm_formula
from panelform.compat.plm.grammar import PlmFormula, read_formula
from panelform.compat.plm.notes import formula_notes
from panelform.compat.plm.translation import FitCall
from panelform.compat.translate import formulas
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.code import Code
from panelform.compat.translate.frames import read_data
from panelform.compat.translate.indexes import with_index
from panelform.compat.translate.model_call import CONDITIONS, context_for
from panelform.compat.translate.nodes import call, literal
from panelform.compat.translate.scope import constant
from panelform.compat.translate.values import TIME, UNIT, Data, Line, cannot, is_operation
from panelform.rtext.tree import Call, Name, Node, Operation, rewritten, walk

_LIKELY_INDEX = re.compile(r"(\w*id|year|time|period|t|firm|state|country|county)", re.I)


def _not_in_text(node: Node) -> tuple[()]:
    raise cannot(node, "its value is not spelt out in the text")


class PanelCall:
    """The formula's sides as panelform spells them, and a line that has the data and the index."""

    def __init__(self, arguments: Arguments, needs_time: bool) -> None:
        self.arguments, scope = arguments, arguments.scope
        left, right = formulas.sides(arguments.require("formula"), scope)
        self.frame = arguments.take("data")
        data = read_data(self.frame, scope)
        self.has_lags = formulas.uses_time([left, right])
        self.line = Line("plm", "", data, facts={"frame": data, "frame node": self.frame})
        self.index = self._index(data, needs_time or self.has_lags or Name("time") in walk(right))
        self.line.data, conditions = formulas.rows_for(self.line.data, [left, right], scope)
        if self.index == (UNIT, TIME):
            if not self.line.data.code.isidentifier():
                self.line.data = scope.hold(scope.script.fresh("data"), self.line.data)
            self.line.options["index"] = Code(f"tuple({self.line.data.code}.columns[:2])")
        self.unit, self.time = self.index[0], self.index[1] if self.index[1:] else None
        self.line.facts |= {"unit": self.unit, "time": self.time}
        if isinstance(left, Operation) and left.operator != "$":
            raise cannot(left, "plm may take it for several outcomes; write arithmetic inside I()")
        self._shifts: set[str] = set()
        self.outcome = self._respelt(left)
        self.parts = [
            formulas.summed(
                formulas.signed_terms(formulas.each_variable(self._respelt(part), self._term))
            )
            for part in formulas.parts(right)
        ]
        if len(self._shifts) > 1:
            raise cannot('shift = "row"', "one fit shifts all its terms by row or all by time")
        condition = arguments.take("subset")
        given = formulas.condition_of(condition, scope)
        own = [] if given is None else [formulas.plain(given)]
        self.line.options["subset"] = formulas.all_of([*conditions, *own])
        used = [self.outcome, *self.parts, *(call("I", x) for x in own)]
        scope.need(data, [*formulas.names_in(used), *self.index])
        self.line.options["context"] = context_for(used, data, scope)
        if self.has_lags and scope.script.settings.get("lag") == "dplyr":
            self.line.notes.append(
                "dplyr is attached after plm, so R's lag() is dplyr's, which runs across the "
                "units. Here it is plm's, so the numbers differ."
            )
        self.line.notes += formulas.conversion_notes([left, right, condition])
        self._note_vectors([left, right, *(x for _, x in arguments.call.arguments)])
        action = arguments.take("na.action")
        if action not in (None, Name("na.omit"), Name("na.exclude")):
            raise cannot(f"na.action = {action}", "rows with a missing value are always dropped")

    def _note_vectors(self, nodes: list[Node | None]) -> None:
        found = (x for node in nodes if node != self.frame for x in walk(node))
        vector = next((x for x in found if is_operation(x, "$")), None)
        is_sorted = self.line.data.is_panel and self.frame in list(walk(vector))
        if vector is not None and not is_sorted:
            self.line.notes.append(
                f"plm sorts the data by its index but leaves {vector} in its order, so R's numbers "
                "are wrong, and not these, unless the data is sorted already."
            )

    def _index(self, data: Data, needs_time: bool) -> tuple[str, ...]:
        given, line = self.arguments.vector("index"), self.line
        if data.is_panel and given not in (None, data.index):
            line.notes.append("plm ignores index= beside a pdata.frame, and so does this line.")
            given = None
        index = given or data.index or data.first
        if index is None:
            line.notes.append("plm takes the first two columns as the index; pf.fit is told so.")
            return UNIT, TIME
        line.data, index = with_index(data, index, needs_time, self.arguments.scope)
        line.options["index"] = index[:2] if len(index) > 1 else index[0]
        return index

    def _respelt(self, node: Node) -> Node:
        spelt_out = formulas.with_constants(rewritten(node, self._operator), self.arguments.scope)
        return formulas.plain(spelt_out, self.frame)

    def _operator(self, node: Node) -> Node:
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

    def _term(self, node: Node) -> Node:
        notes = self.line.notes
        if is_operation(node, "^") and isinstance(node, Operation):
            notes.append(f"R reads {node} as plain {node.operands[0]}; a square is I({node}).")
            node = node.operands[0]
        if isinstance(node, Operation) and node.operator in CONDITIONS:
            return call("I", node)
        if isinstance(node, Name) and node.name in self.index:
            notes.append(f"plm makes the index a factor, so {node} enters as dummies.")
            return call("factor", node)
        if isinstance(node, Name) and self.unit == UNIT and _LIKELY_INDEX.fullmatch(node.name):
            notes.append(
                f"If {node} is one of the first two columns, write factor({node}) as plm does."
            )
        return node

    @property
    def text(self) -> str:
        return f"{self.outcome} ~ {' | '.join(map(str, self.parts))}"

    def formula(self) -> PlmFormula:
        if Name(".") in walk(self.parts[0]):
            raise cannot(self.parts[0], "plm does not expand a dot here; list the terms")
        return read_formula(self.text)

    def _as_read(self, options: dict[str, object]) -> PlmFormula:
        return (read_pgmm_formula if options.get("model") == "gmm" else read_formula)(self.text)

    def finished(self, translated: FitCall) -> Line:
        """The line for the call that compat.plm would make."""
        self.arguments.finish()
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
        return line
