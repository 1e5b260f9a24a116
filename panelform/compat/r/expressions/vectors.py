"""R's vectors as Series: their kinds, and how they convert.

A logical vector has pandas' "boolean" type, so that a condition on a missing value is missing.
zoo's yearmon and yearqtr are numbers such as 2020.25, with a type from `classes`.
Constants are Python's numbers, text and truth values, None for NA, and tuples of them.
"""

import calendar
from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions import classes
from panelform.compat.r.expressions.classes import Single, class_of, units_of, with_class
from panelform.formula.alphabet import alphabetical as alphabetical
from panelform.formula.values import Refusal, level_text
from panelform.io.dates import BadDateError, date_parts, parse_dates

KEEP_TEXT = "pf.read(path, text=[...]) keeps a column as it is written"
EPOCH = np.datetime64("1970-01-01", "s")
# R's NaN, as of 0/0, apart from NA by a bit that arithmetic passes on.
NOT_A_NUMBER = np.array(0x7FF8_0000_0000_0001, dtype=np.uint64).view(float)[()]
_KINDS = ("logical", "number", "date", "text")  # a mixture takes the last of these that it has
_CALENDARS = {count: name for name, count in classes.PER_YEAR.items()}
_MONTHS = tuple(calendar.month_abbr)
_TRUTHS = {"TRUE": True, "T": True, "true": True, "True": True}
_TRUTHS |= {"FALSE": False, "F": False, "false": False, "False": False}


def kind(x: pd.Series) -> str:
    if isinstance(x.dtype, pd.CategoricalDtype):
        return "factor"
    return {"b": "logical", "M": "date", "O": "text"}.get(x.dtype.kind, "number")


def per_year(x: pd.Series) -> int:
    """12 for a yearmon, 4 for a yearqtr, and otherwise 0."""
    return classes.PER_YEAR.get(class_of(x), 0)


def has_values(x: pd.Series) -> bool:
    """Whether any is known. Counting text is slow, and the first few mostly tell."""
    return bool((len(x) > 1_000 and x.iloc[:100].count()) or x.count())


def has_class(x: pd.Series) -> bool:
    """Whether a list of its values would lose something."""
    return kind(x) in ("factor", "date") or bool(class_of(x))


def in_calendar(x: pd.Series, n_per_year: int) -> pd.Series:
    """Years with their fractions, or dates, as the months or quarters in which they lie."""
    years = x.dt.year + (x.dt.month - 1) / 12 if kind(x) == "date" else as_number(x)
    return with_class(np.floor(years * n_per_year + 1e-4) / n_per_year, _CALENDARS[n_per_year])


def from_column(values: Any) -> pd.Series:
    """Any column, list or array as a vector."""
    if isinstance(values, list) and values and all(isinstance(x, Single) for x in values):
        return pd.concat(common([x.vector for x in values]), ignore_index=True)
    x = values if isinstance(values, pd.Series) else pd.Series(values)
    if x.attrs:  # a file's labels, which pandas would copy at every step
        x = pd.Series(x.array, name=x.name, dtype=x.dtype)
    if not (isinstance(x.index, pd.RangeIndex) and (x.index.start, x.index.step) == (0, 1)):
        x = x.reset_index(drop=True)
    if isinstance(x.dtype, pd.CategoricalDtype | pd.BooleanDtype) or x.dtype.kind == "M":
        return x
    if x.dtype in (np.float64, np.int64) or class_of(x):
        return x
    if x.dtype.kind == "f":
        return as_number(x)
    if x.dtype == bool:
        return x.astype("boolean")
    if isinstance(x.dtype, pd.PeriodDtype):
        return x.dt.to_timestamp()
    if x.dtype.kind == "m":
        return with_class(x / pd.Timedelta(days=1), "days")
    if isinstance(x.dtype, pd.StringDtype) and has_values(x):
        return _spelt(x)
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


def taken(x: pd.Series, rows: np.ndarray) -> pd.Series:
    """These rows, with NA for -1."""
    if x.dtype == object:
        values = pd.api.extensions.take(x.to_numpy(), rows, allow_fill=True)
        return pd.Series(values, dtype=object, copy=False)
    values = x.to_numpy() if isinstance(x.dtype, np.dtype) else x.array
    return pd.Series(pd.api.extensions.take(values, rows, allow_fill=True), copy=False)


