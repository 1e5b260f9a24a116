"""xtdml's data object: the roles of the columns, and the transform of the covariates."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.arguments import r_arguments
from panelform.errors import DataError, ModelError, check_choice, did_you_mean, listing, warn
from panelform.formula import quoted

APPROACHES = {"fd-exact": "fd_exact", "wg-approx": "wg_approx"}
APPROACHES |= {"cre": "cre_normal", "pooled": "pooled"}


@dataclass(frozen=True, eq=False, repr=False)
class XtdmlData:
    data: pd.DataFrame
    x_cols: tuple[str, ...]
    y_col: str
    d_cols: tuple[str, ...]
    panel_id: str
    time_id: str
    cluster_cols: tuple[str, ...]
    approach: str
    transformX: str

    @property
    def call(self) -> dict[str, Any]:
        """The arguments of `pf.fit` that the data object settles."""
        terms = " + ".join([*map(quoted, self.d_cols + self.x_cols), *self._powers_of_levels()])
        effects = "pooled" if self.approach == "pooled" else quoted(self.panel_id)
        by_unit = self.cluster_cols == (self.panel_id,)
        return {
            "formula": f"{quoted(self.y_col)} ~ {terms} | {effects}",
            "data": self.data,
            "model": "plpr",
            "index": (self.panel_id, self.time_id),
            "periods": "rows",
            "approach": APPROACHES[self.approach],
            "treatment": list(self.d_cols),
            "vcov": "cluster" if by_unit else "~" + " + ".join(map(quoted, self.cluster_cols)),
        }

    def _powers_of_levels(self) -> list[str]:
        """Under "wg-approx" the polynomials are taken before the means are removed."""
        if (self.approach, self.transformX) != ("wg-approx", "poly"):
            return []
        names = list(map(quoted, self.x_cols))
        products = [f"I({a} * {b})" for a, b in combinations_with_replacement(names, 2)]
        return [*products, *(f"I({name}^3)" for name in names)]

    def prepared(self, learner: Any) -> Any:
        """The learner behind `transformX`. A built-in one, by name, prepares its own inputs."""
        if self.transformX == "no" or self._powers_of_levels() or not hasattr(learner, "fit"):
            return learner
        from sklearn.pipeline import Pipeline
        from sklearn.preprocessing import FunctionTransformer, MinMaxScaler

        step = MinMaxScaler()
        if self.transformX == "poly":
            n_blocks = 2 if self.approach in ("fd-exact", "cre") else 1
            step = FunctionTransformer(polynomials, kw_args={"n_blocks": n_blocks})
        return Pipeline([("transformX", step), ("learner", learner)])

    def __repr__(self) -> str:
        return (
            f"xtdml data: {self.call['formula']}\napproach {self.approach}, transformX "
            f"{self.transformX}, clustered by {listing(self.cluster_cols)}, {len(self.data):,} rows"
        )


def polynomials(x: np.ndarray, n_blocks: int) -> np.ndarray:
    """Adds pairwise products and cubes, for the covariates and for their lags or means apart."""
    width = x.shape[1] // n_blocks  # a column left over is the treatment's mean
    left, right = np.triu_indices(width)
    blocks = np.split(x[:, : width * n_blocks], n_blocks, axis=1)
    return np.hstack([x, *(np.hstack([b[:, left] * b[:, right], b**3]) for b in blocks)])


@r_arguments
def xtdml_data_from_data_frame(
    df: Any,
    x_cols: Any = None,
    y_col: Any = None,
    d_cols: Any = None,
    panel_id: Any = None,
    time_id: Any = None,
    cluster_cols: Any = None,
    approach: str | None = None,
    transformX: str | None = None,
) -> XtdmlData:
    """Name the roles of a panel's columns.

    Parameters
    ----------
    df : DataFrame
        The panel.
    x_cols : list of str, optional
        The covariates; by default every column without another role.
    y_col, d_cols, panel_id : str
        The outcome, the treatment and the unit.
    time_id : str, optional
        The period. Without it, each unit's rows count as in time order.
    cluster_cols : str or list, optional
        By default the unit.
    approach : str, optional
        "fd-exact", "wg-approx", "cre" or "pooled".
    transformX : str, optional
        "no", "minmax" or "poly".

    Returns
    -------
    XtdmlData
        For `xtdml_plr`.

    Examples
    --------
    >>> from panelform.compat import xtdml
    >>> import panelform as pf
    >>> firms = pf.datasets.load("empluk")
    >>> data = xtdml.xtdml_data_from_data_frame(firms, ["capital"], "emp", "wage", "firm", "year")
    >>> data.approach
    'fd-exact'
    """
    approach = "fd-exact" if approach is None else approach
    transformX = "no" if transformX is None else transformX
    check_choice("approach", approach, tuple(APPROACHES))
    check_choice("transformX", transformX, ("no", "minmax", "poly"))
    df = df.to_pandas() if hasattr(df, "to_pandas") else df
    if not isinstance(df, pd.DataFrame):
        raise DataError(f"df must be a DataFrame; received {type(df).__name__}. See pf.read.")
    clusters = () if cluster_cols is None else _columns(df, "cluster_cols", cluster_cols)
    (unit,) = _columns(df, "panel_id", panel_id or clusters[:1], one=True)
    times = () if time_id is None else _columns(df, "time_id", time_id, one=True)
    outcome, d = _columns(df, "y_col", y_col, one=True), _columns(df, "d_cols", d_cols, one=True)
    if x_cols is None:
        x_cols = [name for name in df if name not in (unit, *times, *clusters, *outcome, *d)]
    x = _columns(df, "x_cols", x_cols)
    roles = pd.Index([unit, *outcome, *d, *x])
    if roles.has_duplicates:
        raise ModelError(
            f"{listing(roles[roles.duplicated()])} has two roles. A column can be only one of "
            "panel_id, y_col, d_cols and x_cols."
        )
    frame = df[list(dict.fromkeys([*roles, *times, *clusters]))].copy()
    if not times:
        times = ("row" + "_" * max(map(len, frame.columns)) if "row" in frame else "row",)
        frame[times[0]] = frame.groupby(unit, observed=True).cumcount().to_numpy()
    elif approach == "fd-exact":
        _warn_of_holes(frame, unit, times[0])
    if approach in ("wg-approx", "cre") and (frame[unit].value_counts() == 1).any():
        warn(
            "Some units have one row, and so no variation within. They are dropped here; xtdml "
            "keeps them, so its numbers differ a little."
        )
    if len(clusters) > 1 or (
        clusters and (frame.groupby(unit, observed=True)[clusters[0]].nunique() > 1).any()
    ):
        warn(
            "xtdml draws its folds over these clusters, which split units. Here folds keep units "
            "whole and only the errors use the clusters, so the numbers differ."
        )
    return XtdmlData(
        frame, x, outcome[0], d, unit, times[0], clusters or (unit,), approach, transformX
    )


def _columns(df: pd.DataFrame, argument: str, given: Any, one: bool = False) -> tuple[str, ...]:
    names = tuple(given) if pd.api.types.is_list_like(given) else (given,)
    if not names or (one and len(names) > 1) or not all(isinstance(name, str) for name in names):
        wanted = "one column's name" if one else "a list of columns' names"
        raise ModelError(f"{argument}= takes {wanted}; received {given!r}.")
    for name in names:
        if name not in df.columns:
            hint = did_you_mean(name, df.columns)
            raise DataError(f"{argument}= names {name!r}, which is no column of df.{hint}")
    return names


def _warn_of_holes(frame: pd.DataFrame, unit: str, time: str) -> None:
    if frame[time].dtype.kind not in "iufM":  # text may sort otherwise than time runs
        return
    places = frame[time].rank(method="dense").groupby(frame[unit].to_numpy())
    if (places.max() - places.min() >= places.count()).any():
        warn(
            "Some units skip periods. As in xtdml, differences are taken between neighbouring "
            "rows, across the holes; pf.fit('y ~ d + x | fd', model='plpr') leaves those out."
        )
