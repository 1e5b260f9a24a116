"""The covariances of sandwich, multiwayvcov and clubSandwich, each with its package's factors."""

from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.arguments import choose, r_arguments
from panelform.compat.plm.fitting import check_fit
from panelform.compat.r.fits import autocorrelation
from panelform.compat.r.fits.scores import (
    Scores,
    columns_of,
    rows_by_group,
    sums,
    unit_and_period,
    warn_of_zero_weights,
)
from panelform.errors import DataError, ModelError, check_choice, listing, warn

WHITE_TYPES = ("HC3", "const", "HC", "HC0", "HC1", "HC2", "HC4", "HC4m", "HC5")
CLUB_TYPES = ("CR0", "CR1", "CR1p", "CR1S", "CR2", "CR3")
_MOST_PRODUCTS = 2e7  # clusters times coefficients squared, for Satterthwaite's degrees of freedom
_ZERO = 1e-12  # an eigenvalue of a cluster's block of the residual maker


def vcov(fit: Any, function: str, **options: Any) -> pd.DataFrame:
    """The covariance that one of R's functions gives for the fit.

    Parameters
    ----------
    fit : Result
        By least squares, instruments or maximum likelihood.
    function : str
        sandwich's "vcovHC", "vcovCL", "NeweyWest", "vcovHAC", "kernHAC", "vcovPL" or "vcovPC";
        multiwayvcov's "cluster.vcov"; clubSandwich's "vcovCR"; "quasi" for a quasi-family's
        Pearson dispersion; or "glm.nb" for a dispersion that is taken as known.
    **options
        That function's arguments, with _ for a dot. `cluster` and `order_by` take a column's name,
        or a vector for the rows of the data or of the fit; `cluster` also a list of those.

    Returns
    -------
    DataFrame
        With the coefficients' names on both sides.

    References
    ----------
    Zeileis, Köll and Graham (2020), Various versatile variances, Journal of Statistical Software
    95(1).

    Examples
    --------
    >>> import panelform as pf
    >>> fit = pf.fit("inv ~ value", "grunfeld")
    >>> matrix = pf.compat.r.vcov(fit, "vcovCL", cluster=["firm", "year"], type="HC0")
    >>> print(round(matrix.loc["value", "value"] ** 0.5, 4))
    0.0142
    """
    check_choice("function", function, tuple(_ESTIMATORS))
    scores = Scores.of(check_fit(fit, function), function)
    if function not in ("quasi", "glm.nb") and fit.call.ssc != "plm":
        warn_of_zero_weights(fit, function)
    found = r_arguments(_ESTIMATORS[function])(scores, **options)
    matrix, df = found if isinstance(found, tuple) else (found, {})
    frame = pd.DataFrame(matrix, list(fit.names), list(fit.names))
    if failed := [name for name in frame if not frame.loc[name, name] > 0]:
        warn(f"The variance of {listing(failed)} is not positive, so it has no standard error.")
    frame.attrs = {"description": f"as R's {function}", "df": df}  # for coeftest
    return frame


def _white(scores: Scores, type: str | None = None) -> np.ndarray:
    kind, n, k = choose("type", type, WHITE_TYPES), scores.n, scores.k
    if kind == "const":
        plain = scores.x / np.sqrt(scores.weights)[:, None]
        variance = scores.weights @ scores.resid**2 / (n - k)
        return scores.around(variance * plain.T @ plain)
    if kind in ("HC", "HC0", "HC1"):
        return scores.around(scores.values.T @ scores.values) * (
            n / (n - k) if kind == "HC1" else 1
        )
    relative = n * scores.leverages / k
    powers = {
        "HC2": 1,
        "HC3": 2,
        "HC4": np.minimum(relative, 4),
        "HC4m": np.minimum(relative, 1) + np.minimum(relative, 1.5),
        "HC5": np.minimum(relative, max(4, 0.7 * relative.max())) / 2,
    }
    left = 1 - scores.leverages
    if left.min() < 1e-10:
        raise DataError(f'{kind} is not defined, since a row has leverage 1. Use type="HC1".')
    return scores.around(scores.values.T @ (scores.values / (left ** powers[kind])[:, None]))


