"""The statistics of a fit, each as the R package that made the fit defines it."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from panelform.compat import native
from panelform.compat.plm.coefficients import residuals as plm_residuals
from panelform.errors import PanelformError

BY_LIKELIHOOD = ("poisson", "negative_binomial", "logit", "probit")


class Wald(NamedTuple):
    """Without `df2` it is chi-squared."""

    stat: float
    p: float
    df1: float
    df2: float | None = None


def statistic(fit: Any, name: str, made_by: str) -> Any:
    """A number or a Wald, by fixest's name where it has one; None if the fit has none."""
    root, _, part = name.partition(".")
    try:
        value = STATISTICS[root](fit, made_by)
    except (PanelformError, AttributeError):
        return None
    return getattr(value, part) if part and isinstance(value, Wald) else value


def outcome(fit: Any) -> pd.Series:
    return fit.design.series(fit.design.y + _offset(fit), "y")


def _offset(fit: Any) -> Any:
    """A linear design has it taken from the outcome."""
    is_taken = fit.design.offset is not None and fit.model_name not in BY_LIKELIHOOD
    return getattr(getattr(fit, "equation", None), "offset", 0.0) if is_taken else 0.0


def weights(fit: Any) -> np.ndarray:
    """In the order of `resid`."""
    given = fit.design.weights
    if given is None or len(given) != fit.nobs:
        return np.ones(fit.nobs)
    return fit.design.series(given, "weights").to_numpy()


def residuals(fit: Any, made_by: str) -> pd.Series:
    return plm_residuals(fit) if made_by == "plm" else fit.resid


def _plain(fit: Any, made_by: str) -> Any:
    """Under the errors that R's summary() would use for its own statistics."""
    return fit.with_vcov("classical", "plm" if made_by == "plm" else None)


def _n_parameters(fit: Any) -> int:
    """R counts no negative binomial's theta among them."""
    return round(fit.nobs - fit.df_resid) - (fit.model_name == "negative_binomial")


def _test_df(fit: Any, made_by: str) -> float:
    """fixest does not count effects that are nested in the clusters, in its tests either."""
    if made_by != "fixest" or fit.cov_type != "cluster" or not fit.design.effects:
        return fit.df_resid
    usual, plain = (fit.with_vcov(fit.call.vcov, rule).covariance for rule in ("fixest", "none"))
    by_parameters = np.trace(usual.matrix) / np.trace(plain.matrix) * usual.df / (usual.df + 1)
    return round((fit.nobs - 1) / by_parameters)


def _second_stage(fit: Any, made_by: str) -> np.ndarray:
    """Since 0.13, fixest measures a fit with instruments by its second stage's residuals."""
    errors = fit.resid.to_numpy()
    if made_by == "fixest" and fit.model_name == "iv" and hasattr(fit, "first_stages"):
        for name, stage in fit.first_stages.items():
            errors = errors + fit.params[name] * stage.resid.to_numpy()
    return errors


def _with_second_stage(rsquared: float, fit: Any, made_by: str) -> float:
    if made_by != "fixest" or fit.model_name != "iv":
        return rsquared
    return 1 - (1 - rsquared) * float(weights(fit) @ _second_stage(fit, made_by) ** 2) / fit.ssr


def _r2(fit: Any, made_by: str) -> float:
    if made_by == "plm":
        return _plain(fit, made_by).rsquared
    own = fit.rsquared_inclusive if fit.design.effects else fit.rsquared
    if made_by in ("fixest", "felm") and not _has_constant(fit):
        y, w = fit.design.series(fit.design.y, "y").to_numpy(), weights(fit)
        centre = np.average(y, weights=w) if made_by == "fixest" else 0.0
        own = 1 - fit.ssr / float(w @ (y - centre) ** 2)
    return _with_second_stage(own, fit, made_by)


def _has_constant(fit: Any) -> bool:
    return bool(fit.design.effects) or "Intercept" in fit.names


def _adjusted(fit: Any, made_by: str) -> float:
    if made_by == "plm":
        return _plain(fit, made_by).rsquared_adj
    return 1 - (1 - _r2(fit, made_by)) * (fit.nobs - _has_constant(fit)) / fit.df_resid


def _within(fit: Any, made_by: str) -> float | None:
    return _with_second_stage(fit.rsquared_within, fit, made_by) if fit.design.effects else None


