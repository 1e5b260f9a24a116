"""Which columns an R selection means: names, places, ranges, and dplyr's helpers."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from panelform.compat.r.expressions.classes import class_of
from panelform.compat.r.expressions.patterns import regex
from panelform.compat.r.expressions.vectors import as_tuple, from_column, kind, to_column
from panelform.errors import DataError, FormulaError, did_you_mean, listing, warn
from panelform.rtext.tree import Call, Literal, Name, Node, Operation

Context = Mapping[str, Any] | None
Items = Sequence[tuple[str | None, Node | None]]  # the arguments of select()
Test = Callable[[Node, pd.Series], Any]  # the value of an expression in .x, for where()
Chosen = list[tuple[str, str | None]]  # each column, with its new name if it is given one

BY_TEXT: dict[str, Callable[[str, str], bool]] = {
    "starts_with": lambda name, part: name.startswith(part),
    "ends_with": lambda name, part: name.endswith(part),
    "contains": lambda name, part: part in name,
    "any_of": lambda name, part: name == part,
}
KINDS: dict[str, Callable[[pd.Series], bool]] = {
    **dict.fromkeys(["is.double", "is_double"], lambda x: kind(x) == "number"),
    "is.numeric": lambda x: kind(x) == "number" and not class_of(x),  # no difftime or yearmon
    **dict.fromkeys(["is.character", "is_character"], lambda x: kind(x) == "text"),
    **dict.fromkeys(["is.logical", "is_logical"], lambda x: kind(x) == "logical"),
    **dict.fromkeys(["is.Date", "is.POSIXct"], lambda x: kind(x) == "date"),
    **dict.fromkeys(["is.labelled", "is.list"], lambda x: False),
    "is.factor": lambda x: kind(x) == "factor",
    "is.ordered": lambda x: kind(x) == "factor" and x.cat.ordered,
    "is.integer": lambda x: to_column(x.dropna()).dtype.kind == "i",
}
HELPERS = (*BY_TEXT, "matches", "all_of", "everything", "last_col", "where", "either")
OPERATORS = ("-", "!", ":", "(", "&", "|")
_CONSTANTS = {"TRUE": True, "T": True, "FALSE": False, "F": False, "NA": None, "Inf": float("inf")}


def selected(
    data: pd.DataFrame, items: Items, context: Context = None, test: Test | None = None
) -> dict[str, str]:
    """From each chosen column, in order, to its new name."""
    return {old: new or old for old, new in Selector(data, context, test).combined(items)}


def vector(data: pd.DataFrame, name: str) -> pd.Series:
    return from_column(data[existing(data, name)])


def has_text(function: str, name: str, part: str, ignore_case: bool = True) -> bool:
    """Whether starts_with() or one of its kin chooses this name."""
    if function == "matches":
        return bool(regex(part, ignore_case=ignore_case).search(name))
    is_folded = ignore_case and function != "any_of"
    return BY_TEXT[function](*((name.lower(), part.lower()) if is_folded else (name, part)))


def removed_by(node: Node | None) -> Node | None:
    """The `x` of `-x`, and the `a:b` of `-a:-b`."""
    if not isinstance(node, Operation):
        return None
    if node.operator == ":":
        ends = [removed_by(end) for end in node.operands]
        return Operation(":", tuple(filter(None, ends))) if all(ends) else None
    return node.operands[0] if node.operator == "-" and len(node.operands) == 1 else None


def constants_of(node: Node, context: Context) -> list[Any]:
    """The items of constants such as c("a", "b") or .env$name."""
    if isinstance(node, Call) and node.name == "c":
        return [item for part in node.values for item in constants_of(part, context)]
    if isinstance(node, Operation) and node.operator == "$":
        name = getattr(node.operands[1], "name", "")
        if context is None or name not in context:
            raise DataError(f"The context has no value {name!r}.")
        held = context[name]
        return list(
            as_tuple(from_column(list(held) if pd.api.types.is_list_like(held) else [held]))
        )
    if isinstance(node, Operation) and node.operator in ("-", "(") and len(node.operands) == 1:
        return [-x if node.operator == "-" else x for x in constants_of(node.operands[0], context)]
    if not isinstance(node, Literal) and str(node) not in _CONSTANTS:
        raise FormulaError(f"{node} is no constant.")
    return [node.value if isinstance(node, Literal) else _CONSTANTS[str(node)]]


def new_name(label: str, context: Context) -> str:
    """A new column's name is as it is written, or in the context if it is written `.env$name`."""
    if not label.startswith(".env$"):
        return label
    (name,) = constants_of(Operation("$", (Name(".env"), Name(label[5:]))), context)
    return str(name)


def existing(data: pd.DataFrame, name: str) -> str:
    if name not in data.columns:
        raise DataError(f"The data has no column {name!r}.{did_you_mean(name, data.columns)}")
    return name