def _crossings(scores: Scores, given: list[Any]) -> Iterator[tuple[int, np.ndarray]]:
    """The groups of each term of Cameron, Gelbach and Miller's sum, with its sign."""
    ways = [scores.groups(column) for column in given] or [np.arange(scores.n)]
    for size in range(1, len(ways) + 1):
        for chosen in combinations(ways, size):
            groups = np.unique(np.column_stack(chosen), axis=0, return_inverse=True)[1].ravel()
            if not groups.max():
                raise DataError("Clustered errors need at least 2 clusters, but there is one.")
            yield (1 if size % 2 else -1), groups


def _clustered(
    scores: Scores,
    cluster: Any = None,
    type: str = "HC1",
    cadjust: bool = True,
    multi0: bool = False,
    fix: bool = False,
) -> np.ndarray:
    kind, given = choose("type", type, ("HC1", "HC", "HC0", "HC2", "HC3")), columns_of(cluster)
    terms, n = list(_crossings(scores, given)), scores.n
    factor, meat = (n - 1) / (n - scores.k) if kind == "HC1" else 1.0, np.zeros_like(scores.bread)
    for place, (sign, groups) in enumerate(terms):
        is_white = multi0 and 0 < place == len(terms) - 1
        groups = np.arange(n) if is_white else groups
        count = groups.max() + 1
        if place < len(given) and hasattr(column := scores.column(given[place]), "cat"):
            count = len(column.cat.categories)  # R counts a factor's unused levels too
        size = 1.0 if is_white else factor * (count / (count - 1) if cadjust else 1)
        if kind in ("HC2", "HC3"):
            size *= (count - 1) / count
        totals = _totals(scores, groups, {"HC2": -0.5, "HC3": -1.0}.get(kind, 0.0))
        meat += sign * size * totals.T @ totals
    return semidefinite(scores.around(meat)) if fix else scores.around(meat)


def _totals(scores: Scores, groups: np.ndarray, power: float = 0.0) -> np.ndarray:
    """Each group's sum of scores, with the residuals times that power of I - H."""
    if not power:
        return sums(scores.values, groups)
    if np.ptp(scores.weights) or scores.fit.model_name != "linear":
        raise ModelError("Clustered HC2 and HC3 are for least squares without weights here.")
    totals = []
    for rows in rows_by_group(groups):
        x = scores.x[rows]
        left = np.eye(len(rows)) - x @ scores.bread @ x.T
        totals.append(x.T @ _power(left, power) @ scores.resid[rows])
    return np.array(totals)


