"""A column of text as the type that R's reader gives it."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.vectors import as_factor, to_column
from panelform.compat.r.files.rules import Rules
from panelform.errors import DataError, warn

QUOTED_NA = "\ufdd0NA"  # which fread takes for text
_BLANKS = " \t\r\n"  # and not the space that does not break
_TRUTHS = {"T": True, "TRUE": True, "true": True, "True": True}
_TRUTHS |= {"F": False, "FALSE": False, "false": False, "False": False}
_GUESSED_TRUTHS = {  # read.csv leaves Python's True as text, and fread a mix of spellings
    "base": [{"T", "F", "TRUE", "FALSE"}],
    "fread": [{"TRUE", "FALSE"}, {"True", "False"}, {"true", "false"}],
}
_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:inf|infinity|nan))", re.A)
_GROUPED = re.compile(r"[-+]?\d[\d,]*(?:\.\d*)?", re.A)
_INSIDE = re.compile(r"-?(?:\d[\d,]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.A)
_LEADING_ZERO = re.compile(r"0[^.]")
_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d")
_MOMENT = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+][\d:]{2,5})?)?")
_SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#NULL!", "#NAME?", "#NUM!", "#REF!")


def kinds_of(names: Sequence[str], rules: Rules) -> list[str]:
    """The type asked for each column: by its name, or by its place with recycling."""
    types = rules.types
    if isinstance(types, Mapping):
        return [types.get(name, types.get(".default", "guess")) for name in names]
    if rules.package == "readr":
        return [*types, *["guess"] * len(names)][: len(names)]
    return [types[k % len(types)] if types else "guess" for k in range(len(names))]


def converted(cells: np.ndarray, kind: str, name: str, rules: Rules) -> pd.Series:
    """Unless all are plain numbers, each distinct spelling is looked at once."""
    rows = _sampled(len(cells), rules)
    if kind in ("guess", "double") and (numbers := _plain_numbers(cells, rows, rules)) is not None:
        return to_column(pd.Series(numbers))
    codes, found = pd.factorize(cells)
    texts = [x.strip(" \t") for x in found] if rules.trim else list(found)
    spellings = [None if text in rules.na else text for text in texts] + [None]
    spellings = ["NA" if text == QUOTED_NA else text for text in spellings]
    if kind == "guess":
        seen = (spellings[code] for code in np.unique(codes[rows]))
        kind = guessed([text for text in seen if text is not None], rules)
    if kind in ("text", "factor"):
        column = pd.Series(np.array(spellings, dtype=object)[codes]).infer_objects()
        if kind == "factor" and rules.package == "readr":
            return pd.Series(pd.Categorical(column, column.dropna().unique()))
        return as_factor(column) if kind == "factor" else column
    present = [None if _is_blank(text, rules) else str(text).strip(_BLANKS) for text in spellings]
    values = _values(present, kind, rules)
    failed = [x for x, is_lost in zip(present, values.isna(), strict=True) if x and is_lost]
    if failed := [text for text in failed if text.lower().lstrip("-") not in ("nan", "na")]:
        problem = f"The column {name} is read as {kind.partition(' ')[0]}, but holds {failed[0]!r}"
        if rules.package in ("base", "fread"):
            raise DataError(f"{problem}.")
        warn(f"{problem}, which is missing here as it is in R.")
    return to_column(values.take(codes).reset_index(drop=True))


def _sampled(n_rows: int, rules: Rules) -> np.ndarray | slice:
    """The rows that a type is guessed from. readr takes evenly spaced ones, and the last."""
    size = max(rules.guess_max, 1)
    if rules.package != "readr" or n_rows <= size:
        return slice(None)
    return np.append(np.arange(size - 1) * (n_rows // size), n_rows - 1)


def _plain_numbers(cells: np.ndarray, rows: np.ndarray | slice, rules: Rules) -> np.ndarray | None:
    is_present = ~pd.Series(cells, dtype=object).isin([*rules.na, ""]).to_numpy()
    text = "\n" + "\n".join(cells[is_present])
    is_code = rules.package == "readr" and re.search(r"\n0[^.\n]", text)
    if (
        rules.dec != "."
        or is_code
        or re.search("[^-+.0-9eE\n]", text)
        or not is_present[rows].any()
    ):
        return None
    try:
        return np.where(is_present, cells, "nan").astype(float)
    except ValueError:
        return None


def _is_blank(text: str | None, rules: Rules) -> bool:
    is_error = rules.package == "fread" and text in _SPREADSHEET_ERRORS
    return text is None or not text.strip(_BLANKS) or is_error


def guessed(texts: list[str], rules: Rules) -> str:
    words = [text.strip(_BLANKS) for text in texts if not _is_blank(text, rules)]
    if not words and texts and rules.package == "fread":
        return "double" if any(x in _SPREADSHEET_ERRORS for x in texts) else "logical"
    spellings = {text for text in texts if text.strip(_BLANKS)}
    if any(spellings <= truths for truths in _GUESSED_TRUTHS.get(rules.package, [set(_TRUTHS)])):
        return "logical"
    numbers = [_with_point(word, rules) for word in words]
    is_code = rules.package == "readr" and any(map(_LEADING_ZERO.match, numbers))
    is_padded_na = ("NA",) if rules.package == "base" and "NA" in rules.na else ()
    if not is_code and all(_NUMBER.fullmatch(x) or x in is_padded_na for x in numbers):
        return "double"
    if rules.package == "readr" and not is_code and all(map(_GROUPED.fullmatch, numbers)):
        return "number"
    patterns = {"readr": (_DATE, _MOMENT), "fread": (_MOMENT,)}.get(rules.package, ())
    if any(all(map(pattern.fullmatch, words)) for pattern in patterns):
        return "date"
    return "factor" if rules.factors else "text"


def _with_point(text: str, rules: Rules) -> str:
    """With "." for the decimal mark, and "," for the mark between thousands."""
    if (rules.dec, rules.thousands) == (".", ","):
        return text
    return text.translate(
        {46: "?", 44: "?", ord(rules.thousands or "\0"): ",", ord(rules.dec): "."}
    )


def _values(texts: list[str | None], kind: str, rules: Rules) -> pd.Series:
    if kind == "logical":
        truths = _TRUTHS | {"1": True, "0": False, "t": True, "f": False}
        return pd.Series([truths.get(text or "") for text in texts], dtype="boolean")
    if kind.startswith("date"):
        format = kind.partition(" ")[2].replace("%F", "%Y-%m-%d")
        spelt = texts if format else [text and text.replace("/", "-") for text in texts]
        moments = pd.to_datetime(spelt, format=format or "ISO8601", errors="coerce", utc=True)
        return pd.Series(moments.tz_localize(None))
    parse = _PARSERS[kind]
    return pd.Series([parse(_with_point(text, rules)) if text else np.nan for text in texts])


def as_double(text: str) -> float:
    return float(text) if _NUMBER.fullmatch(text) else np.nan


def _first_number(text: str) -> float:
    found = _INSIDE.search(text)
    return float(found[0].replace(",", "")) if found else np.nan


_PARSERS: dict[str, Callable[[str], float]] = {
    "double": as_double,
    "integer": lambda text: float(text) if re.fullmatch(r"[-+]?[0-9]+", text) else np.nan,
    "number": _first_number,
}
KINDS = ("guess", "skip", "text", "factor", "logical", "date", *_PARSERS)
