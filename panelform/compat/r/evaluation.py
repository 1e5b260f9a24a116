"""Evaluate an R expression on a frame by walking its tree. Nothing is handed to `eval`."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r import elementwise, text, vectors, windows
from panelform.compat.r.vectors import as_tuple, from_column, is_true, kind, recycled
from panelform.compat.r.windows import Groups, Part
from panelform.errors import DataError, FormulaError, did_you_mean
from panelform.formula.values import Refusal
from panelform.rtext.script import parse
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, walk

MAX_VECTOR = 100_000
ROW_BY_ROW = vectors.OPERATORS | elementwise.FUNCTIONS | text.FUNCTIONS
FUNCTIONS = ROW_BY_ROW | windows.FUNCTIONS
_READS_LETTERS = ("sub", "gsub", "grep", "str_", "strsplit", "nchar", "parse_number")
SPECIAL = ("(", ":", "%in%", "c", "seq", "seq_len", "rep", "ave", "desc", "setdiff", "grep")
CONSTANTS: dict[str, Any] = {"TRUE": True, "T": True, "FALSE": False, "F": False, "pi": np.pi}
CONSTANTS |= dict.fromkeys(["NA", "NA_real_", "NA_integer_", "NA_character_", "NaN", "NULL"])
CONSTANTS |= {"Inf": np.inf}

_signature = cache(inspect.signature)


def read(expression: Any) -> Node:
    statements = parse(expression) if isinstance(expression, str) else []
    if len(statements) != 1:
        raise FormulaError(f'This takes one R expression as text, such as "x > 0": {expression!r}.')
    return statements[0]


def matched(name: str, given: Sequence[tuple[str | None, Any]]) -> inspect.BoundArguments:
    """R's arguments for one of FUNCTIONS: by name or its beginning, and the others in order."""
    signature = _signature(FUNCTIONS[name])
    parameters = signature.parameters
    named: dict[str, Any] = {}
    for key, value in given:
        if key is not None and name != "recode":
            key = key.strip(".").replace(".", "_")
            begun = [known for known in parameters if known.startswith(key)]
            key = begun[0] if key not in parameters and len(begun) == 1 else key
        named |= {} if key is None else {key: value}
    unnamed = [value for key, value in given if key is None]
    in_order = []
    for parameter in parameters.values():
        if not unnamed or parameter.kind > parameter.POSITIONAL_OR_KEYWORD:
            break
        in_order.append(named.pop(parameter.name) if parameter.name in named else unnamed.pop(0))
    try:
        return signature.bind(*in_order, *unnamed, **named)
    except TypeError:
        listed = ", ".join(key.replace("_", ".") for key in parameters)
        raise Refusal(f"takes ({listed}) here") from None


def arguments_of(node: Call | Operation) -> tuple[str, list[tuple[str | None, Node]]]:
    """The function and its arguments, with each `test ~ value` of case_when() as two."""
    if isinstance(node, Operation):
        return node.operator, [(None, operand) for operand in node.operands]
    given: list[tuple[str | None, Node]] = []
    for key, value in node.arguments:
        if node.name == "case_when" and isinstance(value, Operation) and value.operator == "~":
            given += [(None, side) for side in value.operands]
        elif value is not None:
            given.append((key, value))
    if node.name in windows.WITHOUT_ARGUMENTS and not given:
        given = [(None, Name("TRUE"))]  # any vector tells the rows
    return node.name.strip("`"), given


class _Whole(tuple[Any, ...]):
    """A constant that is to become a vector."""


