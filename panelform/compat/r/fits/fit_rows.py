"""What R gives for each row of a fit: residuals, leverages, predictions and broom's augment()."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from panelform.compat.r.expressions.vectors import from_column, ranks
from panelform.compat.r.fits import fit_statistics
from panelform.compat.r.fits.fit_statistics import BY_LIKELIHOOD
from panelform.compat.r.fits.fit_terms import as_matrix
from panelform.errors import ModelError, NotDefinedError, check_choice


def _rows(fit: Any) -> pd.DataFrame:
    """The data's rows that the fit used."""
    return fit.design.source.table.frame.iloc[_places(fit)]


def _places(fit: Any) -> np.ndarray:
    return np.sort(np.arange(len(fit.design.source.table.frame))[fit.design.selection])


def _padded(fit: Any, made_by: str, values: pd.Series) -> pd.Series:
    """With an NA in each of the data's rows that the fit dropped."""
    labels = fit.design.source.table.frame.index
    whole = np.full(len(labels), np.nan)
    whole[_places(fit)] = values
    return pd.Series(whole, labels)


def _in_plms_order(fit: Any, values: pd.Series) -> pd.Series:
    """plm sorts its rows by unit and period."""
    design = fit.design
    if len(values) != design.n_rows or not hasattr(design.time, "codes"):
        return values
    places = (_places_in_r(x) for x in (design.time, design.unit))
    keys = [design.series(x, "key").to_numpy() for x in places]
    return values.iloc[np.lexsort(keys)] if values.index.equals(_rows(fit).index) else values


def _places_in_r(factor: Any) -> np.ndarray:
    """R sorts text by the alphabet, and not by its code points."""
    column = from_column(pd.Series(factor.levels))
    return ranks(column).to_numpy()[factor.codes]


def _residuals(fit: Any, made_by: str, type: str = "") -> pd.Series:
    errors, weights = fit.resid, fit_statistics.weights(fit)
    if made_by == "plm":
        return _in_plms_order(fit, fit_statistics.residuals(fit, made_by))
    type = type or ("deviance" if made_by.startswith("glm") else "response")
    check_choice("type", type, ("response", "pearson", "deviance", "working"))
    if type == "response" or fit.model_name not in BY_LIKELIHOOD:
        return errors * np.sqrt(weights) if type in ("pearson", "deviance") else errors
    mean, y = fit.fittedvalues, fit.fittedvalues + errors
    if type == "working":
        return errors / _slopes(fit)
    if type == "pearson":
        return errors * np.sqrt(weights / _variances(fit))
    if fit.model_name in ("logit", "probit"):
        y = y.round(12)
        rest = xlogy(1 - y, (1 - y) / (1 - mean))
    elif fit.model_name == "poisson":
        rest = -errors
    else:
        theta = 1 / fit.dispersion
        rest = -(y + theta) * np.log((y + theta) / (mean + theta))
    y = y.clip(lower=0)
    return np.sign(errors) * np.sqrt((2 * weights * (xlogy(y, y / mean) + rest)).clip(lower=0))


def _variances(fit: Any) -> pd.Series:
    mean = fit.fittedvalues
    if fit.model_name in ("logit", "probit"):
        return mean * (1 - mean)
    return mean if fit.model_name == "poisson" else mean + fit.dispersion * mean**2


def _slopes(fit: Any) -> pd.Series:
    """Of the mean in the index."""
    if fit.model_name == "probit":
        return np.exp(-(fit.predict(which="linear") ** 2) / 2) / math.sqrt(2 * math.pi)
    return _variances(fit) if fit.model_name == "logit" else fit.fittedvalues


def _fitted(fit: Any, made_by: str) -> pd.Series:
    """plm's are those of the transformed regression."""
    if made_by != "plm":
        return fit.fittedvalues
    transformed = fit.transformed_data().iloc[:, 0]
    return _in_plms_order(fit, transformed - fit_statistics.residuals(fit, made_by))


def _predicted(fit: Any, made_by: str) -> pd.Series:
    """plm's predict() of the fit's own rows, which unlike fitted() is on the outcome's scale."""
    is_transformed = fit.design.formula.keyword in ("fd", "between")
    return _fitted(fit, made_by) if is_transformed else _in_plms_order(fit, fit.predict())


def _hatvalues(fit: Any, made_by: str) -> pd.Series:
    if fit.model_name != "linear" or fit.design.effects:
        raise NotDefinedError(
            "Leverages are given here for least squares without absorbed effects."
        )
    x = fit.transformed_data().iloc[:, 1 : 1 + len(fit.names)]
    basis = np.linalg.qr(x.to_numpy(float) * np.sqrt(fit_statistics.weights(fit))[:, None])[0]
    return pd.Series((basis**2).sum(axis=1), x.index)


