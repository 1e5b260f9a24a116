"""R's functions of text, with stringr's names for them."""

import inspect
import posixpath
import re
from collections.abc import Callable
from typing import Any, get_origin

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.grouped import Grouped, Nested, pairs, per_item
from panelform.compat.r.expressions.vectors import (
    as_number,
    as_text,
    as_tuple,
    from_column,
    taken,
)
from panelform.formula.alphabet import without_accents
from panelform.formula.values import Refusal

MAX_WIDTH = 1_000  # of text that is padded or repeated
MAX_CHARACTERS = 10_000_000  # in one value, which doubles with each turn if pasted to itself
_LATIN = str.maketrans(
    dict(
        zip(
            "øØłŁđĐðıæÆœŒß\u2019\u2013",
            [*"oOlLdDdi", "ae", "AE", "oe", "OE", "ss", "'", "-"],
            strict=True,
        )
    )
)


def check_characters(count: int) -> None:
    if count > MAX_CHARACTERS:
        raise Refusal(f"can make text of up to {MAX_CHARACTERS:,} characters")


def distinct_rows(columns: list[pd.Series]) -> tuple[np.ndarray, list[tuple[Any, ...]]]:
    """Each row's number among the distinct rows, and those rows."""
    codes = pairs(Grouped.shared(columns[0]), *columns)
    firsts = np.unique(codes, return_index=True)[1]
    return codes, list(zip(*(as_tuple(taken(x, firsts)) for x in columns), strict=True))


def by_value(function: Callable[..., Any], missing: Any = None) -> Callable[..., Any]:
    """A function of single values as one of vectors, made once for each distinct row.

    Its arguments of type str and float are the vectors. A list or tuple gives a list or a matrix.
    """
    signature = inspect.signature(function)
    kinds = {name: x.annotation for name, x in signature.parameters.items()}
    kinds = {name: str if x is signature.empty else x for name, x in kinds.items() if x is not Any}
    gives = get_origin(signature.return_annotation)

    def on_vectors(*values: Any, **named: Any) -> Any:
        bound = signature.bind(*values, **named).arguments
        varying = [name for name in kinds if isinstance(bound.get(name), pd.Series)]
        columns = [(as_text if kinds[x] is str else as_number)(bound[x]) for x in varying]
        codes, rows = distinct_rows(columns)
        found = [
            missing if None in row else function(**bound | dict(zip(varying, row, strict=True)))
            for row in rows
        ]
        if gives not in (list, tuple):
            return taken(from_column(found), codes)
        lists = [[None] if x is None else x for x in found]
        width = max(map(len, lists), default=0) if gives is tuple else 0
        nested = per_item([[*x, *[None] * (width - len(x))] for x in lists])
        return Nested(nested.items.of_groups(codes), np.array([len(codes)]), gives is tuple)

    parameters = [
        x.replace(annotation=pd.Series if name in kinds else Any)
        for name, x in signature.parameters.items()
    ]
    on_vectors.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return on_vectors


def _str_sub(string: str, start: float = 1, end: float = -1) -> str:
    first, last = (place + len(string) + 1 if place < 0 else place for place in (start, end))
    return string[max(int(first) - 1, 0) : max(int(last), 0)]


def _substr(x: str, start: float, stop: float) -> str:
    return _str_sub(x, max(start, 1), max(stop, 0))


def _substring(text: str, first: float, last: float = 10**6) -> str:
    return _substr(text, first, last)