def _adjusted_within(fit: Any, made_by: str) -> float | None:
    within = _within(fit, made_by)
    rows = fit.nobs - 1 if made_by == "felm" else fit.df_resid + len(fit.names)
    return None if within is None else 1 - (1 - within) * rows / fit.df_resid


def _gaussian(errors: np.ndarray) -> float:
    return -len(errors) / 2 * (math.log(2 * math.pi * float(np.mean(errors**2))) + 1)


def _log_likelihood(fit: Any, made_by: str) -> float | None:
    if fit.model_name in BY_LIKELIHOOD or (made_by in ("lm", "glm") and fit.model_name == "linear"):
        return fit.llf
    is_linear = fit.model_name in ("linear", "iv")
    return _gaussian(residuals(fit, made_by).to_numpy()) if is_linear else None


def _criterion(penalty: Callable[[int], float]) -> Callable[[Any, str], float | None]:
    def criterion(fit: Any, made_by: str) -> float | None:
        if (likelihood := _log_likelihood(fit, made_by)) is None:
            return None
        count = len(fit.names) if made_by == "plm" else _n_parameters(fit)
        if fit.model_name in BY_LIKELIHOOD and made_by != "fixest":
            count = round(fit.aic / 2 + fit.llf)
        elif made_by != "fixest":
            count += 1  # the variance
        return penalty(fit.nobs) * count - 2 * likelihood

    return criterion


def _null_likelihood(fit: Any) -> float:
    y = outcome(fit).to_numpy()
    if fit.model_name in BY_LIKELIHOOD and fit.design.offset is None:
        return fit.llnull
    if fit.model_name in BY_LIKELIHOOD:  # fixest's null model has no offset
        rows = pd.DataFrame({"y": y, "w": weights(fit)})
        return native.fit("y ~ 1", rows, fit.model_name, weights="w", vcov="classical").llf
    is_weighted = fit.design.weights is not None  # fixest then weights this likelihood alone
    return math.nan if is_weighted else _gaussian(y - y.mean())


def _pseudo(is_adjusted: bool) -> Callable[[Any, str], float | None]:
    def pseudo(fit: Any, made_by: str) -> float | None:
        likelihood = _log_likelihood(fit, made_by)
        penalty = _n_parameters(fit) - 1 if is_adjusted else 0
        return None if likelihood is None else 1 - (likelihood - penalty) / _null_likelihood(fit)

    return pseudo


def _squared_correlation(fit: Any, made_by: str) -> float:
    y = outcome(fit).to_numpy()
    return float(np.corrcoef(y, y - _second_stage(fit, made_by))[0, 1] ** 2)


def _rmse(fit: Any, made_by: str) -> float:
    errors = residuals(fit, made_by).to_numpy()
    return math.sqrt(np.average(errors**2, weights=weights(fit) if made_by == "fixest" else None))


def _deviance(fit: Any, made_by: str) -> float:
    return fit.deviance if fit.model_name in BY_LIKELIHOOD else fit.ssr


def _null_deviance(fit: Any, made_by: str) -> float:
    if fit.model_name in BY_LIKELIHOOD:
        return fit.deviance + 2 * (fit.llf - fit.llnull)
    return fit.ssr / (1 - fit.rsquared)


def _f_test(stat: float, df1: float, df2: float) -> Wald:
    return Wald(stat, float(special.fdtrc(df1, df2, max(stat, 0))), df1, df2)


def _wald(fit: Any, names: list[str] | None = None, df2: float | None = None) -> Wald:
    """That some coefficients are zero, by default all slopes, under the fit's errors."""
    names = names or [name for name in fit.names if name != "Intercept"]
    rows = np.eye(len(fit.names))[[fit.names.index(name) for name in names]]
    return _f_test(fit.wald_test(rows, use_f=True).statistic, len(names), df2 or fit.df_resid)