class Selector:
    def __init__(self, data: pd.DataFrame, context: Context, test: Test | None) -> None:
        self.data, self.context, self.test, self.names = data, context, test, list(data.columns)

    def combined(self, items: Items) -> Chosen:
        """A first `-x` starts from all the columns. One with two new names is listed twice."""
        found: Chosen = []
        for place, (label, node) in enumerate(items):
            key = label and new_name(label, self.context)
            if (removed := removed_by(node)) is not None:
                gone = self.listed(removed)
                start = found if place else [(name, None) for name in self.names]
                found = [pair for pair in start if pair[0] not in gone]
            elif node is not None:
                pairs = self.pairs(node)
                for number, (old, new) in enumerate(pairs, 1):
                    _add(found, old, f"{key}{number}" if key and pairs[1:] else key or new)
        return found

    def pairs(self, node: Node) -> Chosen:
        if isinstance(node, Call) and node.name in ("c", "vars", "all_of", "across", "pick"):
            return self.combined(node.arguments)
        if isinstance(node, Call) and node.name == "any_of" and node.values:
            given = getattr(node.values[0], "arguments", ())
            if any(key for key, _ in given):  # c(new = "old")
                return self.combined(
                    [(k, x) for k, x in given if getattr(x, "value", "") in self.names]
                )
        if isinstance(node, Call) and node.name == "which":  # only in base R's d[, -which(...)]
            if not (found := self.combined(node.arguments)):
                warn("The test in -which() finds no column. R then keeps none; here all are kept.")
            return found
        if isinstance(node, Call) and node.name == "either" and len(node.values) == 2:
            name, value = node.values  # a column if there is one of that name, else a variable
            return self.pairs(name if getattr(name, "name", None) in self.names else value)
        return [(name, None) for name in self._plain(node)]

    def listed(self, node: Node) -> list[str]:
        return [old for old, _ in self.combined([(None, node)])]

    def _plain(self, node: Node) -> list[str]:
        if isinstance(node, Name):
            return [existing(self.data, node.name)]
        if isinstance(node, Literal) or getattr(node, "operator", "") == "$":
            return self._picked(constants_of(node, self.context))
        if isinstance(node, Call) and node.name in HELPERS:
            return self._helped(node)
        if not (isinstance(node, Operation) and node.operator in OPERATORS):
            raise FormulaError(f"{node} is no selection of columns that is known here.")
        if node.operator == ":":
            start, end = (self._place(end) for end in node.operands)
            step = 1 if start <= end else -1
            return self._picked(list(range(start, end + step, step)))
        first, *others = (self.listed(part) for part in node.operands)
        if node.operator == "|":
            return [name for part in (first, *others) for name in part]
        if node.operator == "!":
            return [name for name in self.names if name not in first]
        is_shared = node.operator == "&"
        return [name for name in first if all((name in part) == is_shared for part in others)]

    def _place(self, end: Node) -> int:
        names = self.listed(end)
        return self.names.index(names[0]) + 1 if names else 0

    def _picked(self, items: list[Any]) -> list[str]:
        """By names, by places, by the places to leave out, or by a condition on each column."""
        if all(isinstance(item, str) for item in items):
            return [existing(self.data, item) for item in items]
        if all(isinstance(item, bool) for item in items) and len(items) == len(self.names):
            return [name for name, holds in zip(self.names, items, strict=True) if holds]
        is_place = [type(x) in (int, float) and abs(x) <= len(self.names) for x in items]
        if not all(is_place):
            wrong = items[is_place.index(False)]
            raise DataError(f"The data has no column {wrong}: it has {len(self.names)} columns.")
        if min(items) < 0:
            return [name for place, name in enumerate(self.names, 1) if -place not in items]
        return [self.names[int(place) - 1] for place in items if place]

    def _helped(self, node: Call) -> list[str]:
        function, given = node.name, [x for key, x in node.arguments if x and not key]
        options = {key: constants_of(x, self.context)[0] for key, x in node.arguments if x and key}
        if function == "everything":
            return self.names
        if function == "last_col":
            offset = constants_of(given[0], self.context)[0] if given else 0
            return self._picked([len(self.names) - offset])
        if len(given) != 1 or not options.keys() <= {"ignore.case"}:
            raise FormulaError(f"{function}() takes one argument here; received {listing(given)}.")
        if function == "where":
            return [name for name in self.names if self._passes(given[0], name)]
        parts, is_folded = constants_of(given[0], self.context), options.get("ignore.case", True)
        if function == "any_of" and not all(isinstance(part, str) for part in parts):
            return self._picked([place for place in parts if place <= len(self.names)])
        return [
            name
            for part in parts
            for name in self.names
            if has_text(function, str(name), str(part), is_folded)
        ]

    def _passes(self, test: Node, name: str) -> bool:
        """is.numeric and its kin, an expression in .x, or several of these with !, && and ||."""
        if str(test) in KINDS or (isinstance(test, Call) and str(test)[:-4] in KINDS):
            return KINDS[str(test).removesuffix("(.x)")](vector(self.data, name))
        operator = test.operator if isinstance(test, Operation) else ""
        if isinstance(test, Operation) and operator in ("(", "!", "&", "&&", "|", "||"):
            results = (self._passes(part, name) for part in test.operands)
            return (any if "|" in operator else all)(results) != (operator == "!")
        holds = self.test and self.test(test, vector(self.data, name))
        if not isinstance(holds, bool):
            raise DataError(f"where({test}) is neither TRUE nor FALSE for the column {name!r}.")
        return holds


def _add(found: Chosen, old: str, new: str | None) -> None:
    if (old, None) in found:
        found[found.index((old, None))] = (old, new)
    elif (old, new) not in found and (new or all(name != old for name, _ in found)):
        found.append((old, new))
