"""What R's functions take from a fit: statistics, broom's frames, and values for each row."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.plm.fitting import check_fit
from panelform.compat.r.fits import fit_effects, fit_rows
from panelform.compat.r.fits.coefficients import pick, r_name
from panelform.compat.r.fits.covariances import coeftest
from panelform.compat.r.fits.fit_statistics import STATISTICS, Wald, statistic
from panelform.compat.r.fits.fit_terms import as_matrix, coefficient_table
from panelform.compat.r.output.table_feet import kind_of
from panelform.diagnostics import bacon
from panelform.errors import check_choice
from panelform.results.several import Results

_TIDY = {"term": "term", "estimate": "estimate", "se": "std.error", "t": "statistic"}
_TIDY |= {"p": "p.value", "low": "conf.low", "high": "conf.high"}
_DOTTED = ("std_error", "p_value", "conf_low", "conf_high", "event_time")
_COMPARISONS = {
    "later vs always treated": "Later vs Always Treated",
    "treated vs never treated": "Treated vs Untreated",
    "earlier vs later": "Earlier vs Later Treated",
    "later vs earlier": "Later vs Earlier Treated",
}
_FITS = {"r.squared": "r2", "adj.r.squared": "ar2"}
_F_TEST = {"statistic": "f.stat", "p.value": "f.p"}
_CRITERIA = {"logLik": "ll", "AIC": "aic", "BIC": "bic"}
_SIZES = {"df.residual": "df_resid", "nobs": "n"}
_LM = _FITS | {"sigma": "sigma"} | _F_TEST
_OF_FIXEST = {"within.r.squared": "wr2", "pseudo.r.squared": "pr2", "sigma": "sigma", "nobs": "n"}
_OF_FIXEST = _FITS | _OF_FIXEST | {"AIC": "aic", "BIC": "bic", "logLik": "ll"}
_GLANCE = {
    "lm": _LM | {"df": "f.df1"} | _CRITERIA | {"deviance": "deviance"} | _SIZES,
    "plm": _FITS | _F_TEST | {"deviance": "deviance"} | _SIZES,
    "felm": _LM | {"df": "df_resid"} | _SIZES,
    "ivreg": _LM | {"df": "parameters"} | _SIZES,
    "robust": _FITS | _F_TEST | _SIZES,
    "glm": {"null.deviance": "null_deviance", "df.null": "df_null"}
    | _CRITERIA
    | {"deviance": "deviance"}
    | _SIZES,
    "feols": _OF_FIXEST | {"pseudo.r.squared": ""},
    "feglm": _OF_FIXEST,
}


def from_fit(fit: Any, what: str, made_by: str = "lm", **options: Any) -> Any:
    """A part of a fit as R gives it, where that is not one of the result's own members.

    Parameters
    ----------
    fit : Result
        A fit. "se" and "vcov" also take a covariance matrix, and "tidy" a frame of effects.
        "by_sample" takes a list of fits made with `split=`, and gives them in fixest's order.
    what : str
        A statistic, by the name that fixest's `fitstat` has for it, such as "ar2", "aic" or "f.p".
        Or "coef", "estimate", "se", "t" or "p", by R's names; broom's "tidy", "glance" or
        "augment"; "coeftable", "vcov", "confint", "bacon", "model.frame", "obs"; for each row
        "residuals", "fitted", "predict", "hatvalues", "rstandard", "rstudent" or "cooks.distance";
        or the marginal effects of "margins", "avg_slopes" or "mfx".
    made_by : str
        The R function that the fit stands for, such as "lm" or "felm", or else "plm" or "fixest".
    **options
        Those of R's function, with _ for a dot: `conf_int`, `conf_level`, `exponentiate`, `type`,
        `newdata`, `interval`, `level`, `variables`, `at`, `by`, `atmean`.

    Returns
    -------
    float, Series or DataFrame
        A statistic that the fit does not have is NaN, and a test is a named tuple.

    Examples
    --------
    >>> import panelform as pf
    >>> fit = pf.fit("inv ~ value", "grunfeld")
    >>> round(pf.compat.r.from_fit(fit, "aic"), 1)
    2459.2
    >>> pf.compat.r.from_fit(fit, "tidy")["term"].tolist()
    ['(Intercept)', 'value']
    """
    if isinstance(fit, pd.DataFrame) and what in ("se", "vcov", "tidy"):
        return _without_fit(fit, what)
    if what == "by_sample" and isinstance(fit, list):
        return _by_sample(fit)
    check_fit(fit, "from_fit")
    if what in PARTS:
        return PARTS[what](fit, made_by, **options)
    check_choice("what", what.partition(".")[0], (*PARTS, *STATISTICS))
    value = statistic(fit, what, made_by)
    return math.nan if value is None else value


def _by_sample(splits: list[dict[Any, Any]]) -> Results:
    samples = dict.fromkeys(sample for split in splits for sample in split)
    return Results(
        {
            f"{sample} ({place})": split[sample]
            for sample in samples
            for place, split in enumerate(map(dict, splits), 1)
            if sample in split
        }
    )


def _by_term(fit: Any, made_by: str, alpha: float = 0.05, agg: str = "") -> pd.DataFrame:
    return coefficient_table(fit, made_by, alpha, agg).set_index("term").rename_axis(None)


def _coef(fit: Any, made_by: str, agg: str = "") -> pd.Series:
    """With an NA for each aliased term, which the columns of summary() lack."""
    return _by_term(fit, made_by, agg=agg)["estimate"].rename(None)


def _as_summarised(table: pd.DataFrame, made_by: str, complete: bool = False) -> pd.DataFrame:
    """Only some packages' summaries keep the rows of aliased terms, and so their places."""
    is_kept = complete or made_by in ("felm", "lm_robust", "iv_robust")
    return table if is_kept else table.dropna(subset="estimate")


