"""lmtest's tests under any errors, and the covariances that `with_vcov` has no name for."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.plm.fitting import check_fit
from panelform.compat.r.sandwiches import semidefinite, vcov
from panelform.errors import ModelError, check_choice

_LARGE_SAMPLE = ("poisson", "negative_binomial", "logit", "probit", "gmm")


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
    """A linear fit's errors under the small-sample corrections of fixest's `ssc()`.

    Parameters
    ----------
    fit : Result
        With classical, robust or clustered errors.
    K_adj : bool
        Whether to correct for the K parameters.
    K_fixef : {"nonnested", "full", "none", "by_name", "felm"}
        The effects that K counts. "by_name" is fixest's rule where each cluster is an effect: all
        that do not name one. "felm" is lfe's: none of them, and tests on the clusters, once one is
        nested in the clusters, and otherwise all, and tests on the rows.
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
    check_choice("K_fixef", K_fixef, ("nonnested", "full", "none", "by_name", "felm"))
    check_choice("G_df", G_df, ("min", "conventional"))
    errors, n = check_fit(fit, "ssc").call.vcov, fit.nobs
    if fit.model_name in _LARGE_SAMPLE and errors.name == "cluster" and not fit.design.effects:
        if K_adj or not G_adj or len(errors.columns) > 1:
            raise ModelError("For this model ssc() takes K_adj=False alone, with one grouping.")
        usual = fit.with_vcov(errors, "fixest").covariance
        matrix = usual.matrix * (n - len(fit.names)) / (n - 1)
        return _with(fit, matrix, None, usual.description.partition(";")[0], usual.name)
    if fit.model_name not in ("linear", "iv") or errors.name not in (
        "classical",
        "robust",
        "cluster",
    ):
        raise ModelError("ssc() takes a linear fit with classical, robust or clustered errors.")
    usual, plain = (fit.with_vcov(errors, rules).covariance for rules in ("fixest", "none"))
    assumed = sum(e.n_levels - 1 for e in fit.design.effects) + bool(fit.design.effects)
    if K_fixef == "felm" and len(effects := fit.design.effects) > 1:  # it is exact for two
        assumed = fit.design.absorber(effects[:2]).rank + sum(e.n_levels - 1 for e in effects[2:])
    has_slopes = any(effect.slopes for effect in fit.design.formula.effects)
    full = n - fit.df_resid if K_exact or has_slopes else len(fit.names) + assumed
    counts = {"full": full, "none": len(fit.names), "nonnested": full, "felm": full}
    named = [e for e in fit.design.effects if set(errors.columns) & {e.name, *e.name.split("^")}]
    counts["by_name"] = full - sum(e.n_levels - 1 for e in named)
    matrix, df = plain.matrix, None
    if errors.name == "cluster":
        n_clusters = usual.df + 1
        by_clusters = n_clusters / usual.df
        by_parameters = np.trace(usual.matrix) / np.trace(plain.matrix) / by_clusters
        counts["nonnested"] = round(n - (n - 1) / by_parameters)
        is_nested = counts["nonnested"] < len(fit.names) + assumed
        if K_fixef == "felm" and is_nested:
            counts["felm"] = len(fit.names) + 1
        df = usual.df if t_df == "min" or (K_fixef == "felm" and is_nested) else None
        if G_adj and G_df == "conventional" and len(errors.columns) > 1:
            matrix = _each_term_corrected(fit, errors.columns)
        elif G_adj:
            matrix = matrix * by_clusters
    k = counts[K_fixef]
    if errors.name == "classical":
        matrix = matrix * n / (n - k if K_adj else n - 1)
    elif K_adj:
        matrix = matrix * (n if errors.name == "robust" else n - 1) / (n - k)
    df = (df or n - k) if isinstance(t_df, str) else t_df
    return _with(fit, matrix, df, usual.description.partition(";")[0], usual.name)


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
        errors = replace(fit.call.vcov, by=("^".join(chosen),))
        df = fit.with_vcov(errors, "fixest").covariance.df
        term = fit.with_vcov(errors, "none").covariance.matrix * (df + 1) / df
        total = total + (term if len(chosen) % 2 else -term)
    return semidefinite(np.asarray(total))


def _with(fit: Any, matrix: np.ndarray, df: Any, description: str, name: str) -> Any:
    tests = "z tests"
    if df is not None:
        tests = "t tests with Satterthwaite's df" if np.ndim(df) else f"t tests with {df:,.0f} df"
    changes = {"matrix": matrix, "df": df, "description": f"{description}; {tests}", "name": name}
    return replace(fit, covariance=replace(fit.covariance, **changes))
