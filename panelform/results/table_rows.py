"""The rows of a regression table: estimates, and the facts about each fit under them."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import DataError, ModelError, did_you_mean
from panelform.results.comparison import TIMES, first_spellings
from panelform.results.result import Result
from panelform.results.table_contents import Figure
from panelform.results.table_formats import Cell, Rows

BELOW = {
    "se": "Standard errors in parentheses.",
    "t": "t statistics in parentheses.",
    "p": "p-values in parentheses.",
    "ci": "{level:g}% confidence intervals in brackets.",
}
_LABELS = {
    "estimator": "Estimator",
    "effects": "",
    "errors": "Std. errors",
    "nobs": "Observations",
    "units": "Units",
    "periods": "Periods",
    "rsquared": "R²",
    "rsquared_inclusive": "R² with the effects",
    "rsquared_adj": "Adjusted R²",
    "rsquared_within": "Within R²",
    "rsquared_between": "Between R²",
    "rsquared_overall": "Overall R²",
    "fvalue": "F",
    "f_pvalue": "p-value of F",
    "df_resid": "Residual df",
    "ssr": "Sum of squared residuals",
    "prsquared": "Pseudo R²",
    "llf": "Log likelihood",
    "aic": "AIC",
    "bic": "BIC",
}
_USUAL_STATS = ["estimator", "effects", "errors", "nobs", "rsquared", "rsquared_within"]
_USUAL_STATS += ["prsquared"]
_KEYWORDS = {"within": "FE", "fd": "FD", "between": "Between", "re": "RE", "cre": "CRE"}
_ERRORS = {
    "driscoll_kraay": "Driscoll-Kraay",
    "newey_west": "Newey-West",
    "beck_katz": "Beck-Katz",
    "nonrobust": "classical",
}


@dataclass(frozen=True)
class Style:
    stars: Mapping[str, float]  # each mark with its p-value, the largest first
    digits: int | None
    below: Sequence[str]
    alpha: float
    labelled: Callable[[str], Cell]
    significant: int = 0  # digits of a small number that `digits` may not hide

    def mark(self, pvalue: float) -> str:
        return next((mark for mark, level in reversed([*self.stars.items()]) if pvalue < level), "")

    def number(self, value: float, decimals: int | None) -> str:
        if self.significant and decimals is not None and 0 < abs(value) < 1:
            needed = self.significant - 1 - math.floor(math.log10(abs(value)))
            if round(abs(value), decimals) * 10**decimals < 10 ** (self.significant - 1):
                decimals = needed if needed <= 7 else None
        return _number(value, decimals)

    def decimals(self, estimate: float, error: float) -> int | None:
        """Enough to show two digits of the larger and one of the error; None for exponents."""
        if self.digits is not None:
            return self.digits
        if not error > abs(estimate) / 1e6:  # an exact fit has no error worth showing
            error = abs(estimate)
        size = max(abs(estimate), error)
        if not 0 < size < math.inf:
            return 3
        needed = max(3, 1 - math.floor(math.log10(size)), -math.floor(math.log10(error)))
        return needed if needed <= 7 and size < 1e9 else None

    def legend(self) -> list[Cell]:
        key = ", ".join(f"{mark} p < {level:g}" for mark, level in self.stars.items())
        under = " Below them, ".join(BELOW[kind] for kind in self.below)
        under = under.format(level=100 * (1 - self.alpha)).replace("them, S", "them, s")
        return [Cell(text) for text in (under, key) if text]


def estimates(fit: Any, alpha: float) -> pd.DataFrame:
    """The coefficient table, of our results and of statsmodels'."""
    bounds = fit.conf_int(alpha=alpha)
    columns = {"estimate": fit.params, "se": fit.bse, "t": fit.tvalues, "p": fit.pvalues}
    return pd.DataFrame(columns | {"low": bounds.iloc[:, 0], "high": bounds.iloc[:, 1]})


def exponentiated(table: pd.DataFrame) -> pd.DataFrame:
    """Ratios with delta-method errors. The tests stay those of a ratio of one."""
    ratios = np.exp(table[["estimate", "low", "high"]])
    return table.assign(**ratios, se=ratios["estimate"] * table["se"])


def body(tables: Sequence[pd.DataFrame], terms: Mapping[Any, Cell], style: Style) -> Rows:
    """`terms` has the label for each entry of the tables' indexes that is shown."""
    found = [table.to_dict("index") for table in tables]
    empty = [Cell("")] * (1 + len(style.below))
    rows: Rows = []
    for term, label in terms.items():
        columns = [_cells(each[term], style) if term in each else empty for each in found]
        rows += map(list, zip([label, *empty[1:]], *columns, strict=True))
    return rows


def _cells(row: dict[Any, float], style: Style) -> list[Cell]:
    """An estimate, and what goes under it."""
    decimals = style.decimals(row["estimate"], row["se"])
    shown = {name: style.number(row[name], decimals) for name in ("estimate", "se", "low", "high")}
    under = {"se": f"({shown['se']})", "ci": f"[{shown['low']}, {shown['high']}]"}
    under |= {name: f"({_number(row[name], style.digits or 3)})" for name in ("t", "p")}
    estimate = Cell(shown["estimate"], style.mark(row["p"]), is_number=True)
    return [estimate, *(Cell(under[kind], is_number=True) for kind in style.below)]


