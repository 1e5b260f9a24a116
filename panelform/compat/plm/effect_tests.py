"""Tests about the effects and the slopes: `phtest`, `plmtest`, `pFtest`, `pooltest`, `pwtest`.

Each takes fits, or a formula with `data` and any other arguments of `plm`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import panelform.compat.native as native
from panelform import diagnostics
from panelform.compat.arguments import by_position, choose, r_arguments
from panelform.compat.plm.coefficients import INTERCEPT, covariance_of, with_covariance
from panelform.compat.plm.fitting import (
    after_fit,
    fit_of,
    linear_view,
    made_by_plm,
    n_cells,
    quietly,
)
from panelform.errors import ModelError, warn

_EFFECTS = ("individual", "time", "twoways")


@r_arguments
def phtest(
    x: Any,
    x2: Any = None,
    *,
    data: Any = None,
    model: Any = ("within", "random"),
    method: str = "chisq",
    vcov: Any = None,
    **more: Any,
) -> Any:
    """Hausman's test.

    Parameters
    ----------
    x : Result or str
        A fit, or a formula.
    x2 : Result, optional
        The second fit.
    data : DataFrame, optional
        The panel, beside a formula.
    model : pair of str
        The models to compare, beside a formula.
    method : str
        "chisq", or "aux" for the regression form.
    vcov : callable, optional
        For `method="aux"`: a function such as `vcovHC`.
    **more
        Other arguments of `plm`, beside a formula.

    Returns
    -------
    HypothesisTest
        The statistic, with its p-value.

    References
    ----------
    Hausman (1978), Econometrica 46(6).

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> print(round(plm.phtest("inv ~ value + capital", "grunfeld").statistic, 2))
    2.33
    """
    method = choose("method", method, ("chisq", "aux"))
    if vcov is not None and (method == "chisq" or not callable(vcov)):
        raise ModelError('phtest() takes vcov= as a function, and only with method="aux".')
    if isinstance(x, str):
        if not isinstance(model, list | tuple) or len(model) != 2:
            raise ModelError(f'model= takes two, as ["within", "random"]; received {model!r}.')
        data = x2 if data is None else data
        fit = quietly(fit_of) if method == "aux" else fit_of
        x, x2 = (fit("phtest", x, data, more, model=name) for name in model)
    elif x2 is None:
        raise ModelError("phtest() takes two fits, or a formula with data=.")
    else:
        fit_of("phtest", x, data, more)
    if method == "chisq":
        return diagnostics.hausman(x, x2, convention="plm")
    return _regression_form(x, x2, vcov)


@r_arguments
def plmtest(
    x: Any, *values: Any, data: Any = None, effect: Any = None, type: Any = None, **more: Any
) -> Any:
    """Lagrange multiplier tests for random effects.

    Parameters
    ----------
    x : Result or str
        A fit, or a formula.
    *values
        The arguments that R takes by position.
    data : DataFrame, optional
        The panel, beside a formula.
    effect : str, optional
        "individual", "time" or "twoways".
    type : str, optional
        "honda", "bp", "ghm" or "kw".
    **more
        Other arguments of `plm`, beside a formula.

    Returns
    -------
    HypothesisTest
        The statistic, with its p-value.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> print(round(plm.plmtest("inv ~ value + capital", "grunfeld").statistic, 2))
    28.25
    """
    if isinstance(x, str):
        data, effect, type = by_position("plmtest", values, data=data, effect=effect, type=type)
    else:
        effect, type = by_position("plmtest", values, effect=effect, type=type)
    effect = choose("effect", effect, _EFFECTS)
    kind = choose("type", type, ("honda", "bp", "ghm", "kw"))
    fit = fit_of("plmtest", x, data, more | {"model": "pooling"} if isinstance(x, str) else more)
    if linear_view(fit, "plmtest").model != "pooling" and made_by_plm(fit):
        fit = fit.update(model="pooling", effect="individual")
    if kind != "ghm":
        tests = {"honda": diagnostics.honda, "bp": diagnostics.breusch_pagan}
        return tests.get(kind, diagnostics.king_wu)(fit, effect)
    if effect != "twoways":
        raise ModelError('plmtest(type="ghm") tests both effects; pass effect="twoways".')
    return diagnostics.gourieroux_holly_monfort(fit)


@r_arguments
def pFtest(x: Any, z: Any = None, *, data: Any = None, **more: Any) -> Any:
    """The F test of a within fit `x` against the pooled fit `z`.

    Parameters
    ----------
    x : Result or str
        A fit, or a formula.
    z : Result, optional
        The pooled fit.
    data : DataFrame, optional
        The panel, beside a formula.
    **more
        Other arguments of `plm`, beside a formula.

    Returns
    -------
    HypothesisTest
        The statistic, with its p-value.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> print(round(plm.pFtest("inv ~ value + capital", "grunfeld").statistic, 2))
    49.18
    """
    if isinstance(x, str):
        x = fit_of("pFtest", x, z if data is None else data, more | {"model": "within"})
        return diagnostics.effects_f(x, x.update(model="pooling"))
    return diagnostics.effects_f(fit_of("pFtest", x, data, more), z)


@r_arguments
def pooltest(x: Any, z: Any = None, *, data: Any = None, **more: Any) -> Any:
    """The F test of a within or pooled fit `x` against separate regressions `z`, from `pvcm`.

    Parameters
    ----------
    x : Result or str
        A fit, or a formula.
    z : Result, optional
        The separate regressions.
    data : DataFrame, optional
        The panel, beside a formula.
    **more
        Other arguments of `plm`, beside a formula.

    Returns
    -------
    HypothesisTest
        The statistic, with its p-value.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> print(round(plm.pooltest("inv ~ value + capital", "grunfeld").statistic, 2))
    5.78
    """
    if isinstance(x, str):
        by_time = choose("effect", more.get("effect"), _EFFECTS[:2]) == "time"
        fit = fit_of("pooltest", x, z if data is None else data, more)
        return diagnostics.poolability(fit, "time" if by_time else "unit", convention="plm")
    return diagnostics.poolability(fit_of("pooltest", x, data, more), separate=z)


@r_arguments
def pwtest(x: Any, data: Any = None, effect: str = "individual", **more: Any) -> Any:
    """Wooldridge's test for an unobserved effect, on a pooled fit.

    Parameters
    ----------
    x : Result or str
        A fit, or a formula.
    data : DataFrame, optional
        The panel, beside a formula.
    effect : str
        "individual" or "time".
    **more
        Other arguments of `plm`, beside a formula.

    Returns
    -------
    HypothesisTest
        The statistic, with its p-value.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> print(round(plm.pwtest("inv ~ value + capital", "grunfeld").statistic, 2))
    1.49
    """
    data, effect = after_fit(x, data, effect)
    fit = fit_of("pwtest", x, data, more, model="pooling")
    linear_view(fit, "pwtest", "pooling")
    return diagnostics.wooldridge_effects(fit, choose("effect", effect, _EFFECTS[:2]))


def _regression_form(within: Any, other: Any, vcov: Any) -> Any:
    """plm regresses the second fit's outcome on a constant and both fits' transformed terms."""
    name = 'phtest(method="aux")'
    demeaned = linear_view(within, name, "within").regression().iloc[:, 1:]
    view = linear_view(other, name, "random", "pooling")
    own, index = view.regression().drop(columns=INTERCEPT, errors="ignore"), view.index
    if not own.index.equals(demeaned.index) or other.design.formula.endogenous:
        raise ModelError(f"{name} needs two fits on the same rows, without instruments.")
    added = [f"{term}.tilde" for term in demeaned]
    frame = pd.DataFrame(np.hstack([own, demeaned]), columns=[*own, *added])
    frame["(unit)"], frame["(time)"] = (index.iloc[:, k].array for k in range(2))
    aliases = {column: f"v{place}" for place, column in enumerate([*own, *added])}
    settings = {"index": ("(unit)", "(time)"), "periods": "plm", "ssc": "plm"}
    auxiliary = quietly(native.fit)("v0 ~ .", frame.rename(columns=aliases), **settings)
    right = [aliases[term] for term in added if aliases[term] in auxiliary.names]
    tested = list(auxiliary.names[len(added) + 1 : 2 * len(added) + 1])  # by position, as plm does
    notes = []
    if interacts := any(":" in term for term in added):
        warn("plm multiplies an interaction's transformed parts. This is the right test, not R's.")
    if interacts or len(tested) < len(added):  # plm stops at the second
        tested = right
    if tested != right:
        notes.append("plm tests the wrong coefficients, as here, when the within fit loses a term.")
    if view.model == "random" and len(index) < n_cells(index):
        notes.append("On an unbalanced panel plm fails to transform the intercept, as here.")
    notes = [f"{note} pf.diagnostics.hausman_regression is right." for note in notes]
    for note in notes:
        warn(note)
    if not tested:
        raise ModelError(f"{name} needs a term that varies both within and between groups.")
    rows = np.eye(len(auxiliary.names))[[auxiliary.names.index(term) for term in tested]]
    test = with_covariance(auxiliary, covariance_of(auxiliary, vcov), None).wald_test(rows, False)
    return replace(
        test,
        name="Hausman test, regression form",
        null="the effects are uncorrelated with the terms.",
        rejection="random effects are inconsistent; use the within fit.",
        notes=tuple(notes),
    )
