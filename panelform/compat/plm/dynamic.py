"""`pgmm`, `sargan` and `mtest`."""

from __future__ import annotations

from typing import Any

import numpy as np

from panelform.compat.arguments import choose, r_arguments
from panelform.compat.plm import gmm_translation
from panelform.compat.plm.coefficients import covariance_of
from panelform.compat.plm.fitting import check_fit, fit_as_plm
from panelform.compat.plm.index import read_index
from panelform.errors import ModelError, warn


@r_arguments
def pgmm(
    formula: str,
    data: Any,
    subset: Any = None,
    na_action: str | None = None,
    effect: str = "twoways",
    model: str = "onestep",
    collapse: Any = False,
    lost_ts: Any = None,
    transformation: str = "d",
    fsm: str | None = None,
    index: Any = None,
    robust: bool = True,
) -> Any:
    """Fit `outcome ~ terms | lag(y, 2:99) | plain instruments`, with the period dummies reported.

    The errors are the robust ones that R's `summary` prints; `robust=False` gives R's `vcov()`.
    """
    arguments, indexed = dict(locals()), read_index(data, index)
    call = gmm_translation.pgmm(
        formula,
        indexed.names,
        effect=effect,
        model=model,
        collapse=collapse,
        lost_ts=lost_ts,
        transformation=transformation,
    )
    call.keywords["vcov"] = "cluster" if robust else "classical"
    if fsm is not None:
        warn("pgmm() ignores fsm=, as it does in plm 2.6.")
    if subset is not None:
        warn("plm's pgmm() ignores subset=. Here it chooses the equations; lags see every row.")
    if "system" in call.keywords and call.formula.endswith("| fd"):
        warn(
            "As in plm, the level equations have no intercept. pf.fit(model='gmm') gives them one."
        )
    return fit_as_plm(pgmm, arguments, indexed, gmm_translation.read_pgmm_formula(formula), call)


@r_arguments
def sargan(object: Any, weights: str = "twosteps") -> Any:
    """plm's Sargan-Hansen test: the fit's residuals under the two-step or the one-step weights."""
    one_step = choose("weights", weights, ("twosteps", "onestep")) == "onestep"
    return _view(object, "sargan").sargan(one_step)


@r_arguments
def mtest(object: Any, order: int = 1, vcov: Any = None) -> Any:
    """Arellano and Bond's test. As in R, it is robust only with `vcov=vcovHC(fit)`."""
    view = _view(object, "mtest")
    if vcov is None:
        return view.mtest(order, None)
    if len(object.names) < len(object.solution.names):
        raise ModelError(
            "mtest(vcov=) needs a fit of pgmm(), which reports its period effects. After pf.fit, "
            "use pf.diagnostics.arellano_bond."
        )
    order_fitted = np.argsort(object.shown)
    matrix = covariance_of(object, vcov).to_numpy(float)
    return view.mtest(order, matrix[np.ix_(order_fitted, order_fitted)], callable(vcov))


def _view(x: Any, function: str) -> Any:
    if check_fit(x, function).model_name != "gmm":
        raise ModelError(f"{function}() needs a fit of pgmm(); received a {x.model_name} fit.")
    return x.as_in_pgmm
