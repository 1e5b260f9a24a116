"""R's vectors as Series: their kinds, how they convert, and their operators.

A logical vector has pandas' "boolean" type, so that a condition on a missing value is missing.
Constants are Python's numbers, text and truth values, None for NA, and tuples of them.
"""

import operator
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from panelform.formula.values import Refusal, level_text
from panelform.io.dates import BadDateError, date_parts, parse_dates

KEEP_TEXT = "pf.read(path, text=[...]) keeps a column as it is written"
EPOCH = pd.Timestamp("1970-01-01")
_KINDS = ("logical", "number", "date", "text")  # a mixture takes the last of these that it has
_TRUTHS = {"TRUE": True, "T": True, "true": True, "True": True}
_TRUTHS |= {"FALSE": False, "F": False, "false": False, "False": False}


def kind(x: pd.Series) -> str:
    if isinstance(x.dtype, pd.CategoricalDtype):
        return "factor"
    return {"b": "logical", "M": "date", "O": "text"}.get(x.dtype.kind, "number")


def from_column(values: Any) -> pd.Series:
    """Any column, list or array as a vector."""
    x = pd.Series(values).reset_index(drop=True)
    if isinstance(x.dtype, pd.CategoricalDtype) or x.dtype in (np.float64, np.int64):
        return x
    if isinstance(x.dtype, pd.PeriodDtype):
        return x.dt.to_timestamp()
    if x.dtype.kind == "m":
        return x / pd.Timedelta(days=1)
    found = "empty" if x.isna().all() else pd.api.types.infer_dtype(x, skipna=True)
    if found in ("boolean", "empty"):
        return x.astype(object).where(x.notna(), None).astype("boolean")
    if found == "integer" and not x.hasnans:
        return x.astype(np.int64)
    if found in ("integer", "floating", "mixed-integer-float", "decimal"):
        return x.astype(object).where(x.notna(), np.nan).astype(float)
    if found.startswith("date"):
        return pd.to_datetime(x)
    return _spelt(x.astype(object))


def to_column(x: pd.Series) -> pd.Series:
    """With numpy's plain types where nothing is missing."""
    if x.hasnans:
        return x
    if x.dtype == np.float64 and ((x % 1 == 0) & (x.abs() < 2**53)).all():
        return x.astype(np.int64)
    return x.astype(bool) if kind(x) == "logical" else x


def to_constant(x: pd.Series) -> Any:
    items = [None if pd.isna(item) else item for item in to_column(x).astype(object)]
    return items[0] if len(items) == 1 else tuple(items)


def as_tuple(value: Any) -> tuple[Any, ...]:
    if isinstance(value, pd.Series):
        return tuple(None if pd.isna(item) else item for item in value.astype(object))
    return value if isinstance(value, tuple) else (value,)


def recycled(value: Any, places: np.ndarray) -> pd.Series:
    """A constant repeated along `places`, each row's place in its group."""
    if isinstance(value, pd.Series):
        return value
    items = as_tuple(value) or (None,)
    return from_column(list(items)).take(places % len(items)).reset_index(drop=True)


def like(value: Any, x: pd.Series) -> pd.Series:
    return recycled(value, np.arange(len(x)))


def _spelt(x: pd.Series) -> pd.Series:
    codes, levels = pd.factorize(x)
    return pd.Series(np.array([*map(_text_of, levels), None], dtype=object)[codes], dtype=object)


def _text_of(item: Any) -> str:
    if isinstance(item, bool | np.bool_):
        return "TRUE" if item else "FALSE"
    if isinstance(item, float) and not (item.is_integer() and abs(item) < 1e15):
        return f"{item:.15g}".replace("inf", "Inf")
    return level_text(item)


def as_text(x: pd.Series) -> pd.Series:
    return x if kind(x) == "text" else _spelt(x)


