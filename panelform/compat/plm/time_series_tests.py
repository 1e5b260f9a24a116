"""`purtest`, `phansitest`, `cipstest` and `pgrangertest`."""

from typing import Any

import numpy as np
import pandas as pd

from panelform import diagnostics
from panelform.compat.arguments import choose, r_arguments
from panelform.compat.plm.grammar import split_formula
from panelform.compat.plm.index import read_index
from panelform.errors import FormulaError, ModelError, warn

_FISHER = {"madwu": "inverse_chi2", "Pm": "modified", "invnormal": "inverse_normal"}
_FISHER |= {"logit": "logit"}
_RIGHT_SIDES = {"0": "none", "-1": "none", "1": "intercept", "trend": "trend", "1+trend": "trend"}
_IPS = {"Wtbar": "w_tbar", "Ztbar": "z_tbar", "tbar": "tbar"}
_CIPS_TYPES = {"trend": "trend", "drift": "intercept", "none": "none"}
_CIPS_MODELS = {"cmg": "augment", "mg": "ignore", "dmg": "demean"}
_GRANGER = {"Ztilde": "z_tilde", "Zbar": "z_bar", "Wbar": "w_bar"}


@r_arguments
def purtest(
    object: Any,
    data: Any = None,
    index: Any = None,
    test: str = "levinlin",
    exo: str = "none",
    lags: Any = "SIC",
    pmax: int = 10,
    Hcons: bool = True,
    q: int | None = None,
    dfcor: bool = False,
    fixedT: bool = True,
    ips_stat: str | None = None,
    p_approx: str | None = None,
) -> Any:
    """Panel unit-root tests.

    Parameters
    ----------
    object : str, Series or DataFrame
        "y ~ 0", "y ~ 1" or "y ~ trend"; a column of a `pdata_frame`; or a column for each unit.
    data : DataFrame, optional
        The panel, beside a formula.
    index : str, list or int, optional
        The unit's and the period's columns, or the number of units. By default the first two
        columns.
    test : str
        "levinlin", "ips", "madwu", "Pm", "invnormal", "logit" or "hadri".
    exo : str
        Without a formula: "none", "intercept" or "trend".
    lags : int or str
        A number, or "SIC", "AIC" or "Hall" to choose one.
    pmax : int
        The most lags to try.
    Hcons : bool
        Whether Hadri's test allows for heteroskedasticity.
    q : int, optional
        The bandwidth of the long-run variance.
    dfcor : bool
        Whether variances are corrected for degrees of freedom.
    fixedT : bool
        Whether all lag lengths are compared on the same rows.
    ips_stat : str, optional
        "Wtbar", "Ztbar" or "tbar".
    p_approx : str, optional
        "MacKinnon1994" only.

    Returns
    -------
    HypothesisTest
        R's `idres` is its `units`.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> print(round(plm.purtest("inv ~ 1", "grunfeld", test="ips", lags=1).statistic, 2))
    2.33
    """
    test = choose("test", test, ("levinlin", "ips", *_FISHER, "hadri"))
    exo = choose("exo", exo, ("none", "intercept", "trend"))
    if p_approx not in (None, "MacKinnon1994"):
        raise ModelError(f"p_approx= takes 'MacKinnon1994' only; received {p_approx!r}.")
    settings: dict[str, Any] = {"periods": "plm", "convention": "plm", "df_correction": dfcor}
    if isinstance(object, str):
        object, sides = split_formula(object)
        exo = _RIGHT_SIDES.get("".join("|".join(sides).split()), "")
        if not exo:
            raise FormulaError('purtest() reads "y ~ 0", "y ~ 1" or "y ~ trend".')
        indexed = read_index(data, index)
        settings |= {"data": indexed.frame, "index": (indexed.unit, indexed.time)}
    elif data is not None:
        raise ModelError("purtest() takes data= only with a formula.")
    elif isinstance(object, pd.DataFrame | np.ndarray) and object.ndim == 2:
        object = _complete_rows(pd.DataFrame(object))
    if exo == "none" and test in ("ips", "hadri"):
        raise ModelError(f"test={test!r} needs exo='intercept' or 'trend', or y ~ 1 or y ~ trend.")
    settings["deterministic"] = exo
    if test == "hadri":
        return diagnostics.hadri(object, robust=Hcons, **settings)
    settings |= {"lags": lags, "same_rows": fixedT}
    if isinstance(lags, str):
        settings |= {"lags": choose("lags", lags, ("SIC", "AIC", "Hall")), "max_lags": pmax}
    if test == "levinlin":
        return diagnostics.levin_lin_chu(object, bandwidth=q, **settings)
    if test == "ips":
        statistic = _IPS[choose("ips_stat", ips_stat, tuple(_IPS))]
        return diagnostics.im_pesaran_shin(object, statistic=statistic, **settings)
    return diagnostics.fisher_unit_root(object, combine=_FISHER[test], **settings)


