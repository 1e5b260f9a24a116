"""Bias and coverage of the binary and count fits in short panels.

python benchmarks/counts/accuracy.py [DRAWS]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from designs import choices, counts

import panelform as pf

RESULT = Path(__file__).parents[1] / "results/counts_accuracy.csv"


def reading(fit, term):
    return fit.params[term], fit.bse[term]


def binary_fits(model, seed, n_units, n_periods):
    data, formula = choices(model, seed, n_units, n_periods), "y ~ x + d | id + t"
    plain = pf.fit(formula, data, model, correction="none")
    yield "none", *reading(plain, "x")
    yield "analytic", *reading(pf.fit(formula, data, model), "x")
    if model == "logit":
        yield "conditional", *reading(plain.update(correction="conditional"), "x")
    if (n_units, n_periods) == (500, 9):  # Dhaene and Jochmans (2015), as an independent check
        early = data.t < n_periods // 2
        halves = [plain.update(data=data[rows]).params["x"] for rows in (early, ~early)]
        mean = np.average(halves, weights=[early.sum(), (~early).sum()])
        yield "split-panel jackknife", 2 * plain.params["x"] - mean, plain.bse["x"]


def dynamic_fits(model, seed, n_units, n_periods):
    data = choices(model, seed, n_units, n_periods + 1, state_dependence=1.0)
    for correction in ("none", "analytic"):
        fit = pf.fit("y ~ lag(y) + x + d | id + t", data, model, correction=correction)
        yield f"lagged outcome, {correction}", *reading(fit, "lag(y)")


def count_fits(model, seed, n_units, n_periods):
    data = counts(round(0.9 * n_units * n_periods), n_periods, seed)
    fit = pf.fit("y ~ x1 + x2 | id + t", data, model)
    for vcov in ("classical", "robust", "cluster"):
        yield vcov, *(np.array(reading(fit.with_vcov(vcov), "x1")) / 0.4)


# Each estimate has a true value of 1.
CELLS = [
    (binary_fits, model, *shape)
    for shape in [(500, 9), (2000, 9), (500, 4)]
    for model in ("logit", "probit")
]
CELLS += [(dynamic_fits, model, 500, 9) for model in ("logit", "probit")]
CELLS += [(count_fits, model, 500, 9) for model in ("poisson", "negative_binomial")]

if __name__ == "__main__":
    warnings.simplefilter("ignore", pf.PanelformWarning)
    n_draws, rows = int(sys.argv[1]) if sys.argv[1:] else 300, []
    for fits, model, n_units, n_periods in CELLS:
        found = [row for seed in range(n_draws) for row in fits(model, seed, n_units, n_periods)]
        for name, draws in pd.DataFrame(found, columns=["fit", "b", "se"]).groupby(
            "fit", sort=False
        ):
            error = draws.b - 1
            rows.append(
                {"model": model, "units": n_units, "periods": n_periods, "fit": name}
                | {"draws": n_draws, "bias": error.mean(), "sd": error.std()}
                | {"coverage": (error.abs() < 1.96 * draws.se).mean()}
            )
        pd.DataFrame(rows).round(3).to_csv(RESULT, index=False)
    print(pd.DataFrame(rows).round(3).to_string())
