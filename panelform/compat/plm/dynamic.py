"""`pgmm`, `sargan` and `mtest`."""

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
    """Fit a dynamic panel by GMM, with the period dummies reported.

    Parameters
    ----------
    formula : str
        `outcome ~ terms | lag(y, 2:99) | plain instruments`.
    data : DataFrame, path or name
        The panel, or a bundled data set's name.
    subset : str or array, optional
        The rows to use: a condition as text, or a mask.
    na_action : str, optional
        "na.omit" or "na.exclude"; rows with a missing value are always dropped.
    effect : str
        "twoways" or "individual".
    model : str
        "onestep" or "twosteps".
    collapse : bool, list or dict
        Whether to collapse the instruments, for all GMM variables or for each.
    lost_ts : int, optional
        The number of first periods without an equation.
    transformation : str
        Difference ("d") or system ("ld") GMM.
    fsm : str, optional
        Ignored, as in plm 2.6.
    index : str, list or int, optional
        The unit's and the period's columns, or the number of units. By default the first two
        columns.
    robust : bool
        The errors that R's `summary` prints; False gives R's `vcov()`.

    Returns
    -------
    Result
        The fit.

    References
    ----------
    Arellano and Bond (1991), Review of Economic Studies 58(2); Blundell and Bond (1998), Journal of
    Econometrics 87(1).

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.pgmm("emp ~ lag(emp) | lag(emp, 2:9)", "empluk", model="twosteps")
    >>> print(fit.params["lag(emp)"].round(4))
    0.8758
    """
    arguments, indexed = dict(locals()), read_index(data, index)
    call = gmm_translation.pgmm(
        formula, indexed.names, effect, model, collapse, lost_ts, transformation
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
    """The Sargan-Hansen test of the overidentifying restrictions.

    Parameters
    ----------
    object : Result
        A fit of `pgmm`.
    weights : str
        Whose weighting matrix: "twosteps" or "onestep".

    Returns
    -------
    HypothesisTest
        The statistic, with its p-value.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.pgmm("emp ~ lag(emp) | lag(emp, 2:9)", "empluk", model="twosteps")
    >>> print(round(plm.sargan(fit).statistic, 2))
    58.81
    """
    one_step = choose("weights", weights, ("twosteps", "onestep")) == "onestep"
    return _view(object, "sargan").sargan(one_step)


@r_arguments
def mtest(object: Any, order: int = 1, vcov: Any = None) -> Any:
    """Arellano and Bond's test for serial correlation.

    Parameters
    ----------
    object : Result
        A fit of `pgmm`.
    order : int
        The order of serial correlation.
    vcov : DataFrame or callable, optional
        As in R, the test is robust only with `vcovHC`.

    Returns
    -------
    HypothesisTest
        The statistic, with its p-value.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.pgmm("emp ~ lag(emp) | lag(emp, 2:9)", "empluk", model="twosteps")
    >>> print(round(plm.mtest(fit, order=2, vcov=plm.vcovHC(fit)).statistic, 2))
    -1.46
    """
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