def undefined_as_nan(values: Any, *inputs: pd.Series) -> pd.Series:
    """What is missing though the inputs are not is NaN."""
    values = np.array(values, dtype=float)
    is_new = np.isnan(values)
    if is_new.any():
        values[is_new & reduce(np.logical_and, (x.notna().to_numpy() for x in inputs), is_new)] = (
            NOT_A_NUMBER
        )
    return pd.Series(values, copy=False)


def is_nan(x: pd.Series) -> pd.Series:
    if x.dtype != np.float64:
        return truths(np.zeros(len(x)))
    return truths(x.isna().to_numpy() & (x.to_numpy().view(np.uint64) % 2 == 1))


def like(value: Any, x: pd.Series) -> pd.Series:
    return recycled(value, np.arange(len(x)))


def _spelt(x: pd.Series) -> pd.Series:
    codes, levels = pd.factorize(x)
    texts = [item if type(item) is str else _text_of(item) for item in levels.tolist()]
    return pd.Series(np.array([*texts, None], dtype=object)[codes], dtype=object, copy=False)


def _text_of(item: Any) -> str:
    if isinstance(item, bool | np.bool_):
        return "TRUE" if item else "FALSE"
    if isinstance(item, float) and not (item.is_integer() and abs(item) < 1e15):
        digits = np.format_float_scientific(float(f"{item:.15g}"), trim="-")
        fixed = f"{item:.0f}" if item.is_integer() else f"{item:.15g}"  # a long id stays whole
        return min(fixed, digits, key=len).replace("inf", "Inf")
    return level_text(item)


def _period_label(year: float, n_per_year: int) -> str:
    place = round(year % 1 * n_per_year) + 1
    return f"{year // 1:.0f} Q{place}" if n_per_year == 4 else f"{_MONTHS[place]} {year // 1:.0f}"


def as_text(x: pd.Series) -> pd.Series:
    if per_year(x):
        codes, years = pd.factorize(x)
        return taken(from_column([_period_label(z, per_year(x)) for z in years]), codes)
    return x if kind(x) == "text" else _spelt(x)


def as_number(x: pd.Series) -> pd.Series:
    """R's as.numeric: a factor's codes, a date's days, and NA for text that is no number."""
    if kind(x) == "factor":
        return (x.cat.codes + 1.0).where(x.notna())
    if kind(x) == "date":
        return (as_date(x) - EPOCH) / np.timedelta64(1, "D")
    if kind(x) == "text":
        codes, texts = pd.factorize(x)
        return taken(as_number(pd.Series(pd.to_numeric(texts, errors="coerce"))), codes)
    return pd.Series(x.to_numpy(float, na_value=np.nan))


def numbers(x: pd.Series) -> pd.Series:
    """For arithmetic, which R refuses on labels. Codes such as "06" are numbers to R's readers."""
    values = as_number(x)
    if (kind(x) == "factor" and x.count()) or values.count() < x.count():
        raise Refusal(f"needs numbers, but received labels such as {as_text(x).dropna().iloc[0]!r}")
    return values


def as_logical(x: pd.Series) -> pd.Series:
    if kind(x) in ("text", "factor"):
        return as_text(x).map(_TRUTHS).astype("boolean")
    return x if kind(x) == "logical" else truths(as_number(x) != 0, x)


def is_time(x: pd.Series) -> bool:
    """Whether it is R's POSIXct, which has a time zone here."""
    return isinstance(x.dtype, pd.DatetimeTZDtype)


def as_date(x: pd.Series) -> pd.Series:
    """From days since 1970, or from text that begins with the year, month and day."""
    if kind(x) == "date":
        return x.dt.tz_localize(None) if is_time(x) else x
    if kind(x) in ("number", "logical"):
        seconds = (as_number(x) * 86_400).round().where(lambda found: found.abs() < 2e11)
        return pd.Series(seconds.to_numpy().astype("datetime64[s]"))
    text = as_text(x).str.replace("/", "-").str.extract(r"^\s*(\d{4}-\d\d?-\d\d?)")[0]
    return pd.to_datetime(text, format="%Y-%m-%d", errors="coerce")


