"""plm's robust covariances. Each returns a DataFrame with the coefficients' names on both sides."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from panelform.compat.arguments import choose, r_arguments, refuse_unknown
from panelform.compat.plm.fitting import check_fit, linear_view
from panelform.errors import ModelError, check_count, listing, warn

TYPES = ("HC0", "sss", "HC1", "HC2", "HC3", "HC4")
_GROUPS = {"group": "unit", "time": "time"}
_INNER = {"cluster": "cluster", "white": "white", "diagavg": "average"}
_METHODS = {"arellano": "cluster", "white1": "white", "white2": "diagavg"}
_MODELS = ("within", "random", "pooling", "fd")

Kernel = Callable[[int, int], float]


@r_arguments
def vcovHC(
    x: Any, method: str = "arellano", type: str = "HC0", cluster: str = "group"
) -> pd.DataFrame:
    """A covariance that is robust to heteroskedasticity, and by default to clustering.

    Parameters
    ----------
    x : Result
        A fit.
    method : str
        Clustered ("arellano"), White's ("white1"), or with one variance a group ("white2").
    type : str
        The small-sample factor: "HC0", "sss", "HC1", "HC2", "HC3" or "HC4".
    cluster : str
        "group" or "time".

    Returns
    -------
    DataFrame
        The covariance, with the coefficients' names on both sides.

    References
    ----------
    Millo (2017), Robust standard error estimators for panel models: a unifying approach, Journal of
    Statistical Software 82(3).

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld")
    >>> print(round(plm.vcovHC(fit).loc["value", "value"] ** 0.5, 4))
    0.0143
    """
    method = choose("method", method, tuple(_METHODS))
    if hasattr(check_fit(x, "vcovHC"), "as_in_plm"):
        return _robust("vcovHC", x, type, cluster, _METHODS[method])
    if (method, type, cluster) != ("arellano", "HC0", "group"):
        raise ModelError(f"vcovHC() of a {x.model_name} fit takes no method=, type= or cluster=.")
    return _marked(x.with_vcov("cluster").cov_params(), "group")


@r_arguments
def vcovSCC(
    x: Any,
    type: str = "HC0",
    cluster: str = "time",
    maxlag: int | None = None,
    inner: str = "cluster",
    wj: Kernel | None = None,
    **ignored: Any,
) -> pd.DataFrame:
    """Driscoll and Kraay's covariance.

    Parameters
    ----------
    x : Result
        A fit.
    type : str
        The small-sample factor: "HC0", "sss", "HC1", "HC2", "HC3" or "HC4".
    cluster : str
        "group" or "time".
    maxlag : int, optional
        The last lag; by default the fourth root of the longest unit's length.
    inner : str
        "cluster", "white" or "diagavg".
    wj : callable, optional
        `wj(j, maxlag)` weights lag j; by default Bartlett's kernel.
    **ignored
        Arguments that plm accepts and never reads.

    Returns
    -------
    DataFrame
        The covariance, with the coefficients' names on both sides.

    References
    ----------
    Driscoll and Kraay (1998), Review of Economics and Statistics 80(4).

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld")
    >>> print(round(plm.vcovSCC(fit).loc["value", "value"] ** 0.5, 4))
    0.0177
    """
    _ignore("vcovSCC", ignored, ["type", "cluster", "maxlag", "inner", "wj"], ["method"])
    return _robust("vcovSCC", x, type, cluster, inner, _lag_weights("vcovSCC", x, maxlag, wj))


@r_arguments
def vcovNW(
    x: Any,
    type: str = "HC0",
    maxlag: int | None = None,
    wj: Kernel | None = None,
    cluster: str = "time",
    **ignored: Any,
) -> pd.DataFrame:
    """Newey and West's covariance, within each unit.

    Parameters
    ----------
    x : Result
        A fit.
    type : str
        The small-sample factor: "HC0", "sss", "HC1", "HC2", "HC3" or "HC4".
    maxlag : int, optional
        The last lag; by default the fourth root of the longest unit's length.
    wj : callable, optional
        `wj(j, maxlag)` weights lag j; by default Bartlett's kernel.
    cluster : str
        "group" or "time".
    **ignored
        Arguments that plm accepts and never reads.

    Returns
    -------
    DataFrame
        The covariance, with the coefficients' names on both sides.

    References
    ----------
    Newey and West (1987), Econometrica 55(3).

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld")
    >>> print(round(plm.vcovNW(fit).loc["value", "value"] ** 0.5, 4))
    0.0215
    """
    _ignore("vcovNW", ignored, ["type", "maxlag", "wj", "cluster"], ["method"])
    return _robust("vcovNW", x, type, cluster, "white", _lag_weights("vcovNW", x, maxlag, wj))


@r_arguments
def vcovDC(x: Any, type: str = "HC0", **ignored: Any) -> pd.DataFrame:
    """The covariance clustered by unit and by period.

    Parameters
    ----------
    x : Result
        A fit.
    type : str
        The small-sample factor: "HC0", "sss", "HC1", "HC2", "HC3" or "HC4".
    **ignored
        Arguments that plm accepts and never reads.

    Returns
    -------
    DataFrame
        The covariance, with the coefficients' names on both sides.

    References
    ----------
    Thompson (2011), Journal of Financial Economics 99(1).

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld")
    >>> print(round(plm.vcovDC(fit).loc["value", "value"] ** 0.5, 4))
    0.0111
    """
    _ignore("vcovDC", ignored, ["type"], ["method", "maxlag"])
    parts = [(1, "unit", "cluster"), (1, "time", "cluster"), (-1, "unit", "white")]
    view = linear_view(x, "vcovDC", *_MODELS)
    return _marked(view.robust(parts, choose("type", type, TYPES)), "group-time")


@r_arguments
def vcovBK(
    x: Any, type: str = "HC0", cluster: str = "group", diagonal: bool = False
) -> pd.DataFrame:
    """Beck and Katz's panel-corrected covariance.

    Parameters
    ----------
    x : Result
        A fit.
    type : str
        The small-sample factor, from "HC0" to "HC4".
    cluster : str
        "group", or "time" for their own estimator, correlated across units.
    diagonal : bool
        Whether to keep the variances alone.

    Returns
    -------
    DataFrame
        The covariance, with the coefficients' names on both sides.

    References
    ----------
    Beck and Katz (1995), American Political Science Review 89(3).

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld")
    >>> print(round(plm.vcovBK(fit, cluster="time").loc["value", "value"] ** 0.5, 4))
    0.0176
    """
    view, cluster = linear_view(x, "vcovBK", *_MODELS), choose("cluster", cluster, tuple(_GROUPS))
    kind = choose("type", type, [name for name in TYPES if name != "sss"])
    return _marked(view.panel_corrected(_GROUPS[cluster], kind, bool(diagonal)), cluster)


def _robust(
    function: str, x: Any, kind: str, cluster: str, inner: str, lag_weights: Any = ()
) -> pd.DataFrame:
    view, cluster = linear_view(x, function, *_MODELS), choose("cluster", cluster, tuple(_GROUPS))
    part = (1, _GROUPS[cluster], _INNER[choose("inner", inner, tuple(_INNER))])
    return _marked(view.robust([part], choose("type", kind, TYPES), lag_weights), cluster)


def _lag_weights(function: str, x: Any, maxlag: Any, wj: Kernel | None) -> list[float]:
    index = linear_view(x, function, *_MODELS).index
    if maxlag is None:
        maxlag = int(index.iloc[:, 0].value_counts().max() ** 0.25)
    check_count("maxlag", maxlag, 0)
    if maxlag >= (n_periods := index.iloc[:, 1].nunique()):
        raise ModelError(f"maxlag= must be below the {n_periods} periods; received {maxlag}.")
    lags = range(1, maxlag + 1)
    if wj is None:
        return [1 - lag / (maxlag + 1) for lag in lags]
    try:
        return [float(wj(lag, maxlag)) for lag in lags]
    except (TypeError, ValueError) as error:
        raise ModelError(f"wj= takes a function (j, maxlag) that gives a number: {error}") from None


def _ignore(function: str, given: dict[str, Any], known: list[str], idle: list[str]) -> None:
    """plm's own examples pass arguments that these functions never read."""
    refuse_unknown(function, [name for name in given if name not in idle], known)
    for name in given:
        warn(f"{function}() ignores {name}=, as it does in plm.")


def _marked(matrix: pd.DataFrame, cluster: str) -> pd.DataFrame:
    if failed := [name for name in matrix if not matrix.loc[name, name] > 0]:
        warn(f"The variance of {listing(failed)} is not positive, so it has no standard error.")
    matrix.attrs["cluster"] = cluster  # pwaldtest counts its degrees of freedom by it
    return matrix
