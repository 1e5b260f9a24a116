"""Tail areas and quantiles, from scipy.special: scipy.stats is slow to import."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy  # which loads its submodules on first use


def two_sided_pvalue(statistic: Any, df: Any = None) -> Any:
    """Student's t, or the normal when `df` is None."""
    tail = -np.abs(statistic)
    return 2 * (scipy.special.ndtr(tail) if df is None else scipy.special.stdtr(df, tail))


def critical_value(alpha: float, df: Any = None) -> Any:
    """The half-width, in standard errors, of a two-sided interval."""
    return -(scipy.special.ndtri(alpha / 2) if df is None else scipy.special.stdtrit(df, alpha / 2))


def chi2_pvalue(statistic: Any, df: Any) -> Any:
    return scipy.special.chdtrc(df, np.maximum(statistic, 0))


def f_pvalue(statistic: Any, df_num: Any, df_denom: Any) -> Any:
    """With `df_denom` None, the limit of large samples."""
    if df_denom is None:
        return chi2_pvalue(statistic * df_num, df_num)
    return scipy.special.fdtrc(df_num, df_denom, np.maximum(statistic, 0))
