"""What the names of an R script stand for while it is translated.

Constants, formulas and functions are known outright. Frames, fits and what is computed from them
are known by the Python that will make them.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any, TypeGuard

from panelform.compat.translate.core.code import Code, R, called, checked, source
from panelform.errors import FormulaError
from panelform.rtext.tree import Call, Node, Operation, walk

UNIT, TIME = "FIRST_COLUMN__", "SECOND_COLUMN__"
# In a formula, the name of a Python variable that holds some of its terms as text.
FILLED_IN = re.compile(r"TERMS_OF_(\w+?)__")
IS_LIST = "a column of lists, which the Python's frame does not hold"  # why it counts as lost
_MAX_NODES = 10_000
Vector = tuple[Any, ...]  # of constants; NULL is empty, and NA is None


class Named(tuple[Any, ...]):
    """A vector with `names`: each item's, or None."""

    names: tuple[str | None, ...] = ()


def named(items: Iterable[Any], names: Iterable[str | None]) -> Named:
    vector = Named(items)
    vector.names = tuple(names)
    return vector


@dataclass(frozen=True)
class Items:
    """An R list. `held` is the Python variable that has it, if it needs one."""

    values: tuple[Any, ...] = ()
    names: tuple[str | None, ...] = ()
    held: str = ""
    place: str = ""  # the Python for this very list, which may be a part of `held`
    may_be_null: bool = False  # None in the Python, on one of the ways that lead here
    is_spliced: bool = False  # from c(), with parts that may each be several values

    @property
    def keys(self) -> list[Any]:
        """Python's subscripts: the names of a dict, or the places of a list."""
        is_dict = all(self.names) and len(set(self.names)) == len(self.names)
        return list(self.names if is_dict else range(len(self.values)))


def item_names(value: Any) -> tuple[str | None, ...]:
    return value.names if isinstance(value, Named | Items) else (None,) * len(value)


@dataclass(frozen=True, eq=False)
class Function:
    definition: Call
    scope: Any  # where it was defined


@dataclass(frozen=True)
class Unknown:
    """What a statement outside the subset made. With `stand_in`, later lines become comments."""

    reason: str
    stand_in: Any = None


class Family(str):
    """Among a frame's lost columns, all those that a selection may choose or a step may make."""

    covers: Callable[[str], bool]


@dataclass(frozen=True)
class Choice(Unknown):
    """One of two values, by a Python variable. A statement that uses it is written for each."""

    condition: str = ""
    sides: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Data:
    """A frame: `start` and then `steps`, each a function of pf.compat.r or a method."""

    start: Code
    steps: tuple[str, ...] = ()
    index: tuple[Any, ...] | None = None  # as given to pdata.frame() or panel()
    is_panel: bool = False  # a pdata.frame, whose index is settled
    hidden: frozenset[str] = frozenset()  # index columns that are kept here, and R's frame lacks
    first: tuple[str, ...] | None = None  # the first two columns, where they are known
    columns: tuple[str, ...] | None = None  # all of them, where the text has just listed them
    groups: tuple[str, ...] = ()
    made: frozenset[str] = frozenset()  # columns that the script has made
    factors: frozenset[str] = frozenset()  # of those, the ones that it has made factors
    lost: Mapping[str, str] = field(default_factory=dict)  # columns not translated, and why
    is_table: bool = False  # a data.table
    is_in_order: bool = True  # whether its columns stand where R's do
    may_be_null: bool = False
    # The columns that are known value by value: constants, and lists of fits or of frames.
    cells: Mapping[str, Any] = field(default_factory=dict)
    # Another frame and conditions on its rows that amount to this one, for a fit's subset=.
    view: tuple[Data, tuple[Node, ...]] | None = None
    identity: object = field(default_factory=object)  # shared by the names that := would change

    def __post_init__(self) -> None:
        if any(self.why_lost(name) not in ("", IS_LIST) for name in self.cells):
            object.__setattr__(self, "cells", {})

    def why_lost(self, column: str) -> str:
        """Empty if the column is translated. One made since a Family was lost is no part of it."""
        families = (x for x in self.lost if isinstance(x, Family) and column not in self.made)
        return self.lost.get(next((x for x in families if x.covers(column)), column), "")

    def then(self, step: str, **changes: Any) -> Data:
        checked("".join((*self.steps, step)))
        return replace(
            self,
            steps=(*self.steps, step),
            **{"view": None, "columns": None, "cells": {}, "identity": object(), **changes},
        )

    def verb(self, name: str, *values: Any, **options: Any) -> Data:
        return self.then(called(".pipe", Code(f"{R}.{name}"), *values, **options))

    @cached_property
    def code(self) -> Code:
        if len(self.steps) == 1 and self.steps[0].startswith(f".pipe({R}"):
            function, _, rest = self.steps[0].removeprefix(".pipe(")[:-1].partition(", ")
            return Code(
                f"{function}({self.start}, {rest})" if rest else f"{function}({self.start})"
            )
        return Code(self.start + "".join(self.steps))


def f_string(text: str, fields: Mapping[str, str] | None = None) -> Code:
    """With a field for each FILLED_IN mark, and for each of these other marks."""
    marks = {found[0]: f"{{{found[1]}}}" for found in FILLED_IN.finditer(text)} | dict(fields or {})
    pieces = re.split(f"({'|'.join(marks)})", source(text.replace("{", "{{").replace("}", "}}")))
    return Code("f" + "".join(marks.get(piece, piece) for piece in pieces))


