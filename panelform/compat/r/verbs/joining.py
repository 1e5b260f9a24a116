"""Two frames side by side, matched by their keys as dplyr and R's merge match them."""

import operator
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.evaluation import read
from panelform.compat.r.expressions.grouped import places_in
from panelform.compat.r.expressions.selection import existing
from panelform.compat.r.expressions.vectors import (
    as_text,
    common,
    comparable,
    kind,
    ranks,
    to_column,
)
from panelform.compat.r.verbs.frame_parts import (
    as_frame,
    check_size,
    combined,
    distinct,
    ranked,
    rows_at,
    table_order,
    with_names,
)
from panelform.compat.r.verbs.reshaping import with_levels_of
from panelform.errors import DataError, FormulaError, check_choice
from panelform.rtext.tree import Call, Name, Operation

Keys = Sequence[str] | Mapping[str, str] | None
JOINS = ("left", "inner", "right", "full", "semi", "anti", "cross")
_TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def join(
    x: pd.DataFrame,
    y: pd.DataFrame,
    how: str = "left",
    by: Keys = None,
    suffix: Sequence[str] = (".x", ".y"),
    sort: bool = False,
    *,
    where: Sequence[str] = (),
    multiple: str = "all",
    keep: bool = False,
    match_missing: bool = True,
) -> pd.DataFrame:
    """Join two frames as dplyr does, where missing keys match each other.

    Parameters
    ----------
    x, y : DataFrame
        They are not changed.
    how : {"left", "inner", "right", "full", "semi", "anti", "cross"}
        Which rows to keep.
    by : list or dict, optional
        The keys, or a dict from those of `x` to those of `y`. By default the shared columns.
    suffix : pair of str
        For the other columns that both have.
    sort : bool
        Whether the keys come first and order the rows, as after data.table's `merge`.
    where : list of str
        Inequalities between a column of `x` and one of `y`, such as `year >= start` or
        `closest(year >= start)`.
    multiple : {"all", "first", "last"}
        Which of its matches a row of `x` takes.
    keep : bool
        Whether the keys of `y` stay too.
    match_missing : bool
        Whether a missing key matches another.

    Returns
    -------
    DataFrame
        With new row labels.

    Examples
    --------
    >>> import panelform as pf
    >>> firms = pf.datasets.load("grunfeld")
    >>> list(pf.compat.r.join(firms, firms[["firm", "year", "inv"]], by=["firm", "year"]))
    ['firm', 'year', 'inv.x', 'value', 'capital', 'inv.y']
    """
    check_choice("how", how, JOINS)
    check_choice("multiple", multiple, ("all", "first", "last"))
    x, y = as_frame(x).reset_index(drop=True), as_frame(y).reset_index(drop=True)
    keys = _keys(x, y, [] if how == "cross" or (where and not by) else by)
    if not (keys or where or how == "cross"):
        raise DataError("The two frames share no column to join by.")
    mine, theirs = key_codes(x, y, keys)
    if not match_missing:
        is_missing = y[list(keys.values())].isna().any(axis=1)
        theirs = np.where(is_missing, len(x) + len(y), theirs)  # a code that no key has
    if how in ("semi", "anti") and not where:
        return x[np.isin(mine, theirs) == (how == "semi")]
    rows = _meeting(_pairs(mine, theirs), x, y, where)
    if how in ("semi", "anti"):
        return x[x.index.isin(rows["x"]) == (how == "semi")]
    if multiple != "all":
        rows = rows.drop_duplicates("x", keep=multiple)
    rows = _with_unmatched(rows, how, np.arange(len(x)), np.arange(len(y)))
    rows = rows.iloc[np.argsort(np.where(rows["x"] < 0, len(x), rows["x"]), kind="stable")]
    joined = _side_by_side(x, y, rows, {} if keep else keys, suffix, sort)
    return rows_at(joined, table_order(joined, list(keys))) if sort and not keep else joined