def as_number(x: pd.Series) -> pd.Series:
    """R's as.numeric: a factor's codes, a date's days, and NA for text that is no number."""
    if kind(x) == "factor":
        return (x.cat.codes + 1.0).where(x.notna())
    if kind(x) == "date":
        return (x.dt.tz_localize(None) - EPOCH) / pd.Timedelta(days=1)
    if kind(x) == "text":
        x = pd.to_numeric(x, errors="coerce")
    return pd.Series(x.to_numpy(float, na_value=np.nan))


def numbers(x: pd.Series) -> pd.Series:
    """For arithmetic, which R refuses on labels. Codes such as "06" are numbers to R's readers."""
    values = as_number(x)
    if kind(x) == "factor" or values.count() < x.count():
        raise Refusal(f"needs numbers, but received labels such as {x.dropna().iloc[0]!r}")
    return values


def as_logical(x: pd.Series) -> pd.Series:
    if kind(x) in ("text", "factor"):
        return as_text(x).map(_TRUTHS).astype("boolean")
    return x if kind(x) == "logical" else truths(as_number(x) != 0, x)


def as_date(x: pd.Series, format: str | None = None) -> pd.Series:
    if kind(x) == "date":
        return x
    if kind(x) in ("number", "logical") and format is None:
        return EPOCH + pd.to_timedelta(as_number(x), unit="D")
    if format is None:
        text = as_text(x).str.replace("/", "-").str.extract(r"^\s*(\d{4}-\d\d?-\d\d?)")[0]
        return pd.to_datetime(text, format="%Y-%m-%d", errors="coerce")
    return pd.to_datetime(as_text(x), format=format.replace("%F", "%Y-%m-%d"), errors="coerce")


def truths(values: Any, *inputs: pd.Series) -> pd.Series:
    """A logical vector that is missing where any of the inputs is."""
    missing = reduce(
        np.logical_or, (x.isna().to_numpy() for x in inputs), np.zeros(len(values), bool)
    )
    return pd.Series(pd.arrays.BooleanArray(np.array(values, dtype=bool), missing))


def is_true(x: pd.Series) -> np.ndarray:
    return as_logical(x).to_numpy(bool, na_value=False)


def common(vectors: Sequence[pd.Series]) -> list[pd.Series]:
    """All of one kind, so that they can be mixed or compared."""
    kinds = {kind(x) for x in vectors if x.count()} or {kind(vectors[0])}
    if kinds == {"factor"}:
        listed = [x.cat.categories for x in vectors if kind(x) == "factor"]
        levels = list(dict.fromkeys(level for categories in listed for level in categories))
        return [pd.Series(pd.Categorical(x.astype(object), levels)) for x in vectors]
    if all(x.dtype == np.int64 for x in vectors):  # long ids stay whole
        return list(vectors)
    convert = {"logical": as_logical, "number": as_number, "date": as_date, "text": as_text}
    widest = "text" if "factor" in kinds else max(kinds, key=_KINDS.index)
    return [convert[widest](x) for x in vectors]


def _spelt_dates(x: pd.Series) -> pd.Series:
    """Labels such as Q42010, read as pf.read has read the column that they are compared with."""
    dates = as_date(x)
    for label in as_text(x[x.notna() & dates.isna()]).unique():
        parts = date_parts(label)
        if parts and parts["kind"] in ("Q", "M"):
            with suppress(BadDateError):
                dates[as_text(x) == label] = from_column(parse_dates([label], None))[0]
        if label and dates[as_text(x) == label].hasnans:
            raise Refusal(f"compares dates with the text {label!r}; {KEEP_TEXT}")
    return dates