def _column(name: str) -> Callable[..., pd.Series]:
    def column(
        fit: Any, made_by: str, agg: str = "", vcov: Any = None, complete: bool = False
    ) -> pd.Series:
        table = _by_term(fit if vcov is None else coeftest(fit, vcov), made_by, agg=agg)
        return _as_summarised(table, made_by, complete)[name].rename(None)

    return column


def _vcov(fit: Any, made_by: str, vcov: Any = None, complete: bool = False) -> pd.DataFrame:
    terms = _as_summarised(coefficient_table(fit, made_by), made_by, complete)["term"]
    matrix = fit.cov_params() if vcov is None else vcov
    matrix = matrix.reindex(index=terms.index, columns=terms.index)
    return as_matrix(matrix.set_axis(list(terms)), list(terms))


def _without_fit(value: Any, what: str) -> Any:
    """A covariance matrix or its errors under R's names, or broom's frame for effects."""
    if what == "se":
        return pd.Series(np.sqrt(np.diag(value)), [r_name(name) for name in value.index])
    if what == "vcov":
        names = [r_name(name) for name in value.index]
        return as_matrix(value.set_axis(names), names)
    frame = value.drop(columns=[x for x in value if x.startswith("n_")]).reset_index()
    return frame.rename(columns=lambda name: name.replace("_", ".") if name in _DOTTED else name)


def _tidy(
    fit: Any,
    made_by: str,
    conf_int: bool = False,
    conf_level: float = 0.95,
    exponentiate: bool = False,
    agg: str = "",
) -> pd.DataFrame:
    table = coefficient_table(fit, made_by, 1 - conf_level, agg)
    if made_by not in ("lm", "felm", "lm_robust", "iv_robust", "glm"):
        table = table[table["estimate"].notna()]
    if exponentiate:  # which leaves the errors as they are
        table = table.assign(**np.exp(table[["estimate", "low", "high"]]))
    frame = table.rename(columns=_TIDY).reset_index(drop=True)
    if made_by.endswith("_robust"):
        df = np.broadcast_to(fit.covariance.df, len(fit.names))
        by_name = pd.Series(df, fit.names).reindex(table.index).to_numpy()
        return frame.assign(df=by_name, outcome=fit.model.endog_names)
    return frame if conf_int else frame.iloc[:, :5]


def _coeftable(fit: Any, made_by: str, agg: str = "") -> pd.DataFrame:
    table = _as_summarised(_by_term(fit, made_by, agg=agg), made_by)
    letter = "t" if fit.use_t else "z"
    test = f"{letter}{'-' if made_by == 'plm' else ' '}value"
    errors = {"cluster": "Cluster s.e.", "robust": "Robust s.e"} if made_by == "felm" else {}
    names = ["Estimate", errors.get(fit.cov_type, "Std. Error"), test, f"Pr(>|{letter}|)"]
    return as_matrix(table.iloc[:, :4], names)


def _confint(
    fit: Any, made_by: str, level: float = 0.95, parm: Any = None, is_normal: bool = False
) -> pd.DataFrame:
    """plm and ivreg have no method of their own, so theirs are from the normal distribution."""
    if is_normal or made_by in ("plm", "ivreg", "glm"):
        fit = coeftest(fit, df=math.inf)
    table = _by_term(fit, made_by, 1 - level)[["low", "high"]]
    table = table if parm is None else table.loc[pick(table["low"], parm).index]
    return as_matrix(table, [f"{50 * share:.3g} %" for share in (1 - level, 1 + level)])


def _glance(fit: Any, made_by: str) -> pd.DataFrame:
    names = _GLANCE.get(kind_of(fit, made_by), {"nobs": "n"})
    values = {
        key: from_fit(fit, name, made_by) if name else math.nan for key, name in names.items()
    }
    return pd.DataFrame([values])


def _test_as_vector(fit: Any, made_by: str) -> pd.Series:
    """summary(fit)$fstatistic."""
    test = statistic(fit, "f", made_by) or Wald(*[math.nan] * 4)
    return pd.Series([test.stat, test.df1, test.df2], ["value", "numdf", "dendf"], dtype=float)


def _both_rsquareds(fit: Any, made_by: str) -> pd.Series:
    """plm's summary(fit)$r.squared."""
    return pd.Series([from_fit(fit, x, made_by) for x in ("r2", "ar2")], ["rsq", "adjrsq"])


def _bacon(fit: Any, made_by: str) -> pd.DataFrame:
    """In bacondecomp's columns, where the always treated adopt in the first period."""
    table = bacon(fit).table
    dates = {"never": math.inf, "always": min(fit.design.time.levels)}
    untreated = table["control"].map(lambda cohort: dates.get(cohort, cohort))
    columns = {"treated": table["treated"], "untreated": untreated}
    columns |= {name: table[name] for name in ("estimate", "weight")}
    return pd.DataFrame(columns | {"type": table["kind"].map(_COMPARISONS)}).infer_objects()


PARTS: dict[str, Callable[..., Any]] = {
    "coef": _coef,
    **{name: _column(name) for name in ("estimate", "se", "t", "p", "low", "high")},
    "vcov": _vcov,
    "tidy": _tidy,
    "coeftable": _coeftable,
    "confint": _confint,
    "glance": _glance,
    "bacon": _bacon,
    "fstatistic": _test_as_vector,
    "both_r2": _both_rsquareds,
    "fixef_sizes": lambda fit, _: pd.Series({x.name: x.n_levels for x in fit.design.effects}),
    **fit_rows.PARTS,
    **fit_effects.PARTS,
}