def merge(
    x: pd.DataFrame,
    y: pd.DataFrame,
    how: str = "inner",
    by: Keys = None,
    suffix: Sequence[str] = (".x", ".y"),
    sort: bool = True,
) -> pd.DataFrame:
    """Join two frames as R's `merge` does, with the keys first and the rows in R's order.

    Parameters
    ----------
    x, y : DataFrame
        They are not changed.
    how : {"inner", "left", "right", "full"}
        Which rows to keep.
    by, suffix : optional
        As for `join`. Without any key, each row of `x` is paired with each of `y`.
    sort : bool
        Whether the keys order the rows. As in R, rows with the same keys may change places.

    Returns
    -------
    DataFrame
        With new row labels.

    Examples
    --------
    >>> import panelform as pf
    >>> firms = pf.datasets.load("grunfeld")
    >>> pf.compat.r.merge(firms, firms[["year", "firm"]], by=["year", "firm"]).iloc[1, :2].tolist()
    [1935, 10]
    """
    check_choice("how", how, JOINS[:4])
    x, y = as_frame(x).reset_index(drop=True), as_frame(y).reset_index(drop=True)
    keys = _keys(x, y, by)
    mine, theirs = key_codes(x, y, keys, as_pasted=len(keys) > 1)
    if not keys:
        pairs = _pairs(theirs, mine).set_axis(["y", "x"], axis=1)
        return _side_by_side(x, y, pairs, keys, suffix, True)
    shared = pd.Index(pd.unique(mine[np.isin(mine, theirs)]))
    left, right = (_shell_order(shared.get_indexer(codes)) for codes in (mine, theirs))
    found = _pairs(mine[left], theirs[right])
    rows = pd.DataFrame({"x": left[found["x"]], "y": right[found["y"]]})
    rows = _with_unmatched(rows, how, left, right)
    joined = _side_by_side(x, y, rows, keys, suffix, True)
    if not sort:
        return joined
    is_matched = len(rows) == len(found)  # whatever `how` says
    order = [_merge_ranks(joined[name], is_matched, len(keys) > 1) for name in keys]
    return rows_at(joined, np.lexsort(order[::-1]))


def _merge_ranks(key: pd.Series, is_matched: bool, has_others: bool) -> np.ndarray:
    """Where every row has a match, R sorts a factor, and several keys pasted together, as text."""
    places, values = distinct(key)
    if is_matched and has_others:
        values = as_text(values).fillna("NA")
    elif is_matched and kind(values) == "factor":
        values = as_text(values)
    return ranked(values)[places]


def key_codes(
    x: pd.DataFrame, y: pd.DataFrame, keys: dict[str, str], as_pasted: bool = False
) -> list[np.ndarray]:
    """For the rows of each frame, numbers from 0 that are equal where the keys are.

    merge() pastes several keys together, so that fractions need agree in only 15 digits.
    """
    codes = []
    for pair in keys.items():
        places, values = _stacked(x, y, *pair)
        values = as_text(values) if as_pasted and values.dtype == float else values
        codes.append(pd.factorize(values, use_na_sentinel=False)[0][places])
    return np.split(combined(codes, len(x) + len(y), sort=False), [len(x)])


def _keys(x: pd.DataFrame, y: pd.DataFrame, by: Keys) -> dict[str, str]:
    by = [name for name in x.columns if name in y.columns] if by is None else by
    if isinstance(by, Mapping):
        return dict(by)
    return {name: name for name in ([by] if isinstance(by, str) else by)}


def _stacked(
    x: pd.DataFrame, y: pd.DataFrame, left: str, right: str
) -> tuple[np.ndarray, pd.Series]:
    """As `distinct`, of a key of x and then one of y, made of one kind. Values may repeat."""
    (mine, first), (theirs, second) = (
        distinct(x[existing(x, left)]),
        distinct(y[existing(y, right)]),
    )
    pair = [first, second]
    are_factors = {kind(side) for side in pair} == {"factor"}
    are_alike = are_factors and len({side.cat.categories.dtype.kind in "if" for side in pair}) == 1
    values = pd.concat(common(pair) if are_alike else comparable(*pair), ignore_index=True)
    return np.append(mine, theirs + len(first)), values


def _pairs(mine: np.ndarray, theirs: np.ndarray) -> pd.DataFrame:
    """The places `x` and `y` with equal codes, in the order of `x` and then of `y`."""
    sizes = np.bincount(theirs, minlength=mine.max(initial=0) + 1)
    starts, counts = (sizes.cumsum() - sizes)[mine], sizes[mine]
    check_size(counts.sum())
    places = np.repeat(np.arange(len(mine)), counts)
    order = _stable_order(theirs)
    return pd.DataFrame({"x": places, "y": order[starts[places] + places_in(counts)]})


def _stable_order(codes: np.ndarray) -> np.ndarray:
    """As a stable argsort of small whole numbers, but several times as fast."""
    return np.sort(codes * len(codes) + np.arange(len(codes))) % max(len(codes), 1)


