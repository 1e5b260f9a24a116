"""Restrictions and a covariance to a test."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from panelform.errors import ModelError
from panelform.inference.covariance import Covariance
from panelform.inference.distributions import chi2_pvalue, f_pvalue
from panelform.inference.wald import independent_restrictions, wald_statistic
from panelform.results.hypothesis import Contrasts, WaldTest
from panelform.results.restrictions import Restrictions


def separate_tests(restrictions: Restrictions, covariance: Covariance) -> Contrasts:
    variances = _variances(restrictions.labels, restrictions.gradient, covariance)
    df = covariance.df
    if isinstance(df, np.ndarray):
        df = np.array([_joint_df(row[None], covariance) for row in restrictions.gradient])
    labels, values, targets = restrictions.labels, restrictions.values, restrictions.targets
    return Contrasts(labels, values, np.sqrt(variances), targets, df)


def joint_test(restrictions: Restrictions, covariance: Covariance, use_f: bool) -> WaldTest:
    gaps = restrictions.values - restrictions.targets
    kept = independent_restrictions(restrictions.gradient, gaps)
    gradient = restrictions.gradient[kept]
    _variances([restrictions.labels[k] for k in kept], gradient, covariance)
    statistic = wald_statistic(gaps[kept], _sandwiched(gradient, covariance))
    df_num, df_denom = len(kept), _joint_df(gradient, covariance)
    pairs = zip(restrictions.labels, restrictions.targets, strict=True)
    return WaldTest(
        name="Wald test",
        statistic=statistic / df_num if use_f else statistic,
        pvalue=float(
            f_pvalue(statistic / df_num, df_num, df_denom)
            if use_f
            else chi2_pvalue(statistic, df_num)
        ),
        df=(df_num, np.inf if df_denom is None else df_denom) if use_f else df_num,
        distribution="F" if use_f else "chi2",
        null=", ".join(f"{label} = {target:g}" for label, target in pairs),
        rejection="at least one of these restrictions is false.",
        notes=(f"Errors: {covariance.description}.",),
        df_num=df_num,
        df_denom=df_denom if use_f else None,
    )


def _variances(labels: Sequence[str], gradient: np.ndarray, covariance: Covariance) -> np.ndarray:
    variances = np.diag(_sandwiched(gradient, covariance))
    for label, variance in zip(labels, variances, strict=True):
        if not variance > 0:
            raise ModelError(
                f"{label} has no positive variance under these errors ({covariance.description}), "
                "so it cannot be tested."
            )
    return variances


def _sandwiched(gradient: np.ndarray, covariance: Covariance) -> np.ndarray:
    used = gradient.any(axis=0)  # another coefficient's NaN variance must not spread
    return gradient[:, used] @ covariance.matrix[np.ix_(used, used)] @ gradient[:, used].T


def _joint_df(gradient: np.ndarray, covariance: Covariance) -> float | None:
    """Where each coefficient has its own degrees of freedom, the fewest of those involved."""
    if isinstance(covariance.df, np.ndarray):
        return float(covariance.df[gradient.any(axis=0)].min())
    return covariance.df
