"""The family of panel sandwiches in Millo (2017), under the conventions of R's plm.

Only the slopes count as parameters, and leverage is that of the transformed regressors.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from panelform.errors import check_choice
from panelform.inference.beck_katz import beck_katz_meat
from panelform.inference.least_squares import LeastSquares
from panelform.inference.leverage import inflation, leverage
from panelform.inference.meat import series_meat, within_unit_meat
from panelform.panel import Panel

KINDS = ("HC0", "HC1", "HC2", "HC3", "HC4", "sss")


def panel_robust(
    fit: LeastSquares,
    panel: Panel,
    *,
    by: str = "unit",
    structure: str = "cluster",
    kind: str = "HC0",
    lag_weights: Sequence[float] = (),
    n_lost: int = 0,
) -> np.ndarray:
    """The coefficients' covariance, with the rows grouped `by` "unit" or "time".

    Inside a group, `structure` allows any correlation ("cluster"), a variance for each row
    ("white") or one variance ("average"). `lag_weights` add the same between a group and those
    1, 2, ... before it. `n_lost` rows, lost to differencing, still count in HC1's divisor.
    """
    panel = _groups_as_time(panel, by)
    n_groups = panel.time.n_levels if structure == "cluster" else len(fit.y)
    resid, basis = _scaled_residuals(fit, kind, n_groups, n_lost), fit.basis()
    if structure == "cluster":
        meat = series_meat(panel.time.sums(basis, resid), panel.steps, lag_weights)
    elif structure == "white":
        meat = within_unit_meat(fit, resid, panel, lag_weights)[0]
    else:
        meat = _average_meat(basis, resid, panel, lag_weights)
    return fit.sandwich(meat)


def panel_corrected(
    fit: LeastSquares, panel: Panel, *, by: str = "time", kind: str = "HC0", diagonal: bool = False
) -> np.ndarray:
    """Beck and Katz's covariance: every group `by` "time" or "unit" shares one error covariance."""
    panel = _groups_as_time(panel, by)
    resid = _scaled_residuals(fit, kind, panel.time.n_levels)
    meat = beck_katz_meat(fit.basis(), resid, panel.unit, panel.time, diagonal)
    return fit.sandwich(meat)


def _groups_as_time(panel: Panel, by: str) -> Panel:
    unit, time = (panel.unit, panel.time) if by == "time" else (panel.time, panel.unit)
    return Panel(unit, time, np.arange(time.n_levels))


def _scaled_residuals(fit: LeastSquares, kind: str, n_groups: int, n_lost: int = 0) -> np.ndarray:
    check_choice("kind", kind, KINDS)
    n, k = fit.x.shape
    if kind == "HC0":
        return fit.resid
    if kind == "HC1":
        return fit.resid * np.sqrt(n / (n + n_lost - k))
    if kind == "sss":
        return fit.resid * np.sqrt(n_groups / max(n_groups - 1, 1) * (n - 1) / (n - k))
    hat = leverage(fit)
    power = np.minimum(4, n * hat / k) / 2 if kind == "HC4" else {"HC2": 0.5, "HC3": 1.0}[kind]
    return fit.resid * inflation(hat, power)


def _average_meat(
    basis: np.ndarray, resid: np.ndarray, panel: Panel, lag_weights: Sequence[float]
) -> np.ndarray:
    meat = np.zeros((basis.shape[1], basis.shape[1]))
    for lag, weight in enumerate([0.5, *lag_weights]):
        source = panel.shifted_rows(lag)
        rows = np.flatnonzero(source >= 0)
        groups, earlier = panel.time.take(rows), source[rows]
        average = groups.means(resid[rows] * resid[earlier])[groups.codes]
        cross = (basis[rows] * average[:, None]).T @ basis[earlier]
        meat += weight * (cross + cross.T)
    return meat
