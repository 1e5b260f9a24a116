"""lmtest's tests under any errors, and the covariances that `with_vcov` has no name for."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.plm.fitting import check_fit
from panelform.compat.r.fits import effect_counts
from panelform.compat.r.fits.fit_statistics import BY_LIKELIHOOD
from panelform.compat.r.fits.sandwiches import semidefinite, vcov
from panelform.compat.r.fits.scores import warn_of_zero_weights
from panelform.errors import DataError, ModelError, check_choice
from panelform.results.several import Results

_LARGE_SAMPLE = (*BY_LIKELIHOOD, "gmm")
_OVER_TIME = ("driscoll_kraay", "newey_west")


def coeftest(fit: Any, errors: Any = None, df: float | str | None = None, **options: Any) -> Any:
    """The fit under given errors, tested as lmtest does: on the residual degrees of freedom.

    Parameters
    ----------
    fit : Result
        A fit.
    errors : DataFrame, Series or str, optional
        A covariance matrix or standard errors, by the coefficients' names, or a function that
        `vcov` knows. By default the fit's.
    df : float or str, optional
        Other degrees of freedom: a number, `float("inf")` for the z tests that maximum likelihood
        has, "residual", or after "vcovCR" clubSandwich's "Satterthwaite" or "naive-t".
    **options
        The arguments of that function.

    Returns
    -------
    Result
        The same estimates. Given standard errors alone, its joint tests mean nothing.

    Examples
    --------
    >>> import panelform as pf
    >>> fit = pf.fit("inv ~ value + capital", "grunfeld", vcov="~firm")
    >>> pf.compat.r.coeftest(fit).pvalues.round(4).tolist(), fit.pvalues.round(4).tolist()
    ([0.0378, 0.0, 0.0072], [0.066, 0.0, 0.0238])
    """
    covariance, names = check_fit(fit, "coeftest").covariance, list(fit.names)
    if options and not isinstance(errors, str):
        raise ModelError(f"coeftest() takes {next(iter(options))}= only with a function's name.")
    errors = vcov(fit, errors, **options) if isinstance(errors, str) else errors
    facts = getattr(errors, "attrs", {})
    freedom = _freedom(fit, df, facts.get("df", {}))
    description = covariance.description.partition(";")[0]
    if isinstance(errors, pd.DataFrame) and set(names) <= set(errors.index) & set(errors.columns):
        matrix = errors.loc[names, names].to_numpy(float)
        description = facts.get("description", "as given")
    elif isinstance(errors, pd.Series):  # as stargazer does, by name
        matrix, description = np.diag(errors.reindex(names).to_numpy(float) ** 2), "as given"
    elif errors is None:
        matrix = covariance.matrix
    else:
        raise ModelError("coeftest() takes a covariance matrix or errors under the fit's names.")
    name = covariance.name if errors is None else "given"
    return _with(fit, matrix, freedom, description, name)


def _freedom(fit: Any, df: Any, offered: dict[str, Any]) -> Any:
    """The tests' degrees of freedom, perhaps one for each coefficient; None for z tests."""
    if isinstance(df, str):
        offered = offered | {"residual": fit.df_resid}
        if df == "Satterthwaite" and "naive-t" in offered and df not in offered:
            raise ModelError(
                "There are too many clusters and coefficients for Satterthwaite's tests here. "
                "Absorb the dummies, and use pf.CR2."
            )
        check_choice("df", df, tuple(offered))
        return np.array(offered[df]) if np.ndim(offered[df]) else offered[df]
    if df is None:
        df = math.inf if fit.model_name in _LARGE_SAMPLE else fit.df_resid
    return df if 0 < df < math.inf else None


