"""`purtest`, `phansitest`, `cipstest` and `pgrangertest`."""

from __future__ import annotations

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
    """A unit-root test of "y ~ 0", "y ~ 1" or "y ~ trend" in `data`; or, with `exo`, of a column
    of a `pdata_frame` or a table with a column for each unit. R's `idres` is the test's `units`."""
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
    """Hanck's test on `purtest`'s outcome or on p-values. `units.adjusted` is R's `p.hommel`."""
    return diagnostics.hanck(object, alpha)


@r_arguments
def cipstest(
    x: Any, lags: int = 2, type: str = "trend", model: str = "cmg", truncated: bool = False
) -> Any:
    """Pesaran's test of a column of a `pdata_frame`."""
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
    """Dumitrescu and Hurlin's test. R's `indgranger` is the test's `units`."""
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
