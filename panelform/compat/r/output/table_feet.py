"""The statistics that each of R's table packages shows under the coefficients."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from panelform.compat.r.fits.fit_statistics import BY_LIKELIHOOD, Wald, outcome, statistic
from panelform.compat.r.output.table_terms import search
from panelform.errors import listing, warn
from panelform.results import table_rows
from panelform.results.table_contents import Figure, Label

Foot = list[tuple[str, list[Any]]]


class Row(NamedTuple):
    """`kinds` are the fits for which the package shows it: see `kind_of`."""

    statistic: str
    label: str
    kinds: str = "lm plm felm ivreg robust feols glm feglm other"
    decimals: int | None = None


BARE = ("coeftest", "effects")  # which have no statistics
_LINEAR = "lm plm felm ivreg robust feols"
_STARGAZER = {
    "n": Row("n", "Observations"),
    "rsq": Row("r2", "R²", _LINEAR),
    "adj.rsq": Row("ar2", "Adjusted R²", _LINEAR),
    "ll": Row("ll", "Log Likelihood", "glm feglm"),
    "theta": Row("theta", "theta", "glm feglm"),
    "aic": Row("aic", "Akaike Inf. Crit.", "glm feglm"),
    "ser": Row("sigma", "Residual Std. Error", "lm felm ivreg robust feols"),
    "f": Row("f", "F Statistic", "lm plm"),
}
_TEXREG = {
    "rsquared": Row("r2", "R²", "lm plm ivreg robust"),
    "adjrs": Row("ar2", "Adj. R²", "lm plm ivreg robust"),
    "nobs": Row("n", "Num. obs."),
    "variance": Row("s_idios", "s_idios", "plm"),
    "variance.id": Row("s_id", "s_id", "plm"),
    "rsquared.full": Row("r2", "R² (full model)", "felm feols"),
    "rsquared.proj.stats": Row("wr2", "R² (proj model)", "felm feols"),
    "adjrs.full": Row("ar2", "Adj. R² (full model)", "felm feols"),
    "adjrs.proj.stats": Row("war2", "Adj. R² (proj model)", "felm feols"),
    "groups": Row("groups", "Num. groups: {}", "felm feols feglm"),
    "aic": Row("aic", "AIC", "glm"),
    "bic": Row("bic", "BIC", "glm"),
    "loglik": Row("ll", "Log Likelihood", "glm feglm"),
    "deviance": Row("deviance", "Deviance", "glm feglm"),
    "pseudors": Row("pr2", "Pseudo R²", "feglm"),
    "rmse": Row("sigma", "RMSE", "robust"),
    "nclusts": Row("clusters", "N Clusters", "robust"),
    "fstatistic": Row("f.stat", "F statistic", "lm"),
}
_MODELSUMMARY = {
    "nobs": Row("n", "Num.Obs."),
    "r.squared": Row("r2", "R2", f"{_LINEAR} feglm", 3),
    "adj.r.squared": Row("ar2", "R2 Adj.", f"{_LINEAR} feglm", 3),
    "r2.within": Row("wr2", "R2 Within", "feols", 3),
    "r2.within.adjusted": Row("war2", "R2 Within Adj.", "feols", 3),
    "aic": Row("aic", "AIC", decimals=1),
    "bic": Row("bic", "BIC", decimals=1),
    "logLik": Row("ll", "Log.Lik.", "lm glm", 3),
    "F": Row("wald.stat", "F", "lm glm", 3),
    "rmse": Row("rmse", "RMSE", decimals=2),
    "vcov.type": Row("errors", "Std.Errors"),
    "FE": Row("effects", "FE: {}", "feols feglm"),
}
_FAMILIES = {"poisson": "Poisson", "negative_binomial": "Neg. Bin."}
_FAMILIES |= {"logit": "Logit", "probit": "Probit"}
_FITSTAT = {"n": "Observations", "r2": "R²", "ar2": "Adj. R²", "wr2": "Within R²"}
_FITSTAT |= {"war2": "Within Adj. R²", "pr2": "Pseudo R²", "apr2": "Adj. Pseudo R²", "g": "G"}
_FITSTAT |= {"cor2": "Squared Cor.", "my": "Dep. Var. mean", "rmse": "RMSE", "aic": "AIC"}
_FITSTAT |= {"bic": "BIC", "ll": "Log-Likelihood", "theta": "Over-dispersion"}
_TESTS = {"f": "F-test", "wf": "F-test (projected)", "wald": "Wald (joint nullity)"}
_TESTS |= dict.fromkeys(["ivf", "ivf1"], "F-test (1st stage)") | {"wh": "Wu-Hausman"}
_TESTS |= dict.fromkeys(["ivwald", "ivwald1"], "Wald (1st stage)") | {"sargan": "Sargan"}
_ETABLE = {name: Row(name, label) for name, label in (_FITSTAT | _TESTS).items()}
_ETABLE |= {f"{name}.stat": Row(name, label) for name, label in _TESTS.items()}
_ETABLE |= {f"{name}.p": Row(f"{name}.p", f"{x}, p-value") for name, x in _TESTS.items()}
_ASKED_FOR = {"sigma": Row("sigma", "Sigma"), "deviance": Row("deviance", "Deviance")}
_ASKED_FOR |= {"df.residual": Row("df_resid", "DF Resid"), "statistic": Row("f.stat", "Statistics")}
_ASKED_FOR |= {"pseudo.r.squared": Row("pr2", "R2 Pseudo", "feglm")}
ROWS = {"stargazer": _STARGAZER, "texreg": _TEXREG, "modelsummary": _MODELSUMMARY}
ROWS |= {"etable": _ETABLE}
_SYNONYMS = {"AIC": "aic", "BIC": "bic", "within.r.squared": "r2.within", "awr2": "war2"}
_SYNONYMS |= {"std.error.type": "vcov.type", "se_type": "vcov.type", "sq.cor": "cor2"}


def row_of(like: str, name: str) -> Row | None:
    """The row that a package calls `name`, if there is such a row here."""
    if like == "modelsummary" and name.startswith("FE: "):
        return _MODELSUMMARY["FE"]._replace(statistic=f"effects {name[4:]}")
    rows = ROWS[like] | (_ASKED_FOR if like == "modelsummary" else {})
    return rows.get(_SYNONYMS.get(name, name))


def listed_in(gof_map: pd.DataFrame) -> list[tuple[str, str, int | None]]:
    """The statistics of modelsummary's frame, each with its label and decimals."""
    rows = [row for row in gof_map.to_dict("records") if not row.get("omit")]
    if unknown := [row["raw"] for row in rows if not row_of("modelsummary", row["raw"])]:
        warn(f"The table lacks {listing(unknown)}: there is no such statistic here.")
    decimals = (re.search(r"(\d+)f?$", str(row.get("fmt")).removesuffix(".0")) for row in rows)
    return [
        (row["raw"], row["clean"], int(found[1]) if found else None)
        for row, found in zip(rows, decimals, strict=True)
    ]


