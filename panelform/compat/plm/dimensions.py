"""The shape of a panel, or of the rows that a fit used."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

import panelform.compat.native as native
from panelform.compat.arguments import r_arguments
from panelform.compat.plm.index import read_index
from panelform.errors import DataError, counted


class Sizes(NamedTuple):
    n: int
    T: int
    N: int


class Counts(NamedTuple):
    Ti: pd.Series  # rows of each unit
    nt: pd.Series  # rows of each period


@dataclass(frozen=True, eq=False, repr=False)
class Dimensions:
    """R's `pdim(x)$nT$n` is `pdim(x).nT.n`, or `pdim(x).n` for short."""

    nT: Sizes
    Tint: Counts
    balanced: bool

    n = property(lambda self: self.nT.n, doc="The number of units.")
    T = property(lambda self: self.nT.T, doc="The number of periods.")
    N = property(lambda self: self.nT.N, doc="The number of rows.")

    def __repr__(self) -> str:
        least, most = self.Tint.Ti.min(), self.Tint.Ti.max()
        lengths = str(most) if least == most else f"{least}-{most}"
        kind = "Balanced" if self.balanced else "Unbalanced"
        return f"{kind} Panel: n = {self.n}, T = {lengths}, N = {self.N}"


@r_arguments
def pdim(x: Any, index: Any = None) -> Dimensions:
    """The numbers of units, periods and rows of the data, or of the rows that a fit used.

    Parameters
    ----------
    x : DataFrame or Result
        The data, or a fit.
    index : str, list or int, optional
        The unit's and the period's columns, or the number of units. By default the first two
        columns.

    Returns
    -------
    Dimensions
        With `n`, `T`, `N` and `balanced`.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> plm.pdim("grunfeld")
    Balanced Panel: n = 10, T = 20, N = 200
    """
    shape = _described(x, index)
    return Dimensions(
        Sizes(shape.n_units, shape.n_periods, int(shape.unit_counts.sum())),
        Counts(shape.unit_counts, shape.period_counts),
        shape.balanced,
    )


@r_arguments
def punbalancedness(x: Any, index: Any = None) -> pd.Series:
    """Ahrens and Pincus's gamma and nu, which are 1 when every unit has as many rows.

    Parameters
    ----------
    x : DataFrame or Result
        The data, or a fit.
    index : str, list or int, optional
        The unit's and the period's columns, or the number of units. By default the first two
        columns.

    Returns
    -------
    Series
        gamma and nu.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> plm.punbalancedness("empluk").round(3).tolist()
    [0.993, 0.992]
    """
    return pd.Series(_described(x, index).evenness)


def _described(x: Any, index: Any) -> Any:
    if isinstance(x, native.Result):
        rows = x.as_in_plm.index if hasattr(x, "as_in_plm") else _rows_used(x)
    else:
        indexed = read_index(x.to_frame("value") if isinstance(x, pd.Series) else x, index)
        rows = pd.DataFrame({name: indexed.column(name).array for name in indexed.names})
    shape = native.describe(rows.iloc[:, :2].reset_index(drop=True), tuple(rows.columns[:2]))
    if shape.n_duplicates:
        raise DataError(
            f"The index ({shape.unit}, {shape.time}) does not tell the rows apart: "
            f"{counted(shape.n_duplicates, 'row')} duplicate an earlier one. Name it with index=."
        )
    return shape


def _rows_used(x: Any) -> pd.DataFrame:
    holder = x.design.source if x.model_name == "gmm" else x.design  # pgmm counts every row
    known = (holder.unit.codes >= 0) & (holder.time.codes >= 0)
    return pd.DataFrame({f.name: f.levels[f.codes[known]] for f in (holder.unit, holder.time)})