def _power(matrix: np.ndarray, power: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    kept = values > _ZERO
    return (vectors[:, kept] * values[kept] ** power) @ vectors[:, kept].T


def semidefinite(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values.clip(min=0)) @ vectors.T if values[0] < 0 else matrix


def _multiway(
    scores: Scores,
    cluster: Any,
    use_white: bool | None = None,
    df_correction: bool = True,
    force_posdef: bool = False,
) -> np.ndarray:
    terms, n = list(_crossings(scores, columns_of(cluster))), scores.n
    counts = [int(groups.max()) + 1 for _, groups in terms]
    if use_white is None:  # where every cell has a row
        use_white = len(terms) > 1 and counts[-1] == np.prod(counts[:-1], dtype=float)
    meat = np.zeros_like(scores.bread)
    for place, ((sign, groups), count) in enumerate(zip(terms, counts, strict=True)):
        is_white = use_white and place == len(terms) - 1
        totals = scores.values if is_white else _totals(scores, groups)
        size = count / (count - 1) * (n - 1) / (n - scores.k)
        meat += sign * (size if df_correction and not is_white else 1) * totals.T @ totals
    return semidefinite(scores.around(meat)) if force_posdef else scores.around(meat)


def _club(scores: Scores, cluster: Any, type: str) -> tuple[np.ndarray, dict[str, Any]]:
    """Pustejovsky and Tipton's (2018) estimators, for a working model of equal variances."""
    check_choice("type", type, CLUB_TYPES)
    if type in ("CR2", "CR3") and (scores.fit.design.effects or scores.fit.model_name != "linear"):
        raise ModelError(f"{type} is for least squares without absorbed effects here; see pf.CR2.")
    ((_, groups),) = _crossings(scores, [cluster])
    roots = np.sqrt(scores.weights / scores.weights.mean())[:, None]
    # In an orthonormal basis, so that rounding does not hide a cluster's own dummy from `_power`.
    basis, triangle = np.linalg.qr(scores.x)
    to_terms = np.linalg.inv(triangle).T
    plain, weighted = basis / roots, basis * roots  # the hat matrix is plain @ weighted.T
    spread, resid = weighted.T @ weighted, scores.resid / roots[:, 0]
    count, n, k = groups.max() + 1, scores.n, scores.k
    keeps_products = count * k**2 <= _MOST_PRODUCTS
    totals, squares, products = [], [], []
    for rows in rows_by_group(groups):
        x, loadings = plain[rows], weighted[rows]
        if type == "CR2":
            hat = x @ loadings.T
            loadings = _power(np.eye(len(x)) - hat - hat.T + x @ spread @ x.T, -0.5) @ loadings
        elif type == "CR3":
            loadings = np.linalg.solve(np.eye(len(x)) - loadings @ x.T, loadings)
        loadings = loadings @ to_terms
        totals.append(resid[rows] @ loadings)
        squares.append((loadings**2).sum(axis=0))
        products += [loadings.T @ np.hstack([x, weighted[rows]])] if keeps_products else []
    df: dict[str, Any] = {"naive-t": count - 1}
    if keeps_products:
        middle = np.block([[spread, -np.eye(k)], [-np.eye(k), np.zeros((k, k))]])
        pairs = zip(np.transpose(squares), np.swapaxes(products, 0, 1), strict=True)
        df["Satterthwaite"] = tuple(_satterthwaite(*pair, middle) for pair in pairs)
    sizes = {"CR1": count / (count - 1), "CR1p": count / (count - k) if count > k else np.nan}
    sizes["CR1S"] = sizes["CR1"] * (n - 1) / (n - k)
    return sizes.get(type, 1.0) * np.array(totals).T @ np.array(totals), df


def _satterthwaite(diagonal: np.ndarray, sides: np.ndarray, middle: np.ndarray) -> float:
    """tr(G)^2 / tr(G^2) for the clusters' G = diag(diagonal) + sides @ middle @ sides.T."""
    half = sides @ middle
    if len(sides) <= len(middle):  # as with the clusters' dummies, where the sum below cancels
        whole = np.diag(diagonal) + half @ sides.T
        return float(whole.trace() ** 2 / (whole**2).sum())
    own, small = (half * sides).sum(axis=1), sides.T @ half
    squared = diagonal @ diagonal + 2 * diagonal @ own + (small * small.T).sum()
    return float((diagonal.sum() + own.sum()) ** 2 / squared)


def _panel_corrected(
    scores: Scores, cluster: Any, order_by: Any = None, pairwise: bool = False
) -> np.ndarray:
    """Beck and Katz's, from each pair's common periods or from those that have every unit."""
    units, periods = unit_and_period(scores, cluster, order_by)
    resid, seen = np.zeros((2, periods.max() + 1, units.max() + 1))
    resid[periods, units], seen[periods, units] = scores.resid, 1.0
    if seen.sum() < scores.n:
        raise DataError("Panel-corrected errors need one row for each unit and period.")
    if not pairwise:
        resid, seen = (values[seen.all(axis=1)] for values in (resid, seen))
    if not (seen.T @ seen).all():
        way_out = "" if pairwise else " Try pairwise=True."
        raise DataError(f"Some units have no period in common to estimate from.{way_out}")
    across = resid.T @ resid / (seen.T @ seen)
    meat = np.zeros_like(scores.bread)
    for rows in rows_by_group(periods):
        meat += scores.x[rows].T @ across[np.ix_(units[rows], units[rows])] @ scores.x[rows]
    return scores.around(meat)


def _pearson(scores: Scores) -> np.ndarray:
    return scores.bread * (scores.resid @ scores.resid) / scores.fit.df_resid


_ESTIMATORS: dict[str, Callable[..., Any]] = {
    "vcovHC": _white,
    "vcovCL": _clustered,
    "cluster.vcov": _multiway,
    "vcovCR": _club,
    "vcovPC": _panel_corrected,
    "NeweyWest": autocorrelation.newey_west,
    "kernHAC": autocorrelation.andrews,
    "vcovHAC": lambda scores, prewhite=0, **given: autocorrelation.andrews(
        scores, prewhite=prewhite, **given
    ),
    "vcovPL": autocorrelation.driscoll_kraay,
    "quasi": _pearson,
    "glm.nb": lambda scores: scores.bread,
}