class Evaluator:
    """A column wins over a name in `context`, and `.env$name` is the context's in any case."""

    def __init__(
        self, data: pd.DataFrame, groups: Groups, context: Mapping[str, Any] | None
    ) -> None:
        self.data, self.groups, self.context = data, groups, context or {}
        self.summaries: dict[str, Part] = {}  # in summarise(), they hide the columns

    def column(self, node: Node) -> pd.Series:
        """One value for each row."""
        value = self.value(node)
        sizes = np.bincount(self.groups.codes)
        if isinstance(value, tuple) and (not value or (sizes % len(value)).any()):
            raise DataError(f"{node} has {len(value):,} values for {sizes.max():,} rows.")
        try:
            return self._vector(value)
        except Refusal as refusal:
            raise DataError(f"{node} {refusal}.") from None

    def value(self, node: Node) -> Any:
        if isinstance(node, Literal):
            is_long = node.text.isdecimal() and 2**53 <= float(node.value) < 2**63
            return int(node.text) if is_long else node.value
        if isinstance(node, Name):
            return self._lookup(node)
        name, given = arguments_of(node)
        try:
            with np.errstate(all="ignore"):
                return self._call(node, name, given)
        except Refusal as refusal:
            raise DataError(f"In {node}, {name} {refusal}.") from None
        except (DataError, FormulaError):
            raise
        except (TypeError, ValueError, IndexError, AttributeError, ArithmeticError) as error:
            raise DataError(f"In {node}, {name} cannot take these arguments ({error}).") from None

    def _lookup(self, node: Name) -> Any:
        name, data = node.name, self.data
        if name in self.summaries:
            return self.summaries[name]
        if name in data.columns:
            return from_column(data[name])
        if name in data.index.names:
            return from_column(data.index.get_level_values(name))
        if name in self.context:
            return self._from_outside(name)
        if name in CONSTANTS:
            return CONSTANTS[name]
        raise DataError(f"The data has no column {name!r}.{did_you_mean(name, data.columns)}")

    def _from_outside(self, name: str) -> Any:
        value = self.context[name]
        if not pd.api.types.is_list_like(value):
            return (
                None if pd.isna(value) else value.item() if isinstance(value, np.generic) else value
            )
        is_column = not isinstance(value, list | tuple) and len(value) == len(self.data)
        return from_column(value) if is_column else as_tuple(from_column(value))

    def _call(self, node: Call | Operation, name: str, given: list[tuple[str | None, Node]]) -> Any:
        nodes = [value for _, value in given]
        if name == "$" and nodes[0] == Name(".env") and str(nodes[1]).strip("`") in self.context:
            return self._from_outside(str(nodes[1]).strip("`"))
        if isinstance(node, Call) and name == "[" and len(node.arguments) == len(nodes) == 1:
            return self._picked(self.value(node.function), self.value(nodes[0]))
        if name == "ave":
            return self._ave(given)
        if name == "replace" and isinstance(nodes[0], Name) and nodes[0].name not in self.data:
            given = [(None, Name("NA")), *given[1:]]  # d$new[condition] <- 1 makes the column
        if name not in FUNCTIONS and name not in SPECIAL:
            raise FormulaError(f"{name}() is not among the R functions known here.")
        if name.startswith(_READS_LETTERS):
            columns = (self.data.get(x.name) for x in walk(node) if isinstance(x, Name))
            if any(x is not None and isinstance(x.dtype, pd.PeriodDtype) for x in columns):
                raise Refusal(f"needs text, but received periods; {vectors.KEEP_TEXT}")
        values = [(key, self.value(value)) for key, value in given]
        if name in SPECIAL:
            return self._special(name, values)
        bound = matched(name, values)
        if name in ROW_BY_ROW:
            return self._row_by_row(name, bound)
        return self._by_group(name, bound)

    def _vector(self, value: Any) -> pd.Series:
        return value.single() if isinstance(value, Part) else recycled(value, self.groups.places)

    def _part(self, value: Any) -> Part:
        if isinstance(value, Part):
            return value
        return Part(self._vector(value), np.ones(len(self.data), dtype=bool), self.groups)

    def _row_by_row(self, name: str, bound: inspect.BoundArguments) -> Any:
        values = [*bound.args, *bound.kwargs.values()]
        if name == "replace" and (replaced := self._replaced_in_place(*values)) is not None:
            return replaced
        varying = [value for value in values if isinstance(value, pd.Series | Part)]
        if not varying:
            _convert(bound, pd.Series, lambda value: _Whole(as_tuple(value)))
            wholes = [x for x in (*bound.args, *bound.kwargs.values()) if isinstance(x, _Whole)]
            places = np.arange(max(map(len, wholes)) if all(wholes) else 0)
            _convert(bound, pd.Series, lambda value: recycled(value, places))
            return vectors.to_constant(ROW_BY_ROW[name](*bound.args, **bound.kwargs))
        first = varying[0]
        are_alike = all(isinstance(x, Part) and (x.kept == first.kept).all() for x in varying)
        _convert(bound, None, lambda x: x.values if are_alike and isinstance(x, Part) else x)
        _convert(bound, pd.Series, self._vector)
        _convert(bound, None, lambda x: as_tuple(x.values[x.kept]) if isinstance(x, Part) else x)
        found = ROW_BY_ROW[name](*bound.args, **bound.kwargs)
        return replace(first, values=found) if are_alike else found

    def _replaced_in_place(self, x: Any, test: Any, new: Any) -> pd.Series | None:
        """x[test] <- y[test], or <- mean(x). Other vectors are used up in their order."""
        where = is_true(self._vector(test))
        if (
            isinstance(new, Part)
            and new.kept[where].all()
            and new.values[new.kept & ~where].isna().all()
        ):
            return elementwise.assigned_where(self._vector(x), where, new.values)
        if not isinstance(new, pd.Series | Part):
            return None
        if isinstance(new, Part) and new.count().max() <= 1:
            new = new.single()
        if (
            isinstance(new, pd.Series)
            and new.groupby(self.groups.codes).nunique(dropna=False).max() <= 1
        ):
            return elementwise.assigned_where(self._vector(x), where, new)
        if self.groups.codes.any():
            raise Refusal("takes one new value in each group")
        return None

    def _by_group(self, name: str, bound: inspect.BoundArguments) -> Any:
        first = bound.args[0]
        if isinstance(first, tuple) and (len(first) != len(self.data) or self.groups.codes.any()):
            alone = Evaluator(
                pd.DataFrame(index=range(len(first))), Groups.of([], len(first)), None
            )
            found = alone._by_group(name, bound)  # a vector from elsewhere is one group of its own
            if isinstance(found, Part):
                return as_tuple(found.values[found.kept])
            is_one = name in windows.SUMMARIES and not isinstance(found, tuple)
            return next(iter(as_tuple(found)), None) if is_one else as_tuple(found)
        _convert(bound, Part, self._part)
        return windows.FUNCTIONS[name](*bound.args, **bound.kwargs)

    def _picked(self, value: Any, index: Any) -> Any:
        """x[condition], x[which(condition)] and x[place]."""
        if not isinstance(value, pd.Series | Part):
            items = from_column(list(as_tuple(value)))
            if isinstance(index, pd.Series) and kind(index) != "logical":
                return items.reindex(vectors.as_number(index) - 1).reset_index(drop=True)
            if isinstance(index, pd.Series | Part):
                raise Refusal("can pick from this vector only by constants")
            places = from_column(list(as_tuple(index)))
            if kind(places) == "logical":
                return as_tuple(items[is_true(vectors.like(index, items))])
            if (places < 0).any():
                return as_tuple(items.drop(-places - 1, errors="ignore"))
            return vectors.to_constant(items.reindex(places[places > 0] - 1))
        part = self._part(value)
        if isinstance(index, Part):
            return part.where(
                index.kept & (is_true(index.values) | (kind(index.values) != "logical"))
            )
        index = self._vector(index) if not isinstance(index, tuple) else None
        if index is None or (kind(index) != "logical" and (vectors.numbers(index) < 1).any()):
            raise Refusal("takes a condition, or one place")
        if kind(index) != "logical":
            return part.at(index)
        kept = part.kept & index.to_numpy(bool, na_value=True)  # a missing test picks an NA
        return Part(part.values.where(index.notna()), kept, self.groups)

    def _ave(self, given: list[tuple[str | None, Node]]) -> pd.Series:
        first, *keys = (node for key, node in given if key is None)
        function = dict(given).get("FUN", Name("mean"))
        groups = Groups.of([self.column(key) for key in keys], len(self.data))
        if isinstance(function, Call) and function.name == "function":
            own = pd.DataFrame({function.arguments[0][0]: self.column(first)})
            return Evaluator(own, groups, self.context).column(function.values[-1])
        own = pd.DataFrame({"x": self.column(first)})
        return Evaluator(own, groups, None).column(Call(function, ((None, Name("x")),)))

    def _special(self, name: str, given: list[tuple[str | None, Any]]) -> Any:
        values = [value for _, value in given]
        if name == "(":
            return values[0]
        if name == "desc":
            return -vectors.ranks(self._vector(values[0]))
        if name == "%in%":
            return self._is_in(*values)
        if name == "setdiff":
            return tuple(
                x for x in dict.fromkeys(as_tuple(values[0])) if x not in as_tuple(values[1])
            )
        if name == "grep":  # the places of the matches, or with value=TRUE the matches
            texts = from_column(list(as_tuple(values[1])))
            found = ROW_BY_ROW["grepl"](
                values[0],
                texts,
                **{str(k).replace(".", "_"): x for k, x in given if k in ("ignore.case", "fixed")},
            )
            places = np.flatnonzero(is_true(found) != bool(dict(given).get("invert")))
            return as_tuple(texts[places]) if dict(given).get("value") else tuple(places + 1.0)
        last = values[-1] if name == "c" and len(values) == 2 else None
        if (
            isinstance(last, Part) and (last.kept == (self.groups.places > 0)).all()
        ):  # c(NA, diff(x))
            return last.values.where(last.kept, self._vector(values[0]))
        if name == "c" and len(values) == 1:
            return values[0]
        if name in (":", "seq_len") and isinstance(values[-1], pd.Series):  # 1:n()
            rows = self._part(True)
            if values[:-1] in ([], [1.0]) and values[-1].equals(rows.count()):
                return pd.Series(self.groups.places + 1.0)
        constants = [(key, self._constant(value)) for key, value in given]
        return sequence(name, constants)

    def _constant(self, value: Any) -> Any:
        """What is the same in every row, such as min(x), is one value."""
        if not isinstance(value, pd.Series | Part):
            return value
        vector = self._vector(value)
        if vector.nunique(dropna=False) > 1:
            raise Refusal("takes constants here, but received a column")
        return vectors.to_constant(vector[:1])

    def _is_in(self, x: Any, table: Any) -> Any:
        if not isinstance(table, pd.Series | Part):
            if isinstance(x, Part):
                return replace(x, values=vectors.is_in(x.values, table))
            found = vectors.is_in(
                x if isinstance(x, pd.Series) else from_column([*as_tuple(x)]), table
            )
            return found if isinstance(x, pd.Series) else vectors.to_constant(found)
        part, codes = self._part(table), self.groups.codes
        mine, listed = vectors.comparable(self._vector(x), part.values)
        numbered = pd.factorize(pd.concat([mine, listed]))[0].reshape(2, -1)
        pairs = [pd.MultiIndex.from_arrays([codes, row]) for row in numbered]
        return vectors.truths(pairs[0].isin(pairs[1][part.kept]))