def _str_pad(string: str, width: float, side: Any = "left", pad: Any = " ") -> str:
    if width > MAX_WIDTH:
        raise Refusal(f"takes a width of at most {MAX_WIDTH:,}")
    lacking = max(int(width) - len(string), 0)
    before = {"left": lacking, "right": 0, "both": lacking // 2}[side]
    return str(pad)[0] * before + string + str(pad)[0] * (lacking - before)


def _strrep(x: str, times: float) -> str:
    if len(x) * times > MAX_WIDTH:
        raise Refusal(f"makes at most {MAX_WIDTH:,} characters")
    return x * int(times)


def _title(string: str) -> str:
    return re.sub(r"[^\W_]+(?:['.:_][^\W_]+)*", lambda word: word[0].capitalize(), string)


def _in_ascii(str: str, id: Any) -> str:
    if id.lower().replace("any-latin;", "").strip() != "latin-ascii":
        raise Refusal('takes "Latin-ASCII"')
    return without_accents(str).translate(_LATIN)


def _iconv(x: str, from_: Any = "", to: Any = "", sub: Any = None) -> str | None:
    """Text is decoded as it is read, so only a change to ASCII does anything."""
    if not to.upper().startswith("ASCII"):
        return x
    plain = _in_ascii(x, "Latin-ASCII") if "TRANSLIT" in to.upper() else x
    return (
        plain if plain.isascii() else None if sub is None else re.sub(r"[^\x00-\x7f]", sub, plain)
    )


def _parse_number(x: str) -> float | None:
    found = re.search(r"-?(\d[\d,]*\.?\d*|\.\d+)([eE][-+]?\d+)?", x)
    return float(found[0].replace(",", "")) if found else None


def _strtoi(x: str, base: Any = 10) -> int | None:
    try:
        return int(x, base)
    except ValueError:
        return None


def _guessed_strtoi(x: str, base: Any = None) -> int | None:
    """As in C, a leading 0 means base 8."""
    return _strtoi(x, base or (16 if x.lower().startswith("0x") else 8 if x[:1] == "0" else 10))


def _nchar(x: str, type: Any = "chars") -> int:
    return len(x.encode() if type == "bytes" else x)


def make_names(name: str) -> str:
    """The name that R's `read.csv` gives a column.

    Parameters
    ----------
    name : str
        As in the file.

    Returns
    -------
    str
        With dots for other signs, and an X before a digit.

    Examples
    --------
    >>> import panelform as pf
    >>> pf.compat.r.make_names("2019 GDP (real)")
    'X2019.GDP..real.'
    """
    name = "" if name == "Unnamed: 0" else str(name)
    start = "" if re.match(r"[^\W\d_]|\.(?!\d)", name) else "X"
    return start + re.sub(r"[^\w.]", ".", name)


def clean_names(name: str) -> str:
    """The name that janitor's `clean_names` gives a column.

    Parameters
    ----------
    name : str
        As it was.

    Returns
    -------
    str
        In lower case without accents, with its words joined by _.

    Examples
    --------
    >>> import panelform as pf
    >>> pf.compat.r.clean_names("GDP growth (annual %)"), pf.compat.r.clean_names("countryCode")
    ('gdp_growth_annual_percent', 'country_code')
    """
    plain = without_accents(str(name)).translate(_LATIN)
    plain = re.sub("['\"]", "", plain).replace("%", " percent ").replace("#", " number ")
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", plain)
    joined = "_".join(re.findall(r"[^\W_]+", words.lower()))
    return joined if joined[:1].isalpha() else f"x{joined}"


def _make_names(names: str, unique: Any = False) -> str:
    return make_names(names)


_OF_VALUES: dict[str, Callable[..., Any]] = {
    "tolower str_to_lower": lambda x: x.lower(),
    "toupper str_to_upper": lambda x: x.upper(),
    "str_to_title": _title,
    "str_to_sentence": lambda string: re.sub(
        r"\w", lambda x: x[0].upper(), string.lower(), count=1
    ),
    "str_squish": lambda string: " ".join(string.split()),
    "nchar str_length": _nchar,
    "startsWith": lambda x, prefix: x.startswith(prefix),
    "endsWith": lambda x, suffix: x.endswith(suffix),
    "substr": _substr,
    "substring": _substring,
    "str_sub": _str_sub,
    "str_pad": _str_pad,
    "strrep": _strrep,
    "chartr": lambda old, new, x: x.translate(str.maketrans(old, new[: len(old)])),
    "stri_trans_general": _in_ascii,
    "iconv": _iconv,
    "enc2utf8": lambda x: x,
    "parse_number": _parse_number,
    "strtoi": _guessed_strtoi,
    "make.names": _make_names,
    "make_clean_names": lambda string: clean_names(string),
    "basename": lambda path: posixpath.basename(path),
    "dirname": lambda path: posixpath.dirname(path) or ".",
    "file_path_sans_ext": lambda x: posixpath.splitext(x)[0],
    "file_ext": lambda x: posixpath.splitext(x)[1][1:],
}
BY_ROW: dict[str, Callable[..., Any]] = {
    **{names: by_value(function) for names, function in _OF_VALUES.items()},
    "normalizePath path.expand": lambda path, winslash="/", mustWork=False: path,
}
