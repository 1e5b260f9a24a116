"""The estimated effects, the overall intercept and the variance components."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from panelform.compat.arguments import choose, r_arguments
from panelform.compat.plm.coefficients import INTERCEPT, covariance_of
from panelform.compat.plm.fitting import fit_of, linear_view, n_cells, quietly
from panelform.errors import ModelError

_KEYS = {"individual": ["id"], "time": ["time"], "twoways": ["id", "time"], "nested": ["id", "gp"]}
_WORDS = {"idios": "idiosyncratic", "id": "individual", "time": "time", "gp": "group"}


class _Errors(dict[Any, float]):
    """pandas copies `attrs` deeply at every operation, which is slow with many units."""

    def __deepcopy__(self, memo: Any) -> _Errors:
        return self


@r_arguments
def fixef(x: Any, effect: str | None = None, type: str = "level", vcov: Any = None) -> pd.Series:
    """A within fit's effects.

    For a one-way fit, `summary(fixef(x))` shows their errors, which are in `attrs["se"]`.

    Parameters
    ----------
    x : Result
        A fit.
    effect : str, optional
        "individual", "time" or "twoways".
    type : str
        As "level", less the first ("dfirst") or less their mean ("dmean").
    vcov : DataFrame or callable, optional
        A covariance matrix, or a function of the fit such as `vcovHC`.

    Returns
    -------
    Series
        The effects by level.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld")
    >>> print(plm.fixef(fit).iloc[0].round(2))
    -70.3
    """
    view = linear_view(x, "fixef", "within")
    kind = choose("type", type, ("level", "dfirst", "dmean"))
    offered = ("individual", "time", "twoways") if view.effect == "twoways" else (view.effect,)
    if view.effect is None:
        raise ModelError("fixef() is for unit and period effects; use this fit's own fixef().")
    effects = view.fixed_effects(choose("effect", effect, offered), kind)
    if view.effect != "twoways":
        errors = view.fixed_effect_errors(covariance_of(x, vcov).to_numpy(float), kind)
        effects.attrs["se"] = _Errors(zip(effects.index, errors.tolist(), strict=True))
        effects.attrs["df_residual"] = x.df_resid
    return effects


@r_arguments
def ranef(x: Any, effect: str | None = None) -> pd.Series:
    """A random-effects fit's predicted effects.

    Parameters
    ----------
    x : Result
        A fit.
    effect : str
        "individual" or "time".

    Returns
    -------
    Series
        The effects by level.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld", model="random")
    >>> print(plm.ranef(fit).iloc[0].round(2))
    -9.52
    """
    view = linear_view(x, "ranef", "random")
    if view.effect == "nested":
        raise ModelError("plm has no ranef() for nested effects; use this fit's own ranef().")
    offered = ("individual", "time") if view.effect == "twoways" else (view.effect,)
    return view.random_effects(choose("effect", effect, offered))


class Intercept(float):
    """A number with its standard error, `se`."""

    se: float


@r_arguments
def within_intercept(x: Any, vcov: Any = None, return_model: bool = False) -> Any:
    """The mean fixed effect of a within fit.

    Parameters
    ----------
    x : Result
        A fit.
    vcov : callable, optional
        A function such as `vcovHC`.
    return_model : bool
        Whether to return the whole fit, with this intercept.

    Returns
    -------
    float or Result
        The number has its standard error as `.se`.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld")
    >>> round(plm.within_intercept(fit), 2)
    -58.74
    """
    linear_view(x, "within_intercept", "within").warn_if_weighted()
    if vcov is not None and (return_model or not callable(vcov)):
        raise ModelError(
            "within_intercept() takes vcov= as a function such as vcovHC, and only without "
            "return_model=True."
        )
    fit = x.with_intercept()
    if return_model:
        df, note = fit.nobs - len(fit.names), "As in plm, the t tests' df ignore the effects."
        covariance = replace(fit.covariance, df=df, description="classical", notes=(note,))
        return replace(fit, residual_df=df, covariance=covariance)
    intercept = Intercept(fit.params[INTERCEPT])
    intercept.se = float(covariance_of(fit, vcov).loc[INTERCEPT, INTERCEPT] ** 0.5)
    return intercept


@dataclass(frozen=True, eq=False, repr=False)
class Components:
    """`sigma2` has the keys idios, id, time and gp. `theta` is a number on a balanced panel and a
    Series by row otherwise; with two effects, a dict of those."""

    sigma2: pd.Series
    theta: Any

    def __repr__(self) -> str:
        table = {"var": self.sigma2, "std.dev": self.sigma2**0.5}
        table["share"] = self.sigma2 / self.sigma2.sum()
        thetas = self.theta if isinstance(self.theta, dict) else {"": self.theta}
        ranges = (
            (f"{t.min():.4g} to {t.max():.4g}" if isinstance(t, pd.Series) else f"{t:.4g}")
            + (f" ({key})" if key else "")
            for key, t in thetas.items()
        )
        text = pd.DataFrame(table).rename(_WORDS).to_string(float_format="{:.6g}".format)
        return f"{text}\ntheta: {', '.join(ranges)}"


@r_arguments
def ercomp(
    x: Any,
    data: Any = None,
    effect: str | None = None,
    method: str | None = None,
    models: Any = None,
    dfcor: Any = None,
    index: Any = None,
) -> Components:
    """The variance components of a random-effects fit, or of a formula with its data.

    Parameters
    ----------
    x : Result or str
        A fit, or a formula.
    data : DataFrame, optional
        The panel, beside a formula.
    effect, method, models, dfcor : optional
        `plm`'s `effect`, `random_method`, `random_models` and `random_dfcor`.
    index : str, list or int, optional
        The unit's and the period's columns, or the number of units. By default the first two
        columns.

    Returns
    -------
    Components
        With `sigma2` and `theta`.

    Examples
    --------
    >>> import panelform.compat.plm as plm
    >>> fit = plm.plm("inv ~ value + capital", "grunfeld", model="random")
    >>> round(plm.ercomp(fit).theta, 3)
    0.861
    """
    given = {"effect": effect, "random_method": method, "random_models": models}
    given |= {"random_dfcor": dfcor, "index": index}
    more = {name: value for name, value in given.items() if value is not None}
    fit = quietly(fit_of)("ercomp", x, data, more, model="random")
    if fit.model_name == "hausman_taylor":
        sigma2 = fit.variance_components.set_axis(["idios", "id"])
        return Components(sigma2, _one_if_equal(pd.Series(fit.theta)))
    view = linear_view(fit, "ercomp", "random")
    keys, variances, rows = _KEYS[view.effect], fit.variance_components, view.index
    by_level = [fit.theta[name] for name in variances.index[1:]] if keys[1:] else [fit.theta]
    thetas = {
        key: pd.Series(theta.reindex(rows[name]).to_numpy(), rows.index, name="theta")
        for key, name, theta in zip(keys, variances.index[1:], by_level, strict=True)
    }
    if view.effect == "twoways":
        thetas["total"] = view.total_theta()
    if view.effect != "nested" and len(rows) == n_cells(rows):
        thetas = {key: _one_if_equal(theta) for key, theta in thetas.items()}
    return Components(variances.set_axis(["idios", *keys]), thetas if keys[1:] else thetas[keys[0]])


def _one_if_equal(theta: pd.Series) -> Any:
    return float(theta.iloc[0]) if theta.nunique() == 1 else theta
