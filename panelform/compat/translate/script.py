"""Follow a script's assignments, and translate each statement that fits a model."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from panelform import datasets
from panelform.api import explain
from panelform.compat import plm as plm_layer
from panelform.compat.plm.translation import LONG_PANELS
from panelform.compat.translate import fixest, fixest_errors, formulas, plm, xtdml
from panelform.compat.translate.line import Code, Data, Line, called, data_from_call, python_name
from panelform.compat.translate.values import (
    Scope,
    cannot,
    constant,
    is_operation,
    resolved,
    shortened,
)
from panelform.errors import FormulaError, PanelformError
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, walk

ESTIMATORS: dict[str, Callable[[Call, Scope], list[Line]]] = {
    "plm": plm.plm,
    "pgmm": plm.pgmm,
    **dict.fromkeys(LONG_PANELS, plm.long_panel),
    "feols": fixest.feols,
    "xtdml_plr$new": xtdml.plr,
}
_NO_EFFECT = {"library", "require", "suppressMessages", "suppressPackageStartupMessages", "rm"}
_SHOWING = {"fit", "summary", "print"}  # methods that a result does without
_OTHER_MODELS = {"lm", "glm", "felm", "ivreg", "pglm", "pldv"}
_OTHER_MODELS |= {"feglm", "fepois", "femlm", "fenegbin"}


@dataclass
class Step:
    code: str
    name: str = ""
    notes: list[str] = field(default_factory=list)


class Script:
    def __init__(self) -> None:
        self.scope: Scope = {}
        self.steps: list[Step] = []
        self.has_fit = False
        self.first_failure: FormulaError | None = None

    def add(self, statement: Node) -> None:
        target, value = _assignment(statement)
        try:
            if isinstance(target, Name | Literal):
                name = target.name if isinstance(target, Name) else str(target.value)
                self._assign(name, value, statement)
                self._outdate(name, is_rebound=False)
            elif target is not None or not self._command(value):
                self._pass_over(statement)
        except PanelformError as error:
            if isinstance(target, Name):
                self._forget(target.name)
            failure = error if isinstance(error, FormulaError) else FormulaError(str(error))
            self.first_failure = self.first_failure or failure
            self.steps.append(Step("", notes=[str(error).partition("\n")[0]]))

    def finish(self) -> None:
        """xtdml's data says all but the learners, so alone it is a fit too."""
        if not self.has_fit and not self.first_failure:
            for value in self.scope.values():
                if isinstance(value, xtdml.Prepared):
                    self._add_fits([value.line], "")

    def _assign(self, name: str, value: Node, statement: Node) -> None:
        scope, known = self.scope, resolved(value, self.scope)
        if lines := self._fits(value):
            self._add_fits(lines, python_name(name))
            self._outdate(name, is_rebound=True)
            scope[name] = lines[0] if len(lines) == 1 else Name(name)
            lines[0].facts["name"] = python_name(name)
        elif found := formulas.find_formula(value, scope) or constant(value, scope):
            scope[name] = found
        elif isinstance(value, Call) and value.name in (*plm.COVARIANCES, "ssc"):
            scope[name] = value
        elif learner := xtdml.find_learner(value, scope):
            scope[name] = learner
        elif isinstance(value, Call) and value.name == xtdml.CONSTRUCTOR:
            scope[name] = xtdml.prepare(value, scope)
        elif isinstance(value, Call) and (data := data_from_call(value, scope)):
            if data.code.startswith("pf.read("):
                step = Step(data.code, python_name(name))
                self._outdate(name, is_rebound=step not in self.steps)
                self.steps.append(step)
                data = replace(data, code=python_name(name))
            scope[name] = data
        elif isinstance(value, Name):
            scope[name] = known
        else:
            self._forget(name)
            self._pass_over(statement)

    def _forget(self, name: str) -> None:
        """A frame that R has changed in ways not followed is still the same panel."""
        old = self.scope.pop(name, None)
        if isinstance(old, Data):
            self.scope[name] = Data(python_name(name), old.index)

    def _outdate(self, name: str, is_rebound: bool) -> None:
        """R keeps values, and the scope keeps names: drop what refers to one that has moved on.

        `is_rebound` says that the name has a new value in the Python lines too.
        """
        for other, value in list(self.scope.items()):
            is_read = isinstance(value, Call) and Name(name) in walk(value)
            is_held = is_rebound and _held_in(value) == python_name(name)
            if other != name and (is_read or is_held):
                self._forget(other)

    def _command(self, node: Node) -> bool:
        """Whether a statement that assigns nothing was understood."""
        if lines := self._fits(node):
            self._add_fits(lines, "")
            return True
        if not isinstance(node, Call):
            return isinstance(resolved(node, self.scope), Line)
        first = node.arguments[0][1] if node.arguments else None
        if node.name == "data" and isinstance(first, Name | Literal):
            return self._load(first.name if isinstance(first, Name) else str(first.value), node)
        if node.name == xtdml.CONSTRUCTOR:
            self.scope[""] = xtdml.prepare(node, self.scope)
            return True
        owner, _, method = node.name.partition("$")
        if method in _SHOWING:
            return isinstance(self.scope.get(owner), Line)
        if node.name == "print" and first is not None:
            return self._command(first)
        fit = resolved(first, self.scope)
        if node.name in ("summary", "coeftest") and isinstance(fit, Line):
            if options := self._errors(node, fit):
                self.steps.append(Step(_with_errors(fit.facts["name"], options)))
            self.steps[-1].notes += fit.notes
            return True
        return node.name in _NO_EFFECT

    def _load(self, name: str, call: Call) -> bool:
        if name.lower() not in datasets.names():
            return False
        package = constant(dict(call.arguments).get("package"), self.scope) or ("plm",)
        note = f"The bundled {name} need not be that of {package[0]}."
        notes = [] if package == ("plm",) else [note]
        self.steps.append(Step(called("pf.datasets.load", name.lower()), python_name(name), notes))
        self.scope[name] = Data(python_name(name), first=tuple(datasets.load(name).columns[:2]))
        return True

    def _fits(self, node: Node | None) -> list[Line]:
        """The fits that an expression makes, also when summary() or coeftest() wraps it."""
        if not isinstance(node, Call):
            return []
        name = node.name.removeprefix("pf.").removeprefix("pyfixest.")
        if name in ESTIMATORS:
            return [_checked(line) for line in ESTIMATORS[name](node, self.scope)]
        if name in _OTHER_MODELS:
            raise cannot(f"{name}()", f"the calls known are {', '.join(ESTIMATORS)}")
        if name not in ("summary", "coeftest", "print") or not node.arguments:
            return []
        lines = self._fits(node.arguments[0][1])
        for line in lines if name != "print" else ():
            try:
                line.options |= self._errors(node, line)
            except FormulaError as error:
                line.notes.insert(0, f"{error} The line has the fit's own errors instead.")
        return lines

    def _errors(self, call: Call, line: Line) -> dict[str, Any]:
        """The covariance that summary() or coeftest() asks for; empty for the fit's own."""
        read = fixest_errors.of_summary if line.package == "fixest" else plm.errors
        return read(call, line, self.scope)

    def _add_fits(self, lines: list[Line], name: str) -> None:
        codes = [line.code() for line in lines]
        code = codes[0] if len(codes) == 1 else "[\n" + "".join(f"    {c},\n" for c in codes) + "]"
        self.steps.append(Step(code, name, [note for line in lines for note in line.notes]))
        self.has_fit = True

    def _pass_over(self, statement: Node) -> None:
        for changed in _changed_by(statement):
            if isinstance(self.scope.get(changed), tuple | Operation):
                del self.scope[changed]
        hidden = [x for x in walk(statement) if isinstance(x, Call) and x.name in ESTIMATORS]
        if hidden:
            raise cannot(statement, f"paste the {hidden[0].name}() call inside it on its own")
        text = str(statement)
        note = f"Not translated: {shortened(text, 80)}"
        if isinstance(statement, Call) and statement.name in plm_layer.__all__:
            note += f". It is panelform.compat.plm.{statement.name}."
        self.steps.append(Step("", notes=[note]))


