"""What all of plm's estimators share: the data, its index, and the meaning of the terms."""

import re
from dataclasses import replace

from panelform.compat.plm.gmm_translation import read_pgmm_formula
from panelform.compat.plm.grammar import PlmFormula, read_formula
from panelform.compat.plm.notes import formula_notes
from panelform.compat.plm.translation import FitCall
from panelform.compat.translate import formulas
from panelform.compat.translate.line import TIME, UNIT, Code, Data, Line, read_data, source
from panelform.compat.translate.values import Arguments, cannot, constant, is_operation
from panelform.rtext.tree import Call, Name, Node, Operation, rewritten, walk

_LIKELY_INDEX = re.compile(r"(\w*id|year|time|period|t|firm|state|country|county)", re.I)


class PanelCall:
    """The formula's sides as panelform spells them, and a line that has the data and the index."""

    def __init__(self, arguments: Arguments, needs_time: bool) -> None:
        self.arguments, scope = arguments, arguments.scope
        left, right = formulas.sides(arguments.require("formula"), scope)
        self.frame = arguments.take("data")
        data = read_data(self.frame, scope)
        self.has_lags = formulas.uses_time([left, right])
        self.line = Line("plm", "", data)
        # An index made by counting rows counts those that an earlier filter has left.
        self._is_filtered = data.is_filtered_first or (bool(data.conditions) and not data.is_panel)
        self._counts_rows = False
        self.index = self._index(data, needs_time or self.has_lags or Name("time") in walk(right))
        self.unit, self.time = self.index[0], self.index[1] if self.index[1:] else None
        self.line.facts |= {"unit": self.unit, "time": self.time}
        if isinstance(left, Operation) and left.operator != "$":
            raise cannot(left, "plm may take it for several outcomes; write arithmetic inside I()")
        self._shifts: set[str] = set()
        self.outcome = self._respelt(left)
        self.parts = [
            formulas.each_variable(self._respelt(part), self._term)
            for part in formulas.parts(right)
        ]
        if len(self._shifts) > 1:
            raise cannot('shift = "row"', "one fit shifts all its terms by row or all by time")
        condition = arguments.take("subset")
        self.line.options["subset"] = formulas.subset(condition, data, [left, right], scope)
        self.line.notes += formulas.conversion_notes([left, right, condition])
        self.line.notes += formulas.basis_notes([left, right], data)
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
        if index is None and '"' in data.code:
            raise cannot(f"data = {self.frame}", "give the data a name first, or add index=")
        if index is None:
            line.options["index"] = Code(f"tuple({data.code}.columns[:2])")
            line.notes.append("plm takes the first two columns as the index; pf.fit is told so.")
            return UNIT, TIME
        code = data.code
        if len(index) == 1 and type(index[0]) is int and index[0] > 0:
            self._note_filter("the units", "every unit keeps as many rows")
            units = f"sorted(list(range({index[0]})) * (len({code}) // {index[0]}))"
            index, code = ("id",), Code(f"{code}.assign(id={units})")
        if not all(isinstance(name, str) for name in index):
            raise cannot(f"index = {index}", "it takes names of columns, or the number of units")
        if len(index) == 1 and needs_time:
            counter = f"lambda d: d.groupby({source(index[0])}).cumcount()"
            index, code = (*index, "time"), Code(f"{code}.assign(time={counter})")
            self._counts_rows = True
            line.notes.append(
                "The call names no period, so a unit's rows are taken as consecutive."
            )
        line.data = replace(data, code=code)
        line.options["index"] = index[:2] if len(index) > 1 else index[0]
        return index

    def _note_filter(self, counted: str, harmless: str) -> None:
        if self._is_filtered:
            self.line.notes.append(
                f"plm numbers {counted} on the rows that the filter leaves, and this line on all, "
                f"so the numbers can differ unless {harmless}. For R's, filter the frame first."
            )

    def _respelt(self, node: Node) -> Node:
        return formulas.plain(rewritten(node, self._operator), self.frame)

    def _operator(self, node: Node) -> Node:
        if not isinstance(node, Call) or node.name not in ("lag", "lead", "diff"):
            return node
        steps = "lag" if node.name == "diff" else "k"
        arguments = Arguments(node, f"x {steps} shift", self.arguments.scope)
        self._shifts.add(arguments.choice("shift", ("time", "row")))
        given = [arguments.require("x"), arguments.take(steps)]
        arguments.finish()
        if isinstance(given[1], Name):
            given[1] = formulas.literal(constant(given[1], self.arguments.scope), given[1])
        return formulas.call(node.name, *given)

    def _term(self, node: Node) -> Node:
        notes = self.line.notes
        if is_operation(node, "^") and isinstance(node, Operation):
            notes.append(f"R reads {node} as plain {node.operands[0]}; a square is I({node}).")
            node = node.operands[0]
        if isinstance(node, Name) and node.name in self.index:
            notes.append(f"plm makes the index a factor, so {node} enters as dummies.")
            return formulas.call("factor", node)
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

    def finished(self, call: FitCall) -> Line:
        """The line for the call that compat.plm would make."""
        self.arguments.finish()
        formula, options = call
        differences = formula.endswith("| fd") and options.get("model") != "gmm"
        line = self.line
        if self._counts_rows and not differences:  # which go by row in any case
            self._note_filter("the periods", "it removes whole units")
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
        line.notes += formula_notes(self._as_read(options), call)
        own = line.options | {"periods": periods}
        line.options = {"model": None, "index": None} | options | own
        return line
