"""The variables of an R script, and the Python statements written for it so far."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from panelform.compat.translate.core.code import (
    Code,
    R,
    broken,
    checked,
    names_used,
    python_name,
    source,
)
from panelform.compat.translate.core.outdating import OUTDATED, without
from panelform.compat.translate.core.values import (
    FILLED_IN,
    RUNTIME,
    Choice,
    Computed,
    Covariance,
    Data,
    Fit,
    Items,
    NotFollowed,
    One,
    PastLimit,
    Unknown,
    Vector,
    cannot,
    shortened,
    spelt,
    unbracketed,
)
from panelform.errors import FormulaError, PanelformError
from panelform.rtext.tree import Call, Name, Node, walk

MAX_WORK = 300_000  # expressions read, with every loop unrolled
MAX_TURNS = 1_000  # of loops and functions, in one statement
MAX_CALLS = 10  # functions inside one another
_WIDTH = 100
_ITEM = re.compile(r"""\w+\[(\d+|"[^"]*")\]""")
_READERS = ("pf.read(", f"{R}.read(")


@dataclass
class Step:
    """One statement of Python, or with no code only notes."""

    code: str
    name: str = ""
    notes: list[str] = field(default_factory=list)
    role: str = "needed"  # or "fit", "shown", "shown fit", "view", "temporary", "comment"
    blocked_by: str = ""  # why it is written as a comment
    is_local: bool = False  # whether it assigns a function's own variable
    blocks: tuple[list[Step], ...] = ()  # under the roles "if", "for" and "try"


