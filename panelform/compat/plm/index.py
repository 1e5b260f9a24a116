"""plm's `data` and `index` arguments, and `pdata_frame`."""

import numbers
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import panelform.compat.native as native
from panelform import datasets
from panelform.compat.arguments import r_arguments
from panelform.errors import DataError, counted, did_you_mean, listing, warn


class Indexed(NamedTuple):
    """The caller's rows, in their order and under their labels, with the index among the names."""

    frame: pd.DataFrame
    unit: str
    time: str
    group: str | None = None

    @property
    def names(self) -> list[str]:
        return [self.unit, self.time] + ([] if self.group is None else [self.group])

    def column(self, name: str) -> pd.Series:
        if name in self.frame.columns:
            return self.frame[name]
        return pd.Series(self.frame.index.get_level_values(name), self.frame.index)


def read_index(data: Any, index: Any = None) -> Indexed:
    """`index` is None (a MultiIndex, else the first two columns), the unit's column, a list of
    unit, period and perhaps group, or the number of units of a balanced panel sorted by unit."""
    frame, usual = _frame(data)
    if isinstance(index, Mapping):  # R's c(id = "a", group = "c"), which heeds only the name group
        indexed = read_index(data, [name for role, name in index.items() if role != "group"])
        if index.get("group") is None:
            return indexed
        frame, index = indexed.frame, [indexed.unit, indexed.time, index["group"]]
    given = list(index) if isinstance(index, list | tuple | pd.Index) else [index]
    if index is None or not given:
        if frame.index.nlevels > 1 and None in frame.index.names:
            frame = frame.rename_axis(["id", "time", "group"][: frame.index.nlevels])
        given = usual or list(frame.index.names if frame.index.nlevels > 1 else frame.columns[:2])
    elif len(given) == 1 and isinstance(given[0], numbers.Real):
        return _by_count(frame, given[0])
    if not 1 <= len(given) <= 3 or not all(isinstance(name, str) for name in given):
        raise DataError(
            'index= takes up to three column names, as ["firm", "year"], or the number of units '
            f"of a balanced panel; received {listing(map(repr, given)) or 'no column'}."
        )
    known = [*frame.columns, *filter(None, frame.index.names)]
    for name in given:
        if name not in known:
            raise DataError(f"index=: the data has no column {name!r}.{did_you_mean(name, known)}")
        if list(frame.columns).count(name) > 1 or given.count(name) > 1:
            raise DataError(f"index=: {name!r} must name one column, once.")
    if len(given) > 1:
        return Indexed(frame, *given)
    unit = Indexed(frame, given[0], "").column(given[0])
    order = unit.groupby(pd.factorize(unit)[0]).cumcount().to_numpy() + 1
    time = "time" if given[0] != "time" else "period"
    return Indexed(_with_columns(frame, {time: order}), given[0], time)


@r_arguments
def pdata_frame(
    x: Any,
    index: Any = None,
    drop_index: bool = False,
    row_names: bool = True,
    stringsAsFactors: bool = False,
    replace_non_finite: bool = False,
    drop_NA_series: bool = False,
    drop_const_series: bool = False,
    drop_unused_levels: bool = False,
) -> pd.DataFrame:
    """The data under a MultiIndex of unit and period, which every function here reads.

    Parameters
    ----------
    x : DataFrame, path or name
        The panel, or a bundled data set's name.
    index : str, list or int, optional
        The unit's and the period's columns, or the number of units. By default the first two
        columns.
    drop_index : bool
        Whether to remove the index from the columns.
    row_names : bool
        Ignored: the MultiIndex is what holds the index.
    stringsAsFactors : bool
        Whether text becomes categorical.
    replace_non_finite : bool
        Whether infinities become missing.
    drop_NA_series, drop_const_series, drop_unused_levels : bool
        Whether to drop empty columns, constant columns and unused categories.

    Returns
    -------
    DataFrame
        A sorted copy.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> panel = plm.pdata_frame("grunfeld")
    >>> list(panel.index.names)
    ['firm', 'year']
    """
    indexed = read_index(x, index)
    keys = [indexed.column(name).array for name in indexed.names]
    labels = pd.MultiIndex.from_arrays(keys, names=indexed.names)
    if labels.has_duplicates:
        warn(f"The index repeats {listing(labels[labels.duplicated()].unique())}.")
    if any(pd.isna(key).any() for key in keys):
        warn("The index has missing values; drop those rows before fitting.")
    frame = indexed.frame.set_axis(labels).copy()
    for name in [name for name in frame.columns if name not in indexed.names]:
        column = frame[name]
        if replace_non_finite and pd.api.types.is_float_dtype(column):
            column = column.replace([np.inf, -np.inf], np.nan)
        if stringsAsFactors and pd.api.types.infer_dtype(column) == "string":
            column = column.astype("category")
        if drop_unused_levels and isinstance(column.dtype, pd.CategoricalDtype):
            column = column.cat.remove_unused_categories()
        frame[name] = column
        if (drop_NA_series and column.isna().all()) or (drop_const_series and column.nunique() < 2):
            warn(f"The column {name!r} is {'constant' if column.count() else 'empty'}: dropped.")
            del frame[name]
    if drop_index:
        frame = frame.drop(columns=indexed.names, errors="ignore")
    return frame.sort_index(level=[2, 0, 1] if indexed.group else [0, 1], kind="stable")


def _frame(data: Any) -> tuple[pd.DataFrame, list[str]]:
    """The data as a DataFrame, and a bundled data set's own index."""
    if isinstance(data, str) and not os.path.isfile(data) and data.isidentifier():
        return datasets.load(data), list(datasets.info(data).index)
    if isinstance(data, str | os.PathLike):
        return native.read(data), []
    if not isinstance(data, pd.DataFrame) and hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            "data= takes a DataFrame, a path or a bundled data set's name; received "
            f"{type(data).__name__}."
        )
    if data.columns.nlevels == 1 and not all(isinstance(name, str) for name in data.columns):
        data = data.rename(columns=str)
    return data, []


def _by_count(frame: pd.DataFrame, n_units: Any) -> Indexed:
    if isinstance(n_units, bool) or not n_units >= 1 or n_units % 1 or len(frame) % n_units:
        raise DataError(
            f"index={n_units!r} is read as the number of units of a balanced panel, but "
            f"{counted(len(frame), 'row')} do not divide by it. Name the unit's column instead."
        )
    unit, time = np.divmod(np.arange(len(frame)), max(len(frame) // int(n_units), 1))
    return Indexed(_with_columns(frame, {"id": unit + 1, "time": time + 1}), "id", "time")


def _with_columns(frame: pd.DataFrame, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    for name, values in columns.items():
        if name in frame.columns and frame[name].tolist() != values.tolist():
            warn(f"As in plm, the fit replaces the column {name!r} by the index that it generates.")
        frame[name] = values
    return frame
