"""Bias and coverage of the estimators, and how often the tests reject at 5%.

python benchmarks/dynamic/accuracy.py [--draws 500]
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import designs
import pandas as pd

import panelform as pf
from panelform import diagnostics as d

RESULTS = Path(__file__).parents[1] / "results"
PLM = {"convention": "plm"}
GMM = {"formula": "y ~ [lag(y) + x ~ gmm(y, 2:4) + gmm(x, 1:2)] | fd + t", "model": "gmm"}
FGLS = {"formula": "y ~ x | id", "model": "fgls"}
CCE = {"formula": "y ~ x", "model": "cce"}
HT = {"formula": "y ~ x + w + v | re", "model": "hausman_taylor", "correlated": ["x", "v"]}
EXPERIMENTS = {
    "dynamic, holed": (
        partial(designs.dynamic, holes=0.05),
        {"lag(y)": 0.5},
        {
            "within": "y ~ lag(y) + x | id + t",
            "difference, one step": GMM,
            "difference, two steps": GMM | {"steps": 2},
            "difference, two steps, uncorrected": GMM | {"steps": 2, "vcov": "classical"},
            "forward deviations, two steps": GMM | {"steps": 2, "transform": "fod"},
            "system, two steps": GMM | {"steps": 2, "system": True},
        },
    ),
    "serially correlated, unbalanced": (
        designs.serially_correlated,
        {"x": 1},
        {
            "within": {"formula": "y ~ x | id", "vcov": "cluster"},
            "fgls": FGLS,
            "fgls, plm": FGLS | PLM,
        },
    ),
    "common factor, unbalanced": (
        designs.common_factor,
        {"x": 1},
        {
            "mean group": CCE | {"model": "mean_group"},
            "cce": CCE,
            "cce, plm": CCE | PLM,
            "cce pooled": CCE | {"pooled": True},
            "cce pooled, plm": CCE | {"pooled": True} | PLM,
        },
    ),
    "correlated effect, unbalanced": (
        designs.correlated_effect,
        {"x": 1, "w": 1},
        {"random effects": HT["formula"], "hausman-taylor": HT, "hausman-taylor, plm": HT | PLM},
    ),
}
TESTS = {
    "levin_lin_chu": partial(d.levin_lin_chu, "y"),
    "levin_lin_chu, plm": partial(d.levin_lin_chu, "y", **PLM),
    "im_pesaran_shin": partial(d.im_pesaran_shin, "y"),
    "im_pesaran_shin, plm's defaults": partial(
        d.im_pesaran_shin, "y", max_lags=10, df_correction=False, **PLM
    ),
    "fisher_unit_root": partial(d.fisher_unit_root, "y"),
    "cips": partial(d.cips, "y"),
    "hadri": partial(d.hadri, "y"),
    "granger_causality": partial(d.granger_causality, "y ~ x"),
}
SERIES = {
    "unit root": partial(designs.series, rho=1.0),
    "unit root, common factor": partial(designs.series, rho=1.0, factor=1.0),
    "root 0.85": partial(designs.series, rho=0.85),
    "white noise": partial(designs.series, rho=0.0),
}


def rejects(test, frame):
    return float(test(frame).pvalue < 0.05)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    run = partial(pf.monte_carlo, n_draws=parser.parse_args().draws, n_jobs=1, progress=False)
    warnings.simplefilter("ignore", pf.PanelformWarning)
    tables = {
        name: run(draw, fits, truth).table for name, (draw, truth, fits) in EXPERIMENTS.items()
    }
    table = pd.concat(tables, names=["design"])[["draws", "bias", "rmse", "mean_se", "coverage"]]
    table.round(4).to_csv(RESULTS / "dynamic_accuracy.csv")
    print(table.round(4).to_string(), flush=True)
    fits = {name: partial(rejects, test) for name, test in TESTS.items()}
    rates = {name: run(draw, fits, 0).table["bias"].droplevel(1) for name, draw in SERIES.items()}
    pd.DataFrame(rates).round(3).to_csv(RESULTS / "dynamic_rejections.csv")
    print(pd.DataFrame(rates).round(3).to_string())
