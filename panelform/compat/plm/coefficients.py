"""Coefficient tables and Wald tests, under the fit's covariance or one that is passed."""

import math
import numbers
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.arguments import choose, r_arguments
from panelform.compat.plm.fitting import check_fit, linear_view
from panelform.errors import ModelError, check_count, warn

INTERCEPT = "Intercept"


def coef(x: Any) -> pd.Series:
    """The coefficients of a fit.

    Parameters
    ----------
    x : Result
        A fit.

    Returns
    -------
    Series
        The estimates by name.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld")
    >>> plm.coef(fit).round(3).tolist()
    [0.11, 0.31]
    """
    return check_fit(x, "coef").params


def vcov(x: Any) -> pd.DataFrame:
    """The fit's covariance; for `pgmm` the classical one, as in R.

    Parameters
    ----------
    x : Result
        A fit.

    Returns
    -------
    DataFrame
        The covariance, with the coefficients' names on both sides.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld")
    >>> print(round(plm.vcov(fit).loc["value", "value"] ** 0.5, 4))
    0.0119
    """
    return _plain(check_fit(x, "vcov")).cov_params()


def residuals(x: Any) -> pd.Series:
    """The residuals of the transformed regression. A random-effects fit's own `resid` is y - Xb.

    Parameters
    ----------
    x : Result
        A fit.

    Returns
    -------
    Series
        One for each row of the regression.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld")
    >>> len(plm.residuals(fit))
    200
    """
    if hasattr(check_fit(x, "residuals"), "as_in_plm"):
        return x.as_in_plm.residuals()
    return x.transformed_resid if x.model_name == "hausman_taylor" else x.resid


@r_arguments
def coeftest(x: Any, vcov: Any = None, df: float | None = None, **more: Any) -> pd.DataFrame:
    """lmtest's table of coefficients.

    Parameters
    ----------
    x : Result
        A fit.
    vcov : DataFrame or callable, optional
        A covariance matrix, or a function of the fit such as `vcovHC`.
    df : float, optional
        By default the residual degrees of freedom; `math.inf` gives z tests.
    **more
        Passed on to `vcov`, if that is a function.

    Returns
    -------
    DataFrame
        Estimates, errors, statistics and p-values.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld")
    >>> plm.coeftest(fit, plm.vcovHC)["Std. Error"].round(4).tolist()
    [0.0143, 0.0498]
    """
    if df is not None and not isinstance(df, numbers.Real):
        raise ModelError(f"df= takes a number, or math.inf for z tests; received {df!r}.")
    check_fit(x, "coeftest")
    df = _residual_df(x) if df is None else df
    df = df if 0 < df < math.inf else None
    table = with_covariance(x, covariance_of(x, vcov, **more), df).tidy()
    letter = "z" if df is None else "t"
    names = ["Estimate", "Std. Error", f"{letter} value", f"Pr(>|{letter}|)"]
    return table.iloc[:, :4].set_axis(names, axis=1).rename_axis(None)


@r_arguments
def summary(x: Any, vcov: Any = None, robust: bool = True, time_dummies: bool = True) -> Any:
    """The summary of a fit, or the table of its fixed effects.

    Parameters
    ----------
    x : Result or Series
        A fit, or what `fixef` returned.
    vcov : DataFrame or callable, optional
        A covariance matrix, or a function of the fit such as `vcovHC`.
    robust : bool
        For `pgmm`: whether the errors are robust.
    time_dummies : bool
        Ignored: `pgmm`'s period dummies are always shown.

    Returns
    -------
    Summary or DataFrame
        What R prints.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld")
    >>> "capital" in str(plm.summary(fit, plm.vcovHC))
    True
    """
    if isinstance(x, pd.Series) and x.name == "fixef":
        return _effects_table(x)
    own = (check_fit(x, "summary") if robust else _plain(check_fit(x, "summary"))).summary()
    if vcov is None:
        return own
    given = with_covariance(x, covariance_of(x, vcov), x.covariance.df).summary()
    return replace(given, sections=own.sections)  # the instruments' tests name their own errors


@r_arguments
def pwaldtest(
    x: Any,
    test: str = "Chisq",
    vcov: Any = None,
    df2adj: bool | None = None,
    df1: int | None = None,
    df2: int | None = None,
    param: str = "coef",
) -> Any:
    """Wald test that all slopes are zero.

    Parameters
    ----------
    x : Result
        A fit.
    test : str
        "Chisq" or "F".
    vcov : DataFrame or callable, optional
        A covariance matrix, or a function of the fit such as `vcovHC`.
    df2adj : bool, optional
        Whether a robust F has one less than the clusters as its second df, as by default.
    df1, df2 : int, optional
        Degrees of freedom to use instead.
    param : str
        After `pgmm`: the terms ("coef"), the period dummies ("time") or "all".

    Returns
    -------
    HypothesisTest
        The statistic, with its p-value.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld")
    >>> print(round(plm.pwaldtest(fit).statistic, 2))
    618.03
    """
    use_f = choose("test", test, ("Chisq", "F")) == "F"
    names = check_fit(x, "pwaldtest").names
    n_terms = x.as_in_pgmm.n_terms if x.model_name == "gmm" else len(names)
    parts = {"coef": names[:n_terms], "time": names[n_terms:], "all": names}
    slopes = [name for name in parts[choose("param", param, tuple(parts))] if name != INTERCEPT]
    if not slopes:
        raise ModelError(f"pwaldtest(param={param!r}) finds no such coefficient in this fit.")
    if use_f and x.design.formula.endogenous:
        raise ModelError("pwaldtest() of a fit with instruments takes test='Chisq' only.")
    if df2adj and (vcov is None or not use_f):
        raise ModelError("df2adj=True applies to a robust F test: pass test='F' and vcov=.")
    matrix = covariance_of(x, vcov)
    if df2 is None and use_f and vcov is not None and df2adj in (None, True):
        df2 = _cluster_df(x, matrix)
    for name, df in (("df1", df1), ("df2", df2)):
        check_count(name, 1 if df is None else df, 1)
    found = _zero_test(x, slopes, matrix, use_f, df2 or x.df_resid)
    return found if df1 is None else _with_numerator_df(found, df1)