@r_arguments
def phansitest(object: Any, alpha: float = 0.05) -> Any:
    """Hanck's intersection test for unit roots.

    Parameters
    ----------
    object : HypothesisTest or array
        What `purtest` returned, or p-values.
    alpha : float
        The level.

    Returns
    -------
    HypothesisTest
        Its `units.adjusted` is R's `p.hommel`.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> print(round(plm.phansitest([0.01, 0.2, 0.6]).pvalue, 2))
    0.03
    """
    return diagnostics.hanck(object, alpha)


@r_arguments
def cipstest(
    x: Any, lags: int = 2, type: str = "trend", model: str = "cmg", truncated: bool = False
) -> Any:
    """Pesaran's unit-root test under cross-sectional dependence.

    Parameters
    ----------
    x : Series
        A column of a `pdata_frame`.
    lags : int
        The number of lagged differences.
    type : str
        "trend", "drift" or "none".
    model : str
        "cmg", "mg" or "dmg".
    truncated : bool
        Whether extreme statistics are truncated.

    Returns
    -------
    HypothesisTest
        The statistic, with its p-value.

    References
    ----------
    Pesaran (2007), Journal of Applied Econometrics 22(2).

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> panel = plm.pdata_frame("grunfeld")
    >>> print(round(plm.cipstest(panel["inv"], lags=1, type="drift").statistic, 2))
    -2.24
    """
    return diagnostics.cips(
        x,
        deterministic=_CIPS_TYPES[choose("type", type, tuple(_CIPS_TYPES))],
        lags=lags,
        truncated=truncated,
        common=_CIPS_MODELS[choose("model", model, tuple(_CIPS_MODELS))],
        periods="plm",
        convention="plm",
    )


@r_arguments
def pgrangertest(
    formula: str, data: Any, test: str = "Ztilde", order: Any = 1, index: Any = None
) -> Any:
    """Dumitrescu and Hurlin's test of Granger non-causality.

    Parameters
    ----------
    formula : str
        The model, in plm's grammar.
    data : DataFrame, path or name
        The panel, or a bundled data set's name.
    test : str
        "Ztilde", "Zbar" or "Wbar".
    order : int or list
        The number of lags, for all units or for each.
    index : str, list or int, optional
        The unit's and the period's columns, or the number of units. By default the first two
        columns.

    Returns
    -------
    HypothesisTest
        R's `indgranger` is its `units`.

    References
    ----------
    Dumitrescu and Hurlin (2012), Economic Modelling 29(4).

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> print(round(plm.pgrangertest("inv ~ value", "grunfeld").statistic, 2))
    3.29
    """
    indexed = read_index(data, index)
    return diagnostics.granger_causality(
        formula,
        indexed.frame,
        lags=order,
        statistic=_GRANGER[choose("test", test, tuple(_GRANGER))],
        index=(indexed.unit, indexed.time),
        periods="plm",
        convention="plm",
    )


def _complete_rows(wide: pd.DataFrame) -> pd.DataFrame:
    complete = wide.dropna()
    if len(complete) < len(wide):
        warn("As in plm, a period that any series lacks is dropped from all, and the gap closed.")
    return complete.reset_index(drop=True)