@dataclass
class Line:
    """A call of pf.fit in the making. UNIT and TIME stand for columns known only by their place."""

    package: str
    formula: str
    data: Data
    options: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)  # what its covariances need to know

    def text(self, value: str) -> Any:
        """Text as it is, or as an f-string if part of it is known only when the Python runs."""
        frame = self.data.code
        columns = {UNIT: f"`{{{frame}.columns[0]}}`", TIME: f"`{{{frame}.columns[1]}}`"}
        columns = columns if self.facts.get("unit") == UNIT else {}
        if not FILLED_IN.search(value) and not any(mark in value for mark in columns):
            return value
        return f_string(value, columns)

    def code(self) -> Code:
        options = {k: self.text(v) if type(v) is str else v for k, v in self.options.items()}
        corrections = options.pop("corrections", None)
        fit = called("pf.fit", self.text(self.formula), self.data.code, **options)
        if not corrections:
            return fit
        return called(f"{R}.{'coeftest' if 'errors' in corrections else 'ssc'}", fit, **corrections)


@dataclass(frozen=True)
class Fit:
    code: Code
    line: Line
    call: Call | None = None  # that made it, for update()
    is_table: bool = False  # what coeftest() gives, whose columns can be picked
    is_summary: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)  # errors other than the line's
    may_be_null: bool = False

    def with_errors(self, options: Mapping[str, Any]) -> Fit:
        """Under the `vcov`, `ssc` and `corrections` in `options`."""
        if not options:
            return self
        if self.code == self.line.code():  # it is still to be fitted
            line = replace(self.line, options=self.line.options | {"corrections": None, **options})
            return replace(self, code=line.code(), line=line)
        settings = {key: value for key, value in options.items() if key != "corrections"}
        if settings.keys() - {"vcov", "ssc"}:  # which only a new fit takes
            code = called(f"{self.code}.update", **settings)
        else:
            code = called(f"{self.code}.with_vcov", settings["vcov"], ssc=settings.get("ssc"))
        if options.get("corrections"):
            code = called(f"{R}.ssc", code, **options["corrections"])
        return replace(self, code=code, options=options)


@dataclass(frozen=True)
class Covariance:
    """A matrix for the fit of `line`. `options` give a fit these errors, where some do."""

    code: Code
    line: Line
    options: Mapping[str, Any] | None = None
    may_be_null: bool = False


@dataclass(frozen=True)
class Computed:
    """Any other value that the Python makes.

    `kind` is "vector", "number", "coefficients", "test", "fits", "effects", "table", "plot" or
    "shown".
    """

    code: Code
    kind: str = "vector"
    fit: Fit | None = None  # that it is taken from
    column: str = ""  # its name, if it is a frame's column
    may_be_null: bool = False


@dataclass(frozen=True)
class One(Computed):
    """A single number, word or truth, such as the variable of a loop over the data."""

    template: str = ""  # text that is pasted together, with a FILLED_IN mark for each variable


@dataclass(frozen=True)
class Gathered(Computed):
    """A pf.compat.r.List, for a list whose length only the Python will know."""

    item: Any = None  # what each item is like; None while there is none
    members: Mapping[str, Any] = field(default_factory=dict)  # those named in the text
    may_have_names: bool = False
    starts_null: bool = False  # whether it is NULL while it is empty


RUNTIME = (Data, Fit, Covariance, Computed)


def spelt(value: Any, by_parts: bool = False) -> Any:
    """What `source` can write for a value. Formulas and functions in a list leave a None."""
    if isinstance(value, RUNTIME):
        return value.code
    if isinstance(value, tuple):
        return value[0] if len(value) == 1 else list(value) or None
    if not isinstance(value, Items):
        return None
    if value.may_be_null:
        return Code(value.place)
    items = [spelt(item, by_parts=True) for item in value.values]
    if value.is_spliced and not by_parts:
        pairs = zip(value.values, items, strict=True)
        return [Code(f"*{R}.List({code})") if is_several(x) else code for x, code in pairs]
    return dict(zip(value.keys, items, strict=True)) if value.keys[:1] not in ([], [0]) else items


class NotFollowed(FormulaError):
    """A statement that is no part of the subset, about which there is no more to say."""


class PastLimit(FormulaError):
    """It ends the whole statement, with every loop and function that it is in."""


def of_limited_size(code: Node) -> Node:
    """Code that is put into itself doubles with each turn of a loop."""
    if next(islice(walk(code), _MAX_NODES, None), None) is not None:
        raise PastLimit(f"The code that it builds passes the limit of {_MAX_NODES:,} parts.")
    return code


def shortened(text: str, width: int) -> str:
    return text if len(text) <= width else f"{text[:width]}..."


def cannot(what: object, reason: str) -> FormulaError:
    return FormulaError(f"Cannot translate {shortened(str(what), 120)}: {reason}.")


def is_operation(node: Any, operator: str, n_operands: int | None = None) -> TypeGuard[Operation]:
    matches = isinstance(node, Operation) and node.operator == operator
    return matches and n_operands in (None, len(node.operands))


def is_call(node: Any, *names: str) -> TypeGuard[Call]:
    return isinstance(node, Call) and node.name in names


def unbracketed(node: Any) -> Any:
    while is_operation(node, "("):
        node = node.operands[0]
    return node


def is_several(value: Any) -> bool:
    """Whether it is a vector whose length only the Python will know."""
    kind = getattr(value, "kind", "")
    return kind in ("vector", "coefficients") and not isinstance(value, One)


def is_value(value: Any) -> bool:
    """Whether it is, or may be, a vector."""
    if isinstance(value, Unknown):
        return value.stand_in is None or is_value(value.stand_in)
    if isinstance(value, Items):
        return bool(value.values) and all(isinstance(x, tuple | Computed) for x in value.values)
    return isinstance(value, tuple) or getattr(value, "kind", "") in (
        "vector",
        "number",
        "coefficients",
    )