def _f(fit: Any, made_by: str) -> Wald | None:
    """The test in the package's summary; plm's is chi-squared where its t tests are z tests."""
    if fit.names == ("Intercept",) or fit.model_name in BY_LIKELIHOOD:
        return None
    if made_by in ("fixest", "felm"):
        rsquared, df1 = _r2(fit, made_by), fit.nobs - _test_df(fit, made_by) - _has_constant(fit)
        df2 = fit.covariance.df if made_by == "fixest" else fit.df_resid
        return _f_test(rsquared / df1 / ((1 - rsquared) / df2), df1, df2)
    if made_by.endswith("_robust"):
        sizes = [fit.design.factor(name).n_levels for name in fit.call.vcov.columns]
        return _wald(fit, df2=min(sizes) - 1 if sizes else None)
    test = _wald(_plain(fit, made_by))
    if made_by == "plm" and (fit.model_name == "iv" or fit.design.formula.keyword == "re"):
        stat = test.stat * test.df1
        return Wald(stat, float(special.chdtrc(test.df1, stat)), test.df1)
    return test


def _first_stage(is_classical: bool) -> Callable[[Any, str], Wald | None]:
    """The excluded instruments' test, in a first stage or in the only one of a fit."""

    def test(fit: Any, made_by: str) -> Wald | None:
        formula = fit.design.formula
        is_stage = fit.model.endog_names != formula.outcome.name
        stage, *others = [fit] if is_stage else fit.first_stages.values()
        if others:
            return Wald(math.nan, math.nan, math.nan)  # a table shows "n/a"
        own = set(fit.design.regressors.names)
        excluded = [name for name in stage.names if name not in own]
        df = _test_df(stage, made_by)
        if not is_classical:
            return _wald(stage, excluded, df)
        stat = _wald(stage.with_vcov("classical"), excluded).stat
        return _f_test(stat * df / stage.df_resid, len(excluded), df)

    return test


def _of_test(test: Any) -> Wald:
    return Wald(test.statistic, test.pvalue, *np.ravel(test.df).tolist())


def _slopes(fit: Any, made_by: str) -> Wald | None:
    return None if fit.names == ("Intercept",) else _wald(fit, df2=_test_df(fit, made_by))


def _sargan(fit: Any, made_by: str) -> Wald:
    """fixest multiplies the R-squared by all the rows, and not by those that the effects leave."""
    test = _of_test(fit.sargan())
    stat = test.stat * fit.nobs / (fit.df_resid + len(fit.names))
    return Wald(stat, float(special.chdtrc(test.df1, stat)), test.df1)


def _clusters(fit: Any, made_by: str) -> int | None:
    found = re.findall(r"\(([\d,]+)[ )]", fit.covariance.description)
    is_clustered = fit.cov_type.lower() in ("cluster", "cr2") and found
    return min(int(x.replace(",", "")) for x in found) if is_clustered else None


def _component(place: int) -> Callable[[Any, str], float]:
    return lambda fit, _: math.sqrt(fit.variance_components.iloc[place])


STATISTICS: dict[str, Callable[[Any, str], Any]] = {
    "n": lambda fit, _: int(fit.nobs),
    "df_resid": lambda fit, made_by: round(fit.df_resid) + (made_by == "glm.nb"),  # theta is free
    "parameters": lambda fit, _: _n_parameters(fit),
    "df_null": lambda fit, _: fit.nobs - _has_constant(fit),
    "g": lambda fit, made_by: _clusters(fit, made_by) or round(fit.df_resid),
    "clusters": _clusters,
    "r2": _r2,
    "ar2": _adjusted,
    "wr2": _within,
    "war2": _adjusted_within,
    "pr2": _pseudo(is_adjusted=False),
    "apr2": _pseudo(is_adjusted=True),
    "cor2": _squared_correlation,
    "my": lambda fit, _: float(outcome(fit).mean()),
    "sigma": lambda fit, _: math.sqrt(fit.ssr / fit.df_resid),
    "rmse": _rmse,
    "ssr": lambda fit, _: fit.ssr,
    "ll": _log_likelihood,
    "aic": _criterion(lambda n: 2),
    "bic": _criterion(math.log),
    "deviance": _deviance,
    "null_deviance": _null_deviance,
    "theta": lambda fit, _: 1 / fit.dispersion,
    "s_idios": _component(0),
    "s_id": _component(1),
    "f": _f,
    "wf": lambda fit, _: _wald(fit.with_vcov("classical")) if fit.design.effects else None,
    "wald": _slopes,
    **dict.fromkeys(["ivf", "ivf1"], _first_stage(is_classical=True)),
    **dict.fromkeys(["ivwald", "ivwald1"], _first_stage(is_classical=False)),
    "wh": lambda fit, _: _of_test(fit.with_vcov("classical").wu_hausman()),
    "sargan": _sargan,
}