def _meeting(
    rows: pd.DataFrame, x: pd.DataFrame, y: pd.DataFrame, conditions: Sequence[str]
) -> pd.DataFrame:
    """The pairs for which the inequalities hold, and of those the closest where it is asked."""
    distances = []
    for node in map(read, conditions):
        test = node.values[0] if isinstance(node, Call) and node.values else node
        sides = test.operands if isinstance(test, Operation) and test.operator in _TESTS else ()
        names = [side.name for side in sides if isinstance(side, Name)]
        if len(names) != 2 or not isinstance(test, Operation):
            raise FormulaError(f"A join takes an inequality between two columns; received {node}.")
        places, values = _stacked(x, y, *names)
        order = ranks(values).fillna(0).to_numpy()[places]
        left, right = order[rows["x"]], order[len(x) + rows["y"]]
        if test is not node:
            distances.append(pd.Series(abs(left - right), rows.index))
        rows = rows[_TESTS[test.operator](left, right) & ((left == 0) == (right == 0))]  # 0 is NA
    for distance in (whole[rows.index] for whole in distances):
        rows = rows[distance == distance.groupby(rows["x"]).transform("min")]
    return rows


def _with_unmatched(rows: pd.DataFrame, how: str, x: np.ndarray, y: np.ndarray) -> pd.DataFrame:
    """After the pairs, the other rows that the join keeps, each paired with -1."""
    parts = [rows]
    if how in ("left", "full"):
        parts.append(pd.DataFrame({"x": x[~np.isin(x, rows["x"])], "y": -1}))
    if how in ("right", "full"):
        parts.append(pd.DataFrame({"x": -1, "y": y[~np.isin(y, rows["y"])]}))
    return pd.concat(parts, ignore_index=True)


def _shell_order(codes: np.ndarray) -> np.ndarray:
    """The order that Shell's sort with the gaps 1, 4, 13, ... leaves, ties included.

    R's merge leaves rows with equal keys so, and a later lag() or first() depends on it.
    """
    gaps, order = [1], np.arange(len(codes))
    while gaps[-1] <= len(codes) // 9:
        gaps.append(3 * gaps[-1] + 1)
    for gap in reversed(gaps):  # each column of the table is one chain; its padding stays last
        n_padding = -len(codes) % gap
        table = np.append(codes[order], np.full(n_padding, codes.max(initial=0) + 1)).reshape(
            -1, gap
        )
        steps = np.arange(len(table))[:, None]
        steps = np.sort(table * len(table) + steps, axis=0) % max(len(table), 1)
        order = order[(steps * gap + np.arange(gap)).ravel()[: len(codes)]]
    return order


def _joined_key(
    x: pd.DataFrame, y: pd.DataFrame, left: str, right: str, rows: pd.DataFrame, is_merge: bool
) -> pd.Series:
    """The key of x, or that of y where x has no row. In merge() a factor gains new levels."""
    places, values = _stacked(x, y, left, right)
    key = values.take(places[np.where(rows["x"] < 0, rows["y"] + len(x), rows["x"])])
    if is_merge and kind(x[left]) == "factor" and kind(key) == "text":
        return with_levels_of(x[left], key)
    return to_column(key)


def _side_by_side(
    x: pd.DataFrame,
    y: pd.DataFrame,
    rows: pd.DataFrame,
    keys: dict[str, str],
    suffix: Sequence[str],
    keys_first: bool,
) -> pd.DataFrame:
    left, right = rows_at(x, rows["x"]), rows_at(y.drop(columns=list(keys.values())), rows["y"])
    for name, other in keys.items():
        is_converted = kind(x[name]) == "factor" and kind(y[other]) in ("factor", "text")
        if (rows["x"] < 0).any() or (is_converted and not keys_first):
            left[name] = _joined_key(x, y, name, other, rows, keys_first).array
    if keys_first:
        left = left[list(dict.fromkeys([*keys, *left.columns]))]
    own = [name for name in left.columns if name not in keys]
    renamed = dict(zip(own, _suffixed(own, [*keys, *right.columns], suffix[0]), strict=True))
    names = [renamed.get(name, name) for name in left.columns]
    names += _suffixed(list(right.columns), list(left.columns), suffix[1])
    return with_names(pd.concat([left, right], axis=1), names)


def _suffixed(names: list[str], others: list[str], suffix: str) -> list[str]:
    """A name gains the suffix until no column of the other frame, or earlier one, has it."""
    taken, found = set(others), []
    for name in names:
        while suffix and name in taken:
            name += suffix
        taken.add(name)
        found.append(name)
    return found
