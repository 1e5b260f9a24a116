"""The names that R's readers give the columns."""

import re
from collections import Counter
from collections.abc import Sequence

from panelform.compat.r.expressions.text import make_names
from panelform.compat.r.files.rules import Rules

_RESERVED = {"if", "else", "repeat", "while", "function", "for", "in", "next", "break"}
_RESERVED |= {"TRUE", "FALSE", "NULL", "Inf", "NaN", "NA"}
_NUMBERED = {"base": "V", "fread": "V", "readr": "X", "readxl": "...", "openxlsx": "X", "xlsx": "X"}


def column_names(header: Sequence[str] | None, n_columns: int, rules: Rules) -> list[str]:
    """From the cells of the header, if there is one."""
    numbered = [f"{_NUMBERED[rules.package]}{k + 1}" for k in range(n_columns)]
    given = list(rules.names or header or ())[:n_columns]
    names = [*given, *numbered[len(given) :]]
    if rules.package in ("fread", "openxlsx") or rules.repair == "old":
        names = [name or number for name, number in zip(names, numbered, strict=True)]
    if rules.package == "xlsx":
        names = [name or "NA" for name in names]
    if rules.repair in ("unique", "universal"):
        return _by_place(names, is_universal=rules.repair == "universal")
    if rules.repair.startswith("check"):
        made = [_syntactic(name) for name in names]
        return _counted(made, ".", [old == new for old, new in zip(names, made, strict=True)])
    if rules.repair == "dots":
        names = [re.sub(r"\s+", ".", name.strip()) for name in names]
    # R may keep two columns of one name. It finds the first, so that one keeps the name here.
    return _counted(names, "_" if rules.repair == "old" else ".", [True] * n_columns)


def _syntactic(name: str) -> str:
    return f"{name}." if name in _RESERVED else make_names(name.replace("Unnamed: ", "Unnamed.."))


def _by_place(names: list[str], is_universal: bool) -> list[str]:
    """The tidyverse's repair: an empty or repeated name ends in its column's place."""
    stems = [re.sub(r"(\.\.\.\d+)+$", "", "" if name == "..." else name) for name in names]
    if is_universal:
        stems = [re.sub(r"[^\w.]", ".", stem) for stem in stems]
        stems = [f".{x}" if x in _RESERVED or x[:1] == "_" else x for x in stems]
        stems = [re.sub(r"^\.{0,2}(?=\d+$)", "...", re.sub(r"^\.?(?=\d)", "..", x)) for x in stems]
    counts = Counter(stems)
    return [x if x and counts[x] == 1 else f"{x}...{k + 1}" for k, x in enumerate(stems)]


def _counted(names: list[str], mark: str, goes_first: list[bool]) -> list[str]:
    """R's make.unique, which leaves alone the names that needed no other change."""
    unique, taken, seen = list(names), set(names), Counter[str]()
    for k in sorted(range(len(names)), key=lambda k: not goes_first[k]):
        name = names[k]
        while seen[name] and unique[k] in taken:
            unique[k] = f"{name}{mark}{seen[name]}"
            seen[name] += unique[k] in taken
        taken.add(unique[k])
        seen[name] += 1
    return unique