def _assignment(statement: Node) -> tuple[Node | None, Node]:
    if isinstance(statement, Operation) and statement.operator == "(":
        return _assignment(statement.operands[0])
    if isinstance(statement, Operation) and statement.operator in ("<-", "<<-", "=", "->"):
        first, second = statement.operands
        return (second, first) if statement.operator == "->" else (first, second)
    return None, statement


def _changed_by(statement: Node) -> list[str]:
    """The names that get another value, as in xs[2] <- "z" or in a branch, but not locally."""
    functions = [x for x in walk(statement) if isinstance(x, Call) and x.name == "function"]
    local = {id(x) for function in functions for x in walk(function) if not is_operation(x, "<<-")}
    targets = [_assignment(x)[0] for x in walk(statement) if id(x) not in local]
    return [
        next((x.name for x in walk(target) if isinstance(x, Name)), "")
        for target in targets
        if not (isinstance(target, Call) and target.name == "environment")
    ]


def _held_in(value: Any) -> str | None:
    """The Python name through which the lines reach a fit or a frame."""
    if isinstance(value, Line):
        return value.facts.get("name")
    if isinstance(value, Data):
        return value.code.partition(".")[0]
    return python_name(value.name) if isinstance(value, Name) else None


def _with_errors(fit: str, options: dict[str, Any]) -> Code:
    if "index" in options:  # which only a new fit takes
        return called(f"{fit}.update", **options)
    return called(f"{fit}.with_vcov", options["vcov"], ssc=options.get("ssc"))


def _checked(line: Line) -> Line:
    """Refuse now what pf.fit would refuse, as far as that shows without the data."""
    options = {k: v for k, v in line.options.items() if v is not None and not _has_code(v)}
    explain(line.formula, **options)
    return line


def _has_code(value: Any) -> bool:
    values = value.values() if isinstance(value, dict) else [value]
    return any(isinstance(item, Code) for item in values)