@dataclass
class Script:
    """What all scopes share. `notes` and `blocked_by` are those of the statement being read."""

    evaluate: Callable[[Node, Scope], Any]
    run: Callable[..., Any]
    forget: Callable[[Node, str, Scope], None]
    r_names: set[str]  # every name and string in the text
    functions: set[str]  # the names that it calls
    assigned: set[str] = field(default_factory=set)  # the names that it assigns somewhere
    steps: list[Step] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    blocked_by: str = ""
    settings: dict[str, Any] = field(default_factory=dict)  # R's own: attached packages, defaults
    scopes: list[Scope] = field(default_factory=list)  # from the global one to the innermost
    undefined: dict[str, None] = field(default_factory=dict)  # frames that the caller must supply
    failures: list[FormulaError] = field(default_factory=list)  # of statements that fit a model
    causes_by_reason: dict[str, str] = field(default_factory=dict)  # the first failure of each line
    has_fit: bool = False
    line: str = "1"
    work: int = 0
    n_refused: int = 0
    turns: int = 0
    depth: int = 0
    closures: list[Scope] = field(default_factory=list)  # of calls that gave back a function
    forks: list[Any] = field(default_factory=list)  # the Python's blocks that are open
    tails: dict[int, tuple[Node, str]] = field(default_factory=dict)  # see forks.mark_tails
    whole: Node | None = None  # the statement's own value, which may be a Choice
    handlers: list[Callable[[str], Any]] = field(default_factory=list)  # of tryCatch(), for stop()
    has_choices: bool = False
    marked: set[str] = field(default_factory=set)  # variables that FILLED_IN text refers to
    uncertain: set[str] = field(default_factory=set)  # names that only some ways assign
    holds: dict[str, str] = field(default_factory=dict)  # the code last assigned to each variable
    _in_use: set[str] = field(default_factory=set)  # the variables that have been assigned
    _counts: dict[str, int] = field(default_factory=dict)
    _python: dict[str, Code] = field(default_factory=dict)

    def python(self, name: str) -> Code:
        """A global's name, which differs for my.data and my_data."""
        if name not in self._python:
            plain = python_name(name)
            is_free = plain == name or (
                plain not in self.r_names and plain not in self._python.values()
            )
            self._python[name] = plain if is_free else self.fresh(plain)
        return self._python[name]

    def r_name(self, variable: str) -> str:
        return next(name for name, python in self._python.items() if python == variable)

    def fresh(self, stem: str) -> Code:
        """A Python name that nothing else has."""
        stem = python_name(stem).rstrip("_")
        while True:
            self._counts[stem] = self._counts.get(stem, 0) + 1
            name = f"{stem}_{self._counts[stem]}"
            if name not in self.r_names and name not in self._python.values():
                self.r_names.add(name)
                return Code(name)

    def spend(self, work: int = 1) -> None:
        self.work += work
        if self.work > MAX_WORK:
            raise PastLimit(f"With its loops unrolled the script passes {MAX_WORK:,} expressions.")

    def turn(self, n_turns: int = 1) -> None:
        self.turns += n_turns
        if self.turns > MAX_TURNS:
            raise PastLimit(
                f"Its loops and functions would unroll past the limit of {MAX_TURNS:,} turns."
            )

    def tell(self, error: Exception, node: Any) -> str:
        """Note what is not translated, and give the words for it that other notes use."""
        self.n_refused += 1
        typed = getattr(node, "span", None) and node.span.text
        text = shortened(" ".join((typed or str(node))[:999].split()), 80)
        cause = "" if isinstance(error, NotFollowed) else " " + str(error).partition("\n")[0]
        self.notes.append(f"Not translated: {text} (line {self.line}).{cause}")
        reason = f"line {self.line}, which is not translated"
        self.causes_by_reason.setdefault(reason, f"{self.line}: {error.__cause__ or error}")
        return reason

    def refuse(self, error: Exception, node: Any, scope: Scope | None = None) -> str:
        """Tell of a failure, and make unknown all that `node` may have changed in `scope`."""
        if isinstance(error, PastLimit):
            raise error
        reason = self.tell(error, node)
        if scope is not None:
            self.forget(node, reason, scope)
            if any(isinstance(x, Call) and x.name in self.settings["models"] for x in walk(node)):
                self.failures.append(
                    error if isinstance(error, FormulaError) else FormulaError(str(error))
                )
        return reason

    def write(self, code: str, name: str = "", role: str = "needed") -> None:
        self.spend(len(code) // 50)
        if FILLED_IN.search(code):
            raise NotFollowed(
                "Cannot translate text that is made from the data, outside a formula."
            )
        self.steps.append(Step(checked(code), name, self.notes, role, self.blocked_by))
        self.notes = []
        self.has_fit = self.has_fit or "pf.fit(" in code
        if name.isidentifier() and not self.blocked_by:
            is_same_file = code.startswith(_READERS) and self.holds.get(name) == code
            self.holds[name] = code
            if not is_same_file:
                self.outdate(name)

    def outdate(self, variable: str) -> None:
        """R keeps values where Python keeps names: drop what refers to one that has moved on."""
        if variable not in self._in_use and variable not in self.undefined:
            self._in_use.add(variable)
            return
        for scope in (*self.scopes, *self.closures):
            for name, value in scope.names.items():
                if (kept := without(value, variable, variable in self.marked)) is not value:
                    scope.names[name] = kept


class Scope:
    """The global variables, or those of one call of a function."""

    def __init__(self, script: Script, parent: Scope | None = None) -> None:
        self.script, self.parent = script, parent
        self.names: dict[str, Any] = {}
        # A function's arguments as typed: (node, the caller's scope), and for "..." a list of
        # (name, node, scope). One that is left to its default is not here.
        self.promises: dict[str, Any] = {}
        self.definition: Call | None = None
        self.exits: list[Node] = []  # from on.exit()
        self.variables: dict[str, Code] = {}  # Python's name for each of a function's own

    @property
    def is_global(self) -> bool:
        return self is self.script.scopes[0]

    def value(self, node: Node) -> Any:
        return self.script.evaluate(node, self)

    def find(self, name: str) -> Any:
        """What a name holds, known or not; None if it was never assigned."""
        if name in self.names or self.parent is None:
            return self.names.get(name)
        return self.parent.find(name)

    def known(self, value: Any, name: str = "") -> Any:
        """The value for use. If it is unknown, the statement can only become a comment."""
        if not isinstance(value, Unknown):
            return value
        self.block(value.reason)
        if value.stand_in is None and not name:
            raise cannot("this", f"it depends on {value.reason}")
        return Name(name) if value.stand_in is None else value.stand_in

    def block(self, reason: str) -> None:
        self.script.blocked_by = self.script.blocked_by or reason

    def need(self, data: Data, columns: Iterable[str]) -> None:
        for column in columns:
            for name in data.lost if FILLED_IN.search(column or "") else [column]:
                if reason := data.why_lost(name or ""):
                    self.block(reason)

    @contextmanager
    def watching(self) -> Iterator[Scope]:
        """A place for values under way, which become unknown if their Python variables move on."""
        self.script.closures.append(watch := Scope(self.script, self))
        try:
            yield watch
        finally:
            self.script.closures.remove(watch)

    def note(self, *notes: str) -> None:
        self.script.notes += notes

    @contextmanager
    def apart(self) -> Iterator[None]:
        """What is unknown inside does not block the statement around it."""
        outer, self.script.blocked_by = self.script.blocked_by, ""
        try:
            yield
        finally:
            self.script.blocked_by = outer

    def settled(self, value: Any) -> Any:
        """The value, marked as unknown if anything that it was made from is."""
        reason = self.script.blocked_by
        return Unknown(reason, value) if reason and not isinstance(value, Unknown) else value

    def python(self, name: str) -> Code:
        if self.is_global:
            return self.script.python(name)
        if name not in self.variables:
            self.variables[name] = self.script.fresh(name)
        return self.variables[name]

    def bind(self, name: str, value: Any) -> Any:
        """Assign, writing a line if the value is made in Python."""
        if isinstance(value, Choice) and self.is_global:
            value = self._hold_each(name, value)
        is_alias = isinstance(value, RUNTIME) and value.code.isidentifier()
        is_alias = is_alias or (isinstance(value, Fit) and bool(_ITEM.fullmatch(value.code)))
        is_alias = is_alias and not self.is_global and value.code not in self.variables.values()
        is_pasted = isinstance(value, One) and value.template and not value.code.isidentifier()
        if needs_code(value) and not is_pasted and not is_alias:
            role = _role(value) if self.is_global or isinstance(value, Fit) else "temporary"
            value = self.hold(self.python(name), value, role)
        self.names[name] = self.settled(value)
        for part in getattr(value, "values", ()) if needs_code(value) else [self.names[name]]:
            if type(part) is Unknown and part.reason.startswith(OUTDATED):
                self.note(f"Not translated: what {name} takes from {part.reason}.")
        return value

    def _hold_each(self, name: str, value: Choice) -> Choice:
        """A fit that is made in one of two ways has its name in the Python too."""
        codes = {side.code if isinstance(side, Data | Fit) else "" for side in value.sides}
        if len(codes) > 1 or not (code := codes.pop()).isidentifier():
            return value
        self.script.write(code, variable := self.python(name))
        return replace(value, sides=tuple(_held_as(side, variable) for side in value.sides))

    def hold(self, variable: Code, value: Any, role: str = "temporary") -> Any:
        """Write `variable = value`, and give the value as that variable's."""
        self.script.write(laid_out(value, _WIDTH - len(variable) - 3), variable, role)
        self.script.steps[-1].is_local = not self.is_global
        return _held_as(value, variable)


def _held_as(value: Any, variable: str) -> Any:
    """A frame stays a view only of one that has a name, which is not this variable."""
    value = held_in(value, variable)
    whole = value.view[0] if isinstance(value, Data) and value.view else None
    is_own = whole is not None and (whole.steps or variable in names_used(whole.code))
    return replace(value, view=None) if is_own else value


def _role(value: Any) -> str:
    if isinstance(value, Data) and value.view:
        return "view" if value.view[1] else "temporary"
    if isinstance(value, Items):
        return "fit" if all(isinstance(item, Fit) for item in value.values) else "needed"
    return {Fit: "fit", Covariance: "temporary"}.get(type(value), "needed")


Handler = Callable[[Call, Scope], Any]  # translates the calls of one R function


def needs_code(value: Any) -> bool:
    return (
        any(map(needs_code, value.values))
        if isinstance(value, Items)
        else isinstance(value, RUNTIME)
    )


def held_in(value: Any, code: str) -> Any:
    if isinstance(value, Fit) and value.code == code:  # as most are when a list of them grows
        return value
    if isinstance(value, Data):
        return replace(value, start=Code(code), steps=())
    if isinstance(value, Items):
        pairs = zip(value.keys, value.values, strict=True)
        items = tuple(held_in(item, f"{code}[{source(key)}]") for key, item in pairs)
        return replace(value, values=items, held=re.split(r"[.[]", code)[0], place=code)
    if isinstance(value, One):
        return replace(value, code=Code(code), template="")
    is_made = isinstance(value, Fit | Covariance | Computed)
    return replace(value, code=Code(code)) if is_made else value


def laid_out(value: Any, width: int = _WIDTH) -> str:
    """A value's Python, with a line for each step of a long chain and each fit of a list."""
    if isinstance(value, Data) and len(value.code) > width and len(value.steps) > 1:
        parts = (broken(part, "    ") for part in (value.start, *value.steps))
        return "(\n" + "".join(f"    {part}\n" for part in parts) + ")"
    if isinstance(value, Data | Computed):
        return broken(value.code, width=width)
    whole = spelt(value, by_parts=True)
    if not isinstance(whole, list | dict) or not isinstance(value, Items):
        return source(whole)
    if len(source(whole)) <= width and "pf." not in source(whole):
        return source(whole)
    if isinstance(whole, dict):
        return "{\n" + "".join(f"    {source(k)}: {source(v)},\n" for k, v in whole.items()) + "}"
    return "[\n" + "".join(f"    {source(item)},\n" for item in whole) + "]"


def resolved(node: Any, scope: Scope) -> Any:
    """What a name was last given; anything else stands for itself."""
    node = unbracketed(node)
    found = scope.find(node.name) if isinstance(node, Name) else None
    return node if found is None or isinstance(found, Unknown) else found


def attempt(node: Node | None, scope: Scope) -> Any:
    """The value, or None if there is none to be had. Then the attempt leaves no trace."""
    script = scope.script
    before = script.blocked_by, list(script.notes)
    try:
        value = None if node is None else scope.value(node)
    except PastLimit:
        raise
    except PanelformError:
        value = None
    if value is None or isinstance(value, Name):
        script.blocked_by, script.notes = before
    return value


def tolerantly(make: Callable[[], Any], node: Node, scope: Scope) -> Any:
    """A value that is merely unknown if it fails, and then blocks nothing around it."""
    with scope.apart():
        try:
            return scope.settled(make())
        except PanelformError as error:
            return Unknown(scope.script.refuse(error, node, scope))


def constant(node: Any, scope: Scope) -> Vector | None:
    """The value of an expression that the text spells out; otherwise None."""
    script = scope.script
    before = script.blocked_by, list(script.notes)
    value = attempt(node, scope) if isinstance(node, Node) else node
    if isinstance(value, tuple):
        return value
    script.blocked_by, script.notes = before
    return None