def kind_of(fit: Any, made_by: str) -> str:
    if made_by in BARE:
        return made_by
    if made_by == "fixest":
        return "feglm" if fit.model_name in BY_LIKELIHOOD else "feols"
    if fit.model_name not in ("linear", "iv", *BY_LIKELIHOOD):
        return "other"
    same = {
        "glm": "glm",
        "glm.nb": "glm",
        "lm_robust": "robust",
        "iv_robust": "robust",
        "lm.cluster": "lm",
    }
    if made_by in same or made_by in _LINEAR.split():
        return same.get(made_by, made_by)
    return "glm" if fit.model_name in BY_LIKELIHOOD else "lm"


def foot(
    fits: Sequence[tuple[Any, str]],
    like: str,
    stats: Sequence[Any] | None,
    drop_stats: Sequence[str],
    names: dict[str, str],
) -> Foot:
    """Each of `stats` is the package's name for a row, alone or with a label and decimals."""
    rows = [row for row in _chosen(fits, like, stats, drop_stats) if row]
    if like == "etable":
        families = {_FAMILIES.get(fit.model_name) for fit, made_by in fits if made_by not in BARE}
        first = [
            Row("effects", "{} fixed effects"),
            Row("family", "Family"),
            Row("errors", "S.E. type"),
        ]
        rows = [row for row in first if row.statistic != "family" or len(families) > 1] + rows
    found: Foot = []
    for row in rows:
        columns = [_cells(fit, made_by, row, like, names) for fit, made_by in fits]
        for label in dict.fromkeys(label for column in columns for label in column):
            empty = "No" if like == "etable" and row.statistic == "effects" else None
            found.append((label, [column.get(label, empty) for column in columns]))
    if like == "modelsummary":
        plain = {"classical", "IID", None}
        found = [(label, x) for label, x in found if label != "Std.Errors" or set(x) - plain]
        found = [x for x in found if not any(search(pattern, x[0]) for pattern in drop_stats)]
    return found