def _convert(
    bound: inspect.BoundArguments, annotation: Any, function: Callable[[Any], Any]
) -> None:
    """Apply `function` to the arguments of that type, to a bare first one, or with None to all."""
    for place, (name, value) in enumerate(list(bound.arguments.items())):
        parameter = bound.signature.parameters[name]
        is_bare_first = place == 0 and parameter.annotation is parameter.empty
        if parameter.kind is parameter.VAR_KEYWORD:
            continue
        if annotation is None or is_bare_first or parameter.annotation is annotation:
            is_several = parameter.kind is parameter.VAR_POSITIONAL
            bound.arguments[name] = tuple(map(function, value)) if is_several else function(value)


def sequence(name: str, given: Sequence[tuple[str | None, Any]]) -> tuple[Any, ...]:
    """c(), :, seq(), seq_len() or rep() of constants."""
    if name == "c":
        return tuple(item for _, value in given for item in as_tuple(value))
    formals = ["x", "times", "each"] if name == "rep" else ["from", "to", "by", "length.out"]
    named = {next((f for f in formals if f.startswith(k)), k): value for k, value in given if k}
    free = [formal for formal in formals if formal not in named]
    named |= dict(zip(free, (value for key, value in given if not key), strict=False))
    if len(named) < len(given) or not named or not set(named) <= set(formals):
        raise Refusal(f"takes ({', '.join(formals)}) here")
    if name == "rep":
        items, times, each = as_tuple(named["x"]), named.get("times", 1), int(named.get("each", 1))
        _check_length(len(items) * each * max(as_tuple(times)))
        if isinstance(times, tuple):
            return tuple(x for x, n in zip(items, times, strict=True) for _ in range(int(n)))
        return tuple(item for item in items for _ in range(each)) * int(times)
    if len(named) == 1:
        (last,) = named.values()
        last = len(last) if isinstance(last, tuple) else last
        return sequence(":", [(None, 1), (None, last)]) if last else ()
    first, count = named.get("from", 1), named.get("length.out")
    if count is not None and "to" in named:
        step = (named["to"] - first) / max(count - 1, 1)
    else:
        step = named.get("by", 1 if count is not None or named["to"] >= first else -1)
        count = (named["to"] - first) / step + 1 + 1e-10 if count is None else count
    _check_length(count)
    return tuple(first + k * step for k in range(int(count)))


def _check_length(count: float) -> None:
    if not 0 <= count <= MAX_VECTOR:
        raise Refusal(f"can make from 0 values to the limit of {MAX_VECTOR:,}")