@r_arguments
def waldtest(x: Any, other: Any = ". ~ 1", vcov: Any = None, test: str = "Chisq") -> Any:
    """lmtest's Wald test of two nested fits.

    Parameters
    ----------
    x : Result
        A fit.
    other : Result or str
        The other fit, or a change such as ". ~ . - x".
    vcov : DataFrame or callable, optional
        A covariance matrix, or a function of the fit such as `vcovHC`.
    test : str
        "Chisq" or "F".

    Returns
    -------
    HypothesisTest
        The statistic, with its p-value.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld")
    >>> print(round(plm.waldtest(fit, ". ~ . - capital").statistic, 2))
    319.21
    """
    check_fit(x, "waldtest")
    use_f, is_change = choose("test", test, ("Chisq", "F")) == "F", isinstance(other, str)
    if is_change and other == ". ~ 1" and x.design.formula.endogenous:  # it would leave no block
        slopes = [name for name in x.names if name != INTERCEPT]
        return _zero_test(x, slopes, covariance_of(x, vcov), use_f, x.df_resid)
    other = x.update(other) if is_change else check_fit(other, "waldtest")
    smaller, larger = sorted((x, other), key=lambda fit: len(fit.names))
    # Terms that a change removes are tested on the fit's own rows, whatever it would gain.
    has_other_rows = smaller.nobs != larger.nobs and not (is_change and larger is x)
    if not set(smaller.names) < set(larger.names) or has_other_rows:
        raise ModelError(
            "waldtest() needs two fits on the same rows, the terms of one among those of the other."
        )
    names = [name for name in larger.names if name not in smaller.names]
    return _zero_test(larger, names, covariance_of(larger, vcov), use_f, larger.df_resid)


def covariance_of(x: Any, given: Any, **more: Any) -> pd.DataFrame:
    """R's `vcov=` argument, which is nothing, a matrix or a function of the fit."""
    if more and not callable(given):
        raise ModelError(
            f"{next(iter(more))}= is passed on to vcov=, which is not a function here."
        )
    matrix = vcov(x) if given is None else given(x, **more) if callable(given) else given
    names = list(x.names)
    if isinstance(matrix, pd.DataFrame):
        if all(set(names) <= set(axis) for axis in matrix.axes):
            return matrix.loc[names, names]
    elif isinstance(matrix, np.ndarray) and matrix.shape == (len(names),) * 2:
        return pd.DataFrame(matrix, names, names)
    raise ModelError(
        f"vcov= takes a function such as vcovHC, or a matrix for this fit's {len(names)} "
        f"coefficients; received a {type(matrix).__name__} that is neither."
    )


def with_covariance(x: Any, matrix: pd.DataFrame, df: Any) -> Any:
    if matrix.equals(x.cov_params()):
        return replace(x, covariance=replace(x.covariance, df=df))
    if failed := [name for name in matrix if not matrix.loc[name, name] > 0]:
        warn(f"vcov= gives no positive variance for {', '.join(failed)}, so the error is NaN.")
    given = {"name": "given", "description": "as given by vcov=", "notes": (), "df": df}
    return replace(x, covariance=replace(x.covariance, matrix=matrix.to_numpy(float), **given))


def _residual_df(x: Any) -> float:
    """R's `df.residual`, which for a long-panel model counts only the formula's own terms."""
    if x.model_name in ("hausman_taylor", "fgls", "mean_group", "cce", "swamy"):
        return x.nobs - len({INTERCEPT, *x.design.regressors.names}.intersection(x.names))
    return x.df_resid if hasattr(x, "as_in_plm") or x.use_t else math.inf


def _plain(x: Any) -> Any:
    return x.with_vcov("classical") if x.model_name == "gmm" else x


def _zero_test(x: Any, names: list[str], matrix: pd.DataFrame, use_f: bool, df: Any) -> Any:
    rows = np.eye(len(x.names))[[x.names.index(name) for name in names]]
    return with_covariance(x, matrix, df).wald_test(rows, use_f=use_f)


def _cluster_df(x: Any, matrix: pd.DataFrame) -> int | None:
    cluster = matrix.attrs.get("cluster")
    if cluster is None:
        warn("vcov= does not say what it clusters on, so the F test keeps the residual df.")
    if cluster not in ("group", "time"):
        return None
    return linear_view(x, "pwaldtest").index.iloc[:, int(cluster == "time")].nunique() - 1 or None


def _with_numerator_df(test: Any, df1: int) -> Any:
    from scipy import special

    if test.df_denom is None:
        return replace(test, df=df1, df_num=df1, pvalue=float(special.chdtrc(df1, test.statistic)))
    statistic = test.statistic * test.df_num / df1
    pvalue = float(special.fdtrc(df1, test.df_denom, statistic))
    return replace(test, statistic=statistic, df=(df1, test.df_denom), df_num=df1, pvalue=pvalue)


def _effects_table(effects: pd.Series) -> pd.DataFrame:
    from scipy import special

    table = effects.to_frame("Estimate")
    if "se" in effects.attrs:
        table["Std. Error"] = effects.index.map(effects.attrs["se"]).astype(float)
        table["t-value"] = statistics = table["Estimate"] / table["Std. Error"]
        table["Pr(>|t|)"] = 2 * special.stdtr(effects.attrs["df_residual"], -statistics.abs())
    return table
