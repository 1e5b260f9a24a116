"""Real panels that come with the package. A name also works as the `data` of a fit."""

from __future__ import annotations

import functools
import textwrap
import tomllib
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import pandas as pd

from panelform.errors import DataError, did_you_mean

__all__ = ["DatasetInfo", "info", "load", "names"]

_FOLDER = Path(__file__).parent / "data"


@dataclass(frozen=True, repr=False)
class DatasetInfo:
    """Where a bundled panel comes from and what its columns mean. `info` returns one.

    Attributes
    ----------
    name : str
        The name that `load` takes.
    title : str
        What the panel holds, in a line.
    source : str
        The package and data set from which it was copied.
    citation : str
        The publication to cite.
    terms : str
        The licence under which it is passed on.
    index : tuple of str
        The unit's and the period's columns.
    columns : dict
        Each column's meaning.
    example : str
        A fit to try on it.

    Examples
    --------
    >>> import panelform as pf
    >>> list(pf.datasets.info("grunfeld").columns)
    ['firm', 'year', 'inv', 'value', 'capital']
    """

    name: str
    title: str
    source: str
    citation: str
    terms: str
    index: tuple[str, str]
    columns: dict[str, str]
    example: str

    def __repr__(self) -> str:
        facts = {"Source": self.source, "Cite": self.citation, "Terms": self.terms}
        facts |= {"Index": ", ".join(self.index), "Example": self.example}
        # A long run of dummies with one meaning takes one line.
        alike: dict[str, list[str]] = {}
        for column, meaning in self.columns.items():
            alike.setdefault(meaning, []).append(column)
        columns = {
            (", ".join(group) if len(group) < 3 else f"{group[0]} ... {group[-1]}"): meaning
            for meaning, group in alike.items()
        }
        return f"{self.name}: {self.title}\n\n{_two_columns(facts)}\n\n{_two_columns(columns)}"


def names() -> list[str]:
    """List the bundled panels.

    Returns
    -------
    list of str
        The names that `load` and `info` take, in alphabetical order.

    Examples
    --------
    >>> import panelform as pf
    >>> "grunfeld" in pf.datasets.names()
    True
    """
    return sorted(_catalog()["datasets"])


def load(name: str) -> pd.DataFrame:
    """Load a fresh copy of a bundled panel.

    Parameters
    ----------
    name : str
        One of `names()`, in any case: "Grunfeld" or "grunfeld".

    Returns
    -------
    pandas.DataFrame
        Its ``attrs["panel_index"]`` names the unit and the period, so fits need no ``index=``.

    Examples
    --------
    >>> import panelform as pf
    >>> pf.datasets.load("grunfeld").head(2)
       firm  year    inv   value  capital
    0     1  1935  317.6  3078.5      2.8
    1     1  1936  391.8  4661.7     52.6
    """
    name = _known(name)
    frame = _stored(name).copy()
    frame.attrs["panel_index"] = list(_catalog()["datasets"][name]["index"])
    return frame


def info(name: str) -> DatasetInfo:
    """Describe a bundled panel.

    Parameters
    ----------
    name : str
        One of `names()`, in any case.

    Returns
    -------
    DatasetInfo
        Its source, citation, terms, index and the meanings of its columns.

    Examples
    --------
    >>> import panelform as pf
    >>> pf.datasets.info("grunfeld").index
    ('firm', 'year')
    """
    name = _known(name)
    entry = _catalog()["datasets"][name]
    package = _catalog()["packages"][entry["package"]]
    return DatasetInfo(
        name=name,
        title=entry["title"],
        source=f"{entry['original']} in {package['source']}. {entry.get('rights', '')}".strip(),
        citation=entry["citation"],
        terms=package["terms"],
        index=tuple(entry["index"]),
        columns={column: _meaning(column, entry["columns"]) for column in _stored(name).columns},
        example=entry["example"],
    )


@functools.cache
def _catalog() -> dict[str, Any]:
    return tomllib.loads((_FOLDER / "catalog.toml").read_text(encoding="utf-8"))


@functools.cache
def _stored(name: str) -> pd.DataFrame:
    categories = _catalog()["datasets"][name].get("categories", {})
    # Before 3.1, pandas' default parser can be off in the last bit.
    is_exact = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
    return pd.read_csv(
        _FOLDER / f"{name}.csv.gz",
        dtype={column: pd.CategoricalDtype(levels) for column, levels in categories.items()},
        **({} if is_exact else {"float_precision": "round_trip"}),
    )


def _known(name: object) -> str:
    if not isinstance(name, str) or name.lower() not in _catalog()["datasets"]:
        shown = repr(name) if "\n" not in repr(name) else f"by a {type(name).__name__}"
        hint = f"{did_you_mean(name, names())} The names are {', '.join(names())}."
        raise DataError(f"No bundled data set is named {shown}.{hint}")
    return name.lower()


def _meaning(column: str, meanings: dict[str, str]) -> str:
    by_pattern = (text for pattern, text in meanings.items() if fnmatchcase(column, pattern))
    return meanings.get(column) or next(by_pattern)


def _two_columns(rows: dict[str, str]) -> str:
    width = max(map(len, rows)) + 2
    return "\n".join(
        textwrap.fill(text, 96, initial_indent=key.ljust(width), subsequent_indent=" " * width)
        for key, text in rows.items()
    )