def _number(value: float, decimals: int | None) -> str:
    if not math.isfinite(value):
        return "n/a"
    return f"{value:.2e}" if decimals is None else f"{value:z.{decimals}f}"


def foot(fits: Sequence[Any], stats: Sequence[str] | None, style: Style) -> Rows:
    rows: Rows = []
    for stat in _USUAL_STATS if stats is None else stats:
        if stat == "effects":
            rows += _effect_rows(fits, style)
            continue
        values = [statistic(fit, stat) for fit in fits]
        if stat == "errors":
            values = [_by_clusters(fit, style.labelled) or _errors(fit) for fit in fits]
        if stats is None and stat.startswith("rsquared"):
            values = [usual_rsquared(fit, within=stat != "rsquared") for fit in fits]
        if stats is None and stat == "estimator" and set(values) <= {"OLS", "FE", None}:
            continue  # the rows of effects say as much
        if any(value is not None for value in values):
            label = Cell(_LABELS[stat]) if stat in _LABELS else style.labelled(stat)
            rows.append([label, *(foot_cell(value, style) for value in values)])
        elif stat not in _LABELS:
            raise ModelError(
                f"stats= names {stat!r}, which is no number of these results."
                f"{did_you_mean(stat, _LABELS)} The usual ones are {', '.join(_LABELS)}."
            )
    return rows


def usual_rsquared(fit: Any, within: bool) -> float | None:
    """As in papers: absorbed effects count in the plain one, and only they bring the other."""
    if effects(fit) and fit.design.formula.keyword in (None, "within", "pooled"):
        return statistic(fit, "rsquared_within" if within else "rsquared_inclusive")
    return None if within else statistic(fit, "rsquared")


def adjusted_rsquared(fit: Any) -> float | None:
    """The adjusted form of the plain `usual_rsquared`."""
    if usual_rsquared(fit, within=True) is None:
        return statistic(fit, "rsquared_adj")
    return 1 - (1 - fit.rsquared_inclusive) * (fit.nobs - 1) / fit.df_resid


def foot_cell(value: Any, style: Style) -> Cell:
    if isinstance(value, Cell):
        return value
    if value is None or isinstance(value, str):
        return Cell(value or "")
    if isinstance(value, numbers.Integral):
        return Cell(f"{value:,}", is_number=True)
    figure = value if isinstance(value, Figure) else Figure(value)
    decimals = (style.digits or 3) if figure.decimals is None else figure.decimals
    mark = "" if figure.pvalue is None else style.mark(figure.pvalue)
    return Cell(style.number(figure.value, decimals), mark, is_number=True)


def _effect_rows(fits: Sequence[Any], style: Style) -> Rows:
    absorbed = [first_spellings(effects(fit), "^") for fit in fits]
    rows = []
    for key, name in first_spellings((n for own in absorbed for n in own.values()), "^").items():
        parts = [style.labelled(part) for part in name.split("^")]
        crossed = [cell for part in parts for cell in (Cell(TIMES), part)][1:]
        label = Cell.joined([*crossed, Cell(" fixed effects")])
        rows.append([label, *(Cell("Yes" if key in own else "No") for own in absorbed)])
    return rows


def effects(fit: Any) -> list[str]:
    """The fixed effects that a fit removes, by absorbing or by differencing."""
    return list(dict.fromkeys(fit._fixed_effects())) if isinstance(fit, Result) else []


def statistic(fit: Any, stat: str) -> Any:
    """A number or a word about a fit; None if it has no such thing."""
    if stat == "errors":
        return _errors(fit)
    if stat in ("estimator", "units", "periods"):
        if not isinstance(fit, Result):
            return None
        try:
            if stat == "estimator":
                return _estimator(fit)
            return (fit.design.unit if stat == "units" else fit.design.time).n_levels
        except DataError:
            return None
    try:
        value = getattr(fit, stat, None)
    except (NotImplementedError, ValueError):  # how statsmodels says that it has none
        return None
    if not isinstance(value, numbers.Real):
        return None
    return int(float(value)) if stat in ("nobs", "df_resid") and value % 1 == 0 else value


def _estimator(fit: Result) -> str:
    formula = fit.design.formula
    kind = _KEYWORDS.get(formula.keyword or "", "FE" if formula.effects else "")
    is_first_stage = fit.model.endog_names != formula.outcome.name
    if fit.model_name == "linear" or is_first_stage:
        return kind or "OLS"
    if fit.model_name == "iv":
        return f"{kind} 2SLS".strip()
    name = fit.model_name
    return name.upper() if len(name) <= 4 else name.replace("_", " ").title()


def _errors(fit: Any) -> str | None:
    if not hasattr(fit, "cov_type"):  # as for statsmodels' mixed models
        return None
    name = str(fit.cov_type)
    clustered = _by_clusters(fit, Cell)
    return clustered.text if clustered else _ERRORS.get(name, name)


def _by_clusters(fit: Any, labelled: Callable[[str], Cell]) -> Cell | None:
    if not isinstance(fit, Result) or fit.cov_type != "cluster":
        return None
    # The description says what the model did: a between fit over periods clusters by those.
    described = re.findall(r"clustered by (.+?) \(\d", fit.covariance.description)
    asked = fit.call.vcov.columns
    names = asked if len(asked) > 1 else described or asked or [fit.design.unit.name]
    pieces = [cell for name in names for cell in (Cell(" & "), labelled(name))]
    return Cell.joined([Cell("by "), *pieces[1:]])