def _chosen(
    fits: Sequence[tuple[Any, str]], like: str, stats: Sequence[Any] | None, dropped: Sequence[str]
) -> list[Row | None]:
    usual = [name for name in ROWS[like] if name != "fstatistic" or name in (stats or ())]
    if like == "etable":
        models = [fit for fit, made_by in fits if made_by not in BARE]
        is_linear = all(fit.model_name not in BY_LIKELIHOOD for fit in models)
        second = "wr2" if any(fit.design.effects for fit in models) else "ar2"
        usual = ["n", "r2", second] if is_linear else ["n", "cor2", "pr2", "bic", "theta"]
    if like == "stargazer":  # which keeps its own order
        return [ROWS[like][x] for x in usual if (stats is None or x in stats) and x not in dropped]
    if like == "texreg":  # which has include.rsquared = FALSE and so on
        kept = (x for x in usual if not any(re.search(rf"(^|\.){word}", x) for word in dropped))
        return [ROWS[like][name] for name in kept]
    rows = []
    for entry in usual if stats is None else stats:
        if isinstance(entry, str):
            listed = [x for x in usual if x not in (stats or ())] if entry == "." else [entry]
            rows += [row_of(like, name) for name in listed]
        elif row := row_of(like, entry[0]):
            rows.append(row._replace(label=Label(entry[1]), decimals=entry[2]))
    return rows


def _cells(fit: Any, made_by: str, row: Row, like: str, names: dict[str, str]) -> dict[str, Any]:
    """One fit's entries, by their rows' labels."""
    kind, (name, _, only) = kind_of(fit, made_by), row.statistic.partition(" ")
    if kind not in row.kinds.split():
        return {}
    if name in ("effects", "groups"):
        sizes = {effect.name: effect.n_levels for effect in fit.design.effects}
        return {
            _with_effect(row.label, effect, names): (
                size if name == "groups" else "Yes" if like == "etable" else "X"
            )
            for effect, size in sizes.items()
            if only in ("", effect)
        }
    if name == "family":
        return {row.label: _FAMILIES.get(fit.model_name, "OLS")}
    if name == "errors":
        words = re.split("(^by | & )", table_rows.statistic(fit, "errors"))
        return {row.label: "".join(names.get(x, x) for x in words)}
    if (like, name, fit.model_name) == ("texreg", "n", "gmm"):
        return {"Num. obs. used": int(fit.nobs)}
    if like == "modelsummary" and kind == "feglm":  # which takes McFadden's for them
        name = {"r2": "pr2", "ar2": "apr2"}.get(name, name)
    value = statistic(fit, name, made_by)
    if like == "modelsummary" and name in ("aic", "bic") and value is not None:
        is_logged = fit.model.endog_names.startswith(("log(", "log1p(")) and kind != "feols"
        value += 2 * outcome(fit).sum() if is_logged else 0  # on the scale of the levels
    if value is None or isinstance(value, int):
        return {} if value is None else {row.label: value}
    if not isinstance(value, Wald):
        return {row.label: Figure(value, row.decimals)}
    return {row.label: Figure(value.stat, row.decimals, value.p if like == "stargazer" else None)}


def _with_effect(label: str, effect: str, names: dict[str, str]) -> str:
    if isinstance(label, Label):
        return label
    parts = [effect] if effect in names else effect.split("^")
    text = label.format(("-" if names else "^").join(names.get(part, part) for part in parts))
    return Label(text) if all(part in names for part in parts) else text
