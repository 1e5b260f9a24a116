"""Long and wide forms of a frame, with tidyr's rows and names."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.patterns import regex
from panelform.compat.r.expressions.selection import Context, vector
from panelform.compat.r.expressions.vectors import as_text, common, like, taken
from panelform.compat.r.verbs.frame_parts import (
    Columns,
    as_frame,
    beside,
    codes_of,
    first_rows,
    names_of,
    rows_at,
)
from panelform.compat.r.verbs.new_columns import glued
from panelform.compat.r.verbs.verbs import summarise
from panelform.errors import DataError, listing

Separator = str | Sequence[int]  # a pattern, or the places after which to cut


def pivot_longer(
    data: pd.DataFrame,
    columns: Columns,
    names_to: str | Sequence[str | None] = "name",
    values_to: str = "value",
    *,
    prefix: str = "",
    sep: Separator | None = None,
    pattern: str | None = None,
    drop_missing: bool = False,
    by_column: bool = False,
    context: Context = None,
) -> pd.DataFrame:
    """One row for each row and chosen column, as in tidyr.

    Parameters
    ----------
    data : DataFrame
        It is not changed.
    columns : str or list of str
        A selection, as for `select`, or the names.
    names_to : str or list
        The new column of names, or one for each piece of a name. The piece called ".value" names
        a column of values, and one called None is left out.
    values_to : str
        The new column of values.
    prefix : str
        A pattern to remove from the start of each name.
    sep, pattern : optional
        What cuts a name into pieces: a pattern or places between them, or a pattern with a group
        for each.
    drop_missing : bool
        Whether rows without any value are left out.
    by_column : bool
        Whether all rows of the first column come first, as after `gather`.
    context : dict, optional
        As for `select`.

    Returns
    -------
    DataFrame
        With new row labels.

    Examples
    --------
    >>> import panelform as pf
    >>> pf.compat.r.pivot_longer(pf.datasets.load("grunfeld"), "inv:capital").shape
    (600, 4)
    """
    data = as_frame(data)
    chosen = names_of(data, columns, context)
    if not chosen:
        raise DataError(f"{columns} selects no column.")
    labels = [names_to] if isinstance(names_to, str) else list(names_to)
    names = pd.Series([regex(f"^{prefix}").sub("", str(x)) for x in chosen], dtype=object)
    if pattern is not None:
        pieces = extracted(names, pattern, len(labels))
    else:
        pieces = [names] * len(labels) if sep is None else separated(names, sep, len(labels))
    parts = list(zip(labels, pieces, strict=True))
    keys = pd.DataFrame({k: x for k, x in parts if k not in (None, ".value")}, index=names.index)
    stems = [x.fillna("NA") for label, x in parts if label == ".value"]
    targets = ["".join(x) for x in zip(*stems, strict=True)] or [values_to] * len(chosen)
    long = lengthened(data, chosen, keys, targets, by_column)
    if drop_missing:
        return long.dropna(how="all", subset=list(set(targets))).reset_index(drop=True)
    return long


def pivot_wider(
    data: pd.DataFrame,
    names_from: Columns,
    values_from: Columns,
    prefix: str = "",
    fill: Any = None,
    *,
    ids: Columns | None = None,
    sep: str = "_",
    glue: str | None = None,
    sort: bool = False,
    by_name: bool = False,
    summary: str | None = None,
    context: Context = None,
) -> pd.DataFrame:
    """One column for each value of `names_from`, as in tidyr.

    Parameters
    ----------
    data : DataFrame
        It is not changed.
    names_from : str or list of str
        The columns of the new names: a selection, as for `select`, or their names.
    values_from : str or list of str
        The columns of the values. With several, their names start the new ones.
    prefix : str
        Put before each value of `names_from`.
    fill : scalar or dict, optional
        For the cells that have no row, or one such value for each of `values_from`.
    ids : str or list of str, optional
        The columns that identify the new rows. By default all the others.
    sep : str
        Between the parts of a new name.
    glue : str, optional
        The form of a new name, such as "{year}_{.value}".
    sort : bool
        Whether the new columns are in the order of `names_from`, or else as they first appear.
    by_name : bool
        Whether the columns for one value of `names_from` stand together.
    summary : str, optional
        An R expression in `.x` that gives one value for the rows of a cell.
    context : dict, optional
        Other values that the selections and the summary name.

    Returns
    -------
    DataFrame
        With new row labels.

    Examples
    --------
    >>> import panelform as pf
    >>> firms = pf.datasets.load("grunfeld")[["firm", "year", "inv"]]
    >>> list(pf.compat.r.pivot_wider(firms, "year", ["inv"], "y"))[:3]
    ['firm', 'y1935', 'y1936']
    """
    data = as_frame(data)
    keys, values = (names_of(data, columns, context) for columns in (names_from, values_from))
    kept = list(data.columns) if ids is None else names_of(data, ids, context)
    kept = [name for name in kept if name not in (*keys, *values)]
    if summary is not None:
        own = {**(context or {}), "cells": values}
        data = summarise(
            data, f"across(.env$cells, {summary})", by=[*kept, *keys], context=own, sort=False
        )
    rows, places = codes_of(data, kept, sort=False), codes_of(data, keys, sort)
    if pd.Index(rows * (places.max(initial=0) + 1) + places).has_duplicates:
        raise DataError(f"Several rows have the same {listing([*kept, *keys])}.")
    firsts = first_rows(places)
    heads = data[keys].take(firsts)
    labels = pd.DataFrame({key: as_text(vector(heads, key)).fillna("NA") for key in keys})
    rows_of = np.split(np.argsort(places, kind="stable"), np.bincount(places).cumsum())
    cells = [(value, place) for value in values for place in range(len(labels))]
    wide, new = rows_at(data[kept], first_rows(rows)), []
    vectors, fields = {value: vector(data, value) for value in values}, labels.to_dict("records")
    for value, place in sorted(cells, key=lambda cell: cell[1]) if by_name else cells:
        name = prefix + sep.join(fields[place].values())
        name = f"{value}{sep}{name}" if len(values) > 1 else name
        name = name if glue is None else glued(glue, {**fields[place], ".value": value})
        origins = np.full(len(wide), -1)
        origins[rows[rows_of[place]]] = rows_of[place]
        column = taken(vectors[value], origins)
        filler = fill.get(value) if isinstance(fill, Mapping) else fill
        new.append((name, filled_where(column, origins < 0, filler)))
    return beside(wide, new)


def filled_where(x: pd.Series, where: Any, filler: Any) -> pd.Series:
    if filler is None or not np.any(where):
        return x
    if isinstance(x.dtype, pd.CategoricalDtype) and filler in x.cat.categories:
        return x.mask(where, filler)
    values, fillers = common([x, like(filler, x)])
    return values.mask(where, fillers)


def lengthened(
    data: pd.DataFrame,
    columns: Sequence[str],
    keys: pd.DataFrame,
    targets: Sequence[str],
    by_column: bool,
) -> pd.DataFrame:
    """For each of `columns`, a row of `keys` tells its new rows, and `targets` its new column."""
    codes = codes_of(keys, keys.columns, sort=False)
    repeats = pd.Series(codes).groupby([codes, np.array(targets, dtype=object)]).cumcount()
    blocks = pd.factorize(codes * len(codes) + repeats.to_numpy())[0]
    n_blocks, cells = blocks.max() + 1, np.arange(len(data) * (blocks.max() + 1))
    if by_column:
        places, rows = np.divmod(cells, max(len(data), 1))
    else:
        rows, places = np.divmod(cells, n_blocks)
    new = [(name, vector(keys, name).take(first_rows(blocks)[places])) for name in keys.columns]
    for target in dict.fromkeys(targets):
        own = [k for k, name in enumerate(targets) if name == target]
        values = pd.concat(common([vector(data, columns[k]) for k in own]), ignore_index=True)
        starts = np.full(n_blocks, -len(data) - 1)
        starts[blocks[own]] = np.arange(len(own)) * len(data)
        new.append((target, values.reindex(starts[places] + rows)))
    return beside(rows_at(data.drop(columns=list(columns)), rows), new)


def split_text(whole: str, sep: str, most: int | None = None) -> list[str]:
    """The pieces between the matches of a pattern; the last of `most` has all that remains."""
    spans = [
        found.span()
        for found in regex(sep).finditer(whole)
        if found[0] or 0 < found.start() < len(whole)
    ]
    edges = [0, *(edge for span in spans[: most and most - 1] for edge in span), len(whole)]
    return [whole[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True)]


def separated(
    x: pd.Series, sep: Separator, count: int, merges: bool = False, fills_left: bool = False
) -> list[pd.Series]:
    """`count` pieces of each text. Those that it lacks are missing."""

    def pieces(whole: str) -> list[Any]:
        if isinstance(sep, str):
            found: list[Any] = split_text(whole, sep, count if merges else None)
        else:
            found = [whole[start:end] for start, end in pairwise([0, *map(int, sep), None])]
        lacking = [None] * (count - len(found))
        return (lacking + found if fills_left else found + lacking)[:count]

    return _pieces(x, pieces, count)


def extracted(x: pd.Series, pattern: str, count: int) -> list[pd.Series]:
    """What each group of a pattern matches."""
    compiled = regex(pattern)
    if compiled.groups != count:
        raise DataError(f"The pattern {pattern!r} needs {count} groups; it has {compiled.groups}.")
    lacking = [None] * count
    return _pieces(
        x, lambda y: found.groups("") if (found := compiled.search(y)) else lacking, count
    )


def _pieces(x: pd.Series, function: Any, count: int) -> list[pd.Series]:
    codes, texts = pd.factorize(as_text(x))
    table = np.array([*map(function, texts), [None] * count], dtype=object)
    return [pd.Series(table[codes, place], dtype=object) for place in range(count)]