def comparable(x: pd.Series, y: pd.Series) -> list[pd.Series]:
    kinds = {kind(x), kind(y)}
    if kinds in ({"date", "text"}, {"date", "factor"}):
        return [_spelt_dates(x), _spelt_dates(y)]
    coded = [z for z in (x, y) if kind(z) == "factor" and z.cat.categories.dtype.kind in "if"]
    words = [z for z in (x, y) if kind(z) == "text" and z.count() and not as_number(z).count()]
    if coded and words:  # as after as_factor() of a labelled column, which keeps its codes here
        raise Refusal(f"compares a factor of numbers with the label {words[0].dropna().iloc[0]!r}")
    if kinds in ({"number", "text"}, {"number", "factor"}):
        spelt = [z if kind(z) == "number" else as_number(as_text(z)) for z in (x, y)]
        if [z.count() for z in spelt] == [x.count(), y.count()]:
            return spelt
    return common([as_text(z) if kind(z) == "factor" else z for z in (x, y)])


def alphabetical(text: str) -> tuple[str, str]:
    """A sort key that is R's in an English locale, for letters and digits."""
    return text.casefold(), text.swapcase()


def as_factor(x: pd.Series) -> pd.Series:
    if kind(x) == "factor":
        return x
    x = as_text(x) if kind(x) == "logical" else x
    found = x.dropna().unique().tolist()
    levels = sorted(found, key=alphabetical) if kind(x) == "text" else sorted(found)
    return pd.Series(pd.Categorical(x, levels))


def ranks(x: pd.Series) -> pd.Series:
    """Numbers that sort as the vector does."""
    return as_number(as_factor(x))


def is_in(x: pd.Series, table: Any) -> pd.Series:
    """R's %in%, which is never missing."""
    x, listed = comparable(x, from_column(list(as_tuple(table))))
    found = x.isin(listed.dropna()).to_numpy(bool)
    return truths(found | x.isna().to_numpy() if listed.hasnans else found)


def _comparison(test: Callable[[Any, Any], Any]) -> Callable[..., pd.Series]:
    def compare(x: pd.Series, y: pd.Series) -> pd.Series:
        factor = next((z for z in (x, y) if kind(z) == "factor"), None)
        if factor is not None and test not in (operator.eq, operator.ne):
            if not factor.cat.ordered:
                raise Refusal("cannot order the levels of a factor; in R every row would be NA")
            levels = pd.Index(as_text(pd.Series(factor.cat.categories)))
            x, y = (pd.Series(levels.get_indexer(as_text(z))).where(z.notna()) for z in (x, y))
        x, y = comparable(x, y)
        known = (x.notna() & y.notna()).to_numpy()
        values = np.zeros(len(x), dtype=bool)
        values[known] = test(x[known], y[known])
        return truths(values, x, y)

    return compare


def _arithmetic(function: Callable[[Any, Any], Any]) -> Callable[..., pd.Series]:
    def combine(*operands: pd.Series) -> pd.Series:
        values = [numbers(x) for x in operands]
        total = reduce(function, values) if values[1:] else function(0.0, values[0])
        is_date = sum(kind(x) == "date" for x in operands) == 1
        return as_date(total) if is_date and function in (operator.add, operator.sub) else total

    return combine


def _logic(function: Callable[[Any, Any], Any]) -> Callable[..., pd.Series]:
    return lambda *operands: reduce(function, map(as_logical, operands))


OPERATORS: dict[str, Callable[..., pd.Series]] = {
    "+": _arithmetic(operator.add),
    "-": _arithmetic(operator.sub),
    "*": _arithmetic(operator.mul),
    "/": _arithmetic(operator.truediv),
    "^": _arithmetic(operator.pow),
    "%%": _arithmetic(operator.mod),
    "%/%": _arithmetic(lambda x, y: np.floor(x / y)),
    "==": _comparison(operator.eq),
    "!=": _comparison(operator.ne),
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    ">": _comparison(operator.gt),
    ">=": _comparison(operator.ge),
    **dict.fromkeys(["&", "&&"], _logic(operator.and_)),
    **dict.fromkeys(["|", "||"], _logic(operator.or_)),
    "!": lambda x: ~as_logical(x),
}
