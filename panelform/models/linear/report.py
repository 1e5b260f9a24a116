"""The lines and tables that a linear fit adds to its summary."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd

from panelform.errors import NotDefinedError
from panelform.models.linear.components import METHODS
from panelform.models.linear.error_components import ErrorComponents
from panelform.models.linear.fit_statistics import FitStatistics
from panelform.results import HypothesisTest

_PANEL_WIDE = {
    "rsquared_within": "within",
    "rsquared_between": "between",
    "rsquared_overall": "overall",
}
_RSQUAREDS = {
    "pooled": {"rsquared": "overall", "rsquared_adj": "adjusted"},
    "within": {"rsquared": "within", "rsquared_inclusive": "with the effects"},
    "fd": {"rsquared": "of the differences", "rsquared_adj": "adjusted"},
    "between": {"rsquared": "of the group means", "rsquared_adj": "adjusted"},
    "re": {"rsquared": "quasi-demeaned", **_PANEL_WIDE},
    "cre": {"rsquared": "quasi-demeaned", **_PANEL_WIDE},
}


def fit_facts(result: FitStatistics) -> list[tuple[str, str]]:
    equation, facts = result.equation, []
    if effects := equation.dummy_effects or (equation.absorber and equation.absorber.factors):
        facts.append(("Fixed effects", ", ".join(f"{e.name} ({e.n_levels:,})" for e in effects)))
    if (weights := result.call.settings.weights) is not None:
        facts.append(("Weights", weights if isinstance(weights, str) else "as given"))
    elif result.call.options.reweight:
        facts.append(("Weights", "each group's number of rows"))
    shown = []
    # 2SLS does not minimise the residuals, and an EC2SLS first stage has no data in levels.
    if not equation.fit.endogenous and not equation.has_split_instruments:
        for name, label in _RSQUAREDS[equation.estimator].items():
            with suppress(NotDefinedError):
                shown.append(f"{getattr(result, name):.4f} {label}")
    if shown:
        uncentred = "" if result._is_centred else " (uncentred: no intercept)"
        facts.append(("R-squared", ", ".join(shown) + uncentred))
    with suppress(NotDefinedError):
        facts.append(("All slopes zero", one_line(result._slopes_test())))
    return facts


def one_line(test: HypothesisTest) -> str:
    df = ", ".join(
        f"{value:g}" if value < 1e6 else f"{value:.0f}" for value in np.ravel(test.df or 0)
    )
    return f"{test.distribution}({df}) = {test.statistic:.5g}, p = {test.pvalue:.3g}"


def components_table(components: ErrorComponents) -> tuple[str, pd.DataFrame]:
    variances = np.array([components.idiosyncratic, *components.variances])
    thetas = [
        f"{theta.min():.4f}" + (f" to {theta.max():.4f}" if np.ptp(theta) > 5e-5 else "")
        for theta in components.thetas
    ]
    columns = {"variance": variances, "std dev": np.sqrt(variances)}
    columns |= {"share": variances / variances.sum()}
    table = pd.DataFrame(columns, ["idiosyncratic", *(group.name for group in components.groups)])
    return f"Variance components ({METHODS[components.method]})", table.assign(theta=["", *thetas])