def truths(values: Any, *inputs: pd.Series) -> pd.Series:
    """A logical vector that is missing where any of the inputs is."""
    missing = reduce(
        np.logical_or, (x.isna().to_numpy() for x in inputs), np.zeros(len(values), bool)
    )
    return pd.Series(pd.arrays.BooleanArray(np.array(values, dtype=bool), missing))


def is_true(x: pd.Series) -> np.ndarray:
    return as_logical(x).to_numpy(bool, na_value=False)


def check_durations(vectors: Sequence[pd.Series]) -> None:
    """A plain number may be a difftime that a step has stripped of its units."""
    is_plain = any(not units_of(x) and x.count() for x in vectors)
    if is_plain and "duration" in map(units_of, vectors):
        raise Refusal("cannot tell the units of a number beside days() or its kin; use numbers")


def common(vectors: Sequence[pd.Series]) -> list[pd.Series]:
    """All of one kind, so that they can be mixed or compared."""
    kinds = {kind(x) for x in vectors if has_values(x)} or {kind(vectors[0])}
    if kinds == {"factor"}:
        listed = [x.cat.categories for x in vectors if kind(x) == "factor"]
        levels = list(dict.fromkeys(level for categories in listed for level in categories))
        is_ordered = all(x.cat.ordered for x in vectors if kind(x) == "factor")
        return [pd.Series(pd.Categorical(x.astype(object), levels, is_ordered)) for x in vectors]
    if all(x.dtype == np.int64 for x in vectors) or all(map(is_time, vectors)):  # ids stay whole
        return list(vectors)
    if len(counts := {per_year(x) for x in vectors if has_values(x)}) == 1 and max(counts):
        return [in_calendar(x, max(counts)) for x in vectors]
    if (units := classes.shared_units(*vectors)) and kinds <= {"number", "logical"}:
        check_durations(vectors)
        return [with_class(classes.in_units(x, units), units) for x in vectors]
    convert = {"logical": as_logical, "number": as_number, "date": as_date, "text": as_text}
    widest = "text" if "factor" in kinds else max(kinds, key=_KINDS.index)
    return [convert[widest](x) for x in vectors]


def spelt_dates(x: pd.Series) -> pd.Series:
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
        return [spelt_dates(x), spelt_dates(y)]
    coded = [z for z in (x, y) if kind(z) == "factor" and z.cat.categories.dtype.kind in "if"]
    text = x if kind(x) == "text" else y
    if coded and kind(text) == "text" and text.count() and not as_number(text).count():
        # As after as_factor() of a column whose labels a step has dropped.
        raise Refusal(f"compares a factor of numbers with the label {text.dropna().iloc[0]!r}")
    return common([as_text(z) if kind(z) == "factor" else z for z in (x, y)])


def labels_of(x: pd.Series) -> pd.Index:
    """A factor's levels as text."""
    return pd.Index(as_text(from_column(x.cat.categories)), dtype=object)


def as_printed(x: pd.Series) -> pd.Series:
    """To a factor, numbers that agree in 15 digits are one level."""
    if x.dtype != np.float64:
        return x
    codes, found = pd.factorize(x)
    rounded = [z if z.is_integer() else float(f"{z:.15g}") for z in found.tolist()]
    return taken(pd.Series(rounded, dtype=float), codes)


def as_factor(x: pd.Series) -> pd.Series:
    if kind(x) == "factor":
        return x
    x = as_text(x) if kind(x) == "logical" else x
    if per_year(x):
        return pd.Series(pd.Categorical(as_text(x), as_text(x.dropna().sort_values()).unique()))
    codes, found = pd.factorize(as_printed(x))
    levels = sorted(found.tolist(), key=alphabetical if kind(x) == "text" else None)
    return pd.Series(pd.Categorical(found, levels).take(codes, allow_fill=True))


def ranks(x: pd.Series) -> pd.Series:
    """Numbers that sort as the vector does."""
    if kind(x) == "number":
        codes = pd.factorize(x, sort=True)[0]
        return pd.Series(np.where(codes < 0, np.nan, codes + 1.0))
    return as_number(as_factor(x))


def is_in(x: pd.Series, table: Any) -> pd.Series:
    """R's %in%, which is never missing."""
    x, listed = comparable(x, from_column(list(as_tuple(table))))
    found = x.isin(listed.dropna()).to_numpy(bool)
    return truths(found | x.isna().to_numpy() if listed.hasnans else found)