def ssc(
    fit: Any,
    K_adj: bool = True,
    K_fixef: str = "nonnested",
    K_exact: bool = False,
    G_adj: bool = True,
    G_df: str = "min",
    t_df: str | float = "min",
) -> Any:
    """A fit's errors under the small-sample corrections of fixest's `ssc()`.

    Parameters
    ----------
    fit : Result or dict of them
        By least squares, instruments or maximum likelihood. With other than classical, robust or
        clustered errors, only the count of parameters can change.
    K_adj : bool
        Whether to correct for the K parameters.
    K_fixef : {"nonnested", "full", "none", "felm"}
        The effects that K counts. As in fixest, where each cluster is itself an effect, only those
        that name a cluster are nested. "felm" is lfe's rule: none of them, and tests on the
        clusters, once one is nested in the clusters, and otherwise all, and tests on the rows.
    K_exact : bool
        Whether redundant levels are looked for, or each further effect is taken to have one.
    G_adj : bool
        Whether to correct for the number of clusters.
    G_df : {"min", "conventional"}
        With clusters in several ways: by the fewest, or each term by its own number.
    t_df : {"min", "conventional"} or float
        The tests' degrees of freedom: from the fewest clusters, from the rows, or as given.

    Returns
    -------
    Result
        The same estimates.

    Examples
    --------
    >>> import panelform as pf
    >>> fit = pf.fit("inv ~ value + capital | firm", "grunfeld", vcov="~firm")
    >>> pf.compat.r.ssc(fit, K_fixef="full").bse.round(4).tolist()
    [0.0156, 0.054]
    """
    check_choice("K_fixef", K_fixef, ("nonnested", "full", "none", "felm"))
    check_choice("G_df", G_df, ("min", "conventional"))
    if isinstance(fit, Results):
        settings = (K_adj, K_fixef, K_exact, G_adj, G_df, t_df)
        return Results({name: ssc(one, *settings) for name, one in fit.items()})
    errors, n = check_fit(fit, "ssc").call.vcov, fit.nobs
    is_linear = fit.model_name in ("linear", "iv")
    if not is_linear and (fit.model_name not in BY_LIKELIHOOD or fit.estimate.conditional):
        raise ModelError(f"ssc() does not take this fit ({fit.title}).")
    if K_fixef == "felm":
        warn_of_zero_weights(fit, "felm")
    usual = fit.with_vcov(errors, "fixest").covariance
    clusters = (errors.columns or (fit.design.unit.name,)) if errors.name == "cluster" else ()
    k, is_nested = _n_parameters(fit, K_fixef, K_exact, clusters)
    if k >= n:
        raise DataError(f"By this count the {n:,} rows have {k:,} parameters, so no df are left.")
    if errors.name in ("classical", "robust", "cluster"):
        matrix = fit.with_vcov(errors, "none").covariance.matrix
        if errors.name == "classical" and is_linear:
            matrix = matrix * n / (n - 1)
        if clusters and G_adj and G_df == "conventional" and len(clusters) > 1:
            matrix = _each_term_corrected(fit, clusters)
        elif clusters and G_adj:
            matrix = matrix * _by_clusters(fit, clusters)
        if K_adj:
            matrix = matrix * (n if errors.name == "robust" else n - 1) / (n - k)
    elif errors.name in (*_OVER_TIME, "conley") and K_adj and G_adj:
        matrix = usual.matrix * (n - _n_parameters(fit, "full", True)[0]) / (n - k)
    else:
        raise ModelError(f"ssc() does not take these settings with {errors.name} errors.")
    by_groups = (clusters or errors.name in _OVER_TIME) and (t_df == "min" or is_nested)
    df = (usual.df if by_groups else n - k) if is_linear else None
    df = df if isinstance(t_df, str) else t_df
    return _with(fit, matrix, df, usual.description.partition(";")[0], usual.name)


def _n_parameters(
    fit: Any, rule: str, is_exact: bool, clusters: Sequence[str] = ()
) -> tuple[int, bool]:
    """K, and whether felm finds an effect nested in the clusters."""
    design, k = fit.design, len(fit.names)
    exact = round(fit.nobs - fit.df_resid) - bool(getattr(fit, "dispersion", 0))
    if rule == "none":
        return k + effect_counts.n_slopes(design), False
    if rule == "felm":
        if any(effect_counts.is_nested(effect, design, clusters) for effect in design.effects):
            return k + 1, True
        return exact if is_exact else k + effect_counts.by_felm(design), False
    full = exact if is_exact else k + effect_counts.by_fixest(design)
    if rule == "full" or not (clusters and design.effects):
        return full, False
    nested = effect_counts.nested_by_fixest(design, clusters)
    return max(k + effect_counts.by_fixest(design) - nested, k + 1), False


def _by_clusters(fit: Any, clusters: Sequence[str]) -> float:
    fewest = min(fit.design.factor(name).n_levels for name in clusters)
    return fewest / (fewest - 1)


def NeweyWest(
    fit: Any, lag: int | None = None, prewhite: bool = True, adjust: bool = False
) -> pd.DataFrame:
    """The sandwich package's covariance for one time series, which runs along the rows.

    Parameters
    ----------
    fit : Result
        By least squares, instruments or maximum likelihood.
    lag : int, optional
        The last lag with a Bartlett weight. By default Newey and West's (1994) rule chooses it.
    prewhite : bool
        Whether to filter the scores by a first-order autoregression first.
    adjust : bool
        Whether to multiply by n / (n - k).

    Returns
    -------
    DataFrame
        With the coefficients' names on both sides.

    References
    ----------
    Newey and West (1994), Automatic lag selection in covariance matrix estimation, Review of
    Economic Studies 61(4).

    Examples
    --------
    >>> import panelform as pf
    >>> fit = pf.fit("inv ~ value", "grunfeld", subset="firm == 1")
    >>> print(round(pf.compat.r.NeweyWest(fit, lag=2, prewhite=False).iloc[1, 1] ** 0.5, 4))
    0.0873
    """
    return vcov(fit, "NeweyWest", lag=lag, prewhite=prewhite, adjust=adjust)


def _each_term_corrected(fit: Any, clusters: tuple[str, ...]) -> np.ndarray:
    """Cameron, Gelbach and Miller's sum, each term times its own G / (G - 1)."""
    total = 0.0
    for subset in range(1, 2 ** len(clusters)):
        chosen = [name for place, name in enumerate(clusters) if subset >> place & 1]
        cells = ("^".join(chosen),)
        term = fit.with_vcov(replace(fit.call.vcov, by=cells), "none").covariance.matrix
        term = term * _by_clusters(fit, cells)
        total = total + (term if len(chosen) % 2 else -term)
    return semidefinite(np.asarray(total))


def _with(fit: Any, matrix: np.ndarray, df: Any, description: str, name: str) -> Any:
    tests = "z tests"
    if df is not None:
        tests = "t tests with Satterthwaite's df" if np.ndim(df) else f"t tests with {df:,.0f} df"
    changes = {"matrix": matrix, "df": df, "description": f"{description}; {tests}", "name": name}
    return replace(fit, covariance=replace(fit.covariance, **changes))