def _rstandard(fit: Any, made_by: str) -> pd.Series:
    spread = np.sqrt(fit.ssr / fit.df_resid * (1 - _hatvalues(fit, made_by)))
    return _residuals(fit, made_by, "pearson") / spread


def _sigma_without_each(fit: Any, made_by: str) -> pd.Series:
    lost = _residuals(fit, made_by, "pearson") ** 2 / (1 - _hatvalues(fit, made_by))
    return np.sqrt((fit.ssr - lost) / (fit.df_resid - 1))


def _rstudent(fit: Any, made_by: str) -> pd.Series:
    sigma = math.sqrt(fit.ssr / fit.df_resid)
    return _rstandard(fit, made_by) * sigma / _sigma_without_each(fit, made_by)


def _cooks_distance(fit: Any, made_by: str) -> pd.Series:
    leverage = _hatvalues(fit, made_by)
    return _rstandard(fit, made_by) ** 2 * leverage / (1 - leverage) / len(fit.names)


def _model_frame(fit: Any, made_by: str) -> pd.DataFrame:
    """The outcome and each variable of the terms, under its R text."""
    rows, design = _rows(fit), fit.design
    columns = {design.formula.outcome.name: fit_statistics.outcome(fit).to_numpy()}
    for name in (variable.name for term in design.formula.terms for variable in term.variables):
        factor = re.fullmatch(r"(?:as\.)?factor\(([\w.]+)\)", name)
        if name in rows or factor:
            columns[name] = (rows[factor[1]].astype("category") if factor else rows[name]).array
        elif name in design.regressors.names:
            values = design.regressors.values[:, design.regressors.names.index(name)]
            columns[name] = design.series(values, name).to_numpy()
        else:
            raise NotDefinedError(f"The model's frame has no one column for {name}.")
    frame = pd.DataFrame(columns, rows.index)
    is_weighted = fit.design.weights is not None
    return frame.assign(**{"(weights)": fit_statistics.weights(fit)}) if is_weighted else frame


def _predict(
    fit: Any, made_by: str, newdata: Any = None, interval: str = "confidence", level: float = 0.95
) -> pd.DataFrame:
    check_choice("interval", interval, ("confidence", "prediction"))
    prediction = fit.get_prediction(newdata)
    frame = prediction.summary_frame(1 - level)
    kind = "mean" if interval == "confidence" else "obs"
    if f"{kind}_ci_lower" not in frame:
        raise ModelError(f"This fit has no {interval} interval.")
    ends = ["mean", f"{kind}_ci_lower", f"{kind}_ci_upper"]
    return as_matrix(frame[ends], ["fit", "lwr", "upr"])


def _augment(
    fit: Any, made_by: str, data: Any = None, newdata: Any = None, type: str = "link"
) -> pd.DataFrame:
    is_link = fit.model_name in BY_LIKELIHOOD and type == "link"
    fitted = fit.predict(newdata, **({"which": "linear"} if is_link else {})).to_numpy()
    if newdata is not None:
        frame, name = newdata.assign(**{".fitted": fitted}), fit.model.endog_names
        has_outcome = name in newdata and fit.model_name not in BY_LIKELIHOOD
        return frame.assign(**{".resid": newdata[name] - fitted}) if has_outcome else frame
    frame = _model_frame(fit, made_by) if data is None else data
    if len(frame) != fit.nobs:
        raise ModelError(f"augment() has {len(frame):,} rows for the fit's {fit.nobs:,}.")
    new = {".fitted": fitted, ".resid": _residuals(fit, made_by)}
    if made_by == "lm":
        new |= {".hat": _hatvalues(fit, made_by), ".sigma": _sigma_without_each(fit, made_by)}
        new |= {".cooksd": _cooks_distance(fit, made_by), ".std.resid": _rstandard(fit, made_by)}
    return frame.assign(**{name: np.asarray(values) for name, values in new.items()})


PARTS: dict[str, Callable[..., Any]] = {
    "padded": _padded,
    "residuals": _residuals,
    "fitted": _fitted,
    "predicted": _predicted,
    "predict": _predict,
    "hatvalues": _hatvalues,
    "rstandard": _rstandard,
    "rstudent": _rstudent,
    "cooks.distance": _cooks_distance,
    "model.frame": _model_frame,
    "outcome": lambda fit, _: fit_statistics.outcome(fit),
    "obs": lambda fit, _: pd.Series(_places(fit) + 1),
    "augment": _augment,
}
