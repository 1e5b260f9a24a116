"""A frame, or its summary statistics, as R's tables show them."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from panelform.compat.r.expressions.vectors import as_number, from_column, kind
from panelform.compat.r.fits.fit_terms import flat
from panelform.compat.r.output.table_terms import Patterns, in_turn, kept, matching
from panelform.errors import DataError, check_choice

SUMMARIES: dict[str, tuple[str, Callable[[pd.Series], Any]]] = {
    "n": ("N", lambda x: int(x.count())),
    "nmiss": ("Missing", lambda x: int(x.isna().sum())),
    "missing": ("Missing Pct.", lambda x: 100 * x.isna().mean()),
    "unique": ("Unique", lambda x: x.nunique(dropna=False)),
    "mean": ("Mean", pd.Series.mean),
    "sd": ("St. Dev.", pd.Series.std),
    "var": ("Var", pd.Series.var),
    "mad": ("MAD", lambda x: 1.4826 * (x - x.median()).abs().median()),
    "min": ("Min", lambda x: _quantile(x, 0)),
    "median": ("Median", lambda x: _quantile(x, 50)),
    "max": ("Max", lambda x: _quantile(x, 100)),
}
_CORRELATIONS = ("pearson", "spearman", "kendall")


def table_frame(
    data: Any,
    stats: Sequence[str] = (),
    *,
    columns: Sequence[str] = (),
    keep: Patterns = (),
    drop: Patterns = (),
    order: Patterns = (),
    labels: Sequence[str | None] = (),
    flip: bool = False,
) -> pd.DataFrame:
    """A frame for `pf.table`: the data as it is, or statistics of its numbers and logicals.

    Parameters
    ----------
    data : DataFrame, Series or list
        It is not changed.
    stats : list of str
        Of "n", "nmiss", "missing" (in percent), "unique", "mean", "sd", "var", "mad", "min",
        "median", "max" and percentiles such as "p25". Or "pearson", "spearman" or "kendall" alone,
        for the correlations.
    columns : list of str
        By default all.
    keep, drop, order : list of str or int
        Regular expressions on the columns' names, or places counted from 1.
    labels : list of str
        For the columns shown, in turn.
    flip : bool
        Whether rows and columns change places.

    Returns
    -------
    DataFrame
        With `stats`, a row for each variable.

    Examples
    --------
    >>> import panelform as pf
    >>> firms = pf.datasets.load("grunfeld")
    >>> pf.compat.r.table_frame(firms, ["n", "max"], keep=["inv"]).to_dict("index")
    {'inv': {'N': 200, 'Max': 1486.7}}
    """
    frame = _as_frame(data)
    if absent := [name for name in columns if name not in frame]:
        raise DataError(f"The data has no column {absent[0]!r}.")
    names = list(columns) or kept(list(frame.columns), flat(keep), flat(drop))
    vectors = {name: from_column(frame[name]) for name in names} if stats else {}
    names = [x for x in names if not stats or _has_numbers(vectors[x])]
    names = list(dict.fromkeys([*matching(flat(order), names), *names]))
    given = flat(labels)
    if not stats:
        given = given[1:] if len(given) > len(names) else given  # the first is the row names'
        shown = frame[names].set_axis(in_turn(names, given), axis=1)
    elif stats[0] in _CORRELATIONS:
        shown = pd.DataFrame({x: as_number(vectors[x]) for x in names}).corr(stats[0])
    else:
        summaries = dict(map(_summary, stats))
        rows = [[f(as_number(vectors[x])) for f in summaries.values()] for x in names]
        index = pd.Index(in_turn(names, given), dtype=object, name="Statistic")
        shown = pd.DataFrame(rows, index, list(summaries), dtype=object)
    return shown.T if flip else shown


def _as_frame(data: Any) -> pd.DataFrame:
    """A vector is one row."""
    if isinstance(data, pd.DataFrame):
        return data.rename(columns=str)
    vector = data if isinstance(data, pd.Series) else pd.Series(flat(data), dtype=object)
    return pd.DataFrame([vector.to_list()], columns=list(map(str, vector.index)))


def _has_numbers(x: pd.Series) -> bool:
    return kind(x) in ("number", "logical") and bool(x.notna().any())


def _summary(name: str) -> tuple[str, Callable[[pd.Series], Any]]:
    if name[:1] == "p" and name[1:].isdecimal() and int(name[1:]) <= 100:
        return f"Pctl({name[1:]})", lambda x: _quantile(x, int(name[1:]))
    check_choice("stats", name, tuple(SUMMARIES))
    return SUMMARIES[name]


def _quantile(x: pd.Series, percent: int) -> float:
    """A whole number, where it and the data are whole."""
    known = x.dropna()
    value = {0: known.min, 100: known.max}.get(percent, lambda: known.quantile(percent / 100))()
    return int(value) if value % 1 == 0 and (known % 1 == 0).all() else float(value)
