"""Coverage, warnings and the error beside 2SLS of the default fit, on the designs of designs.py.

    python benchmarks/slcf/intervals.py [--groups linear nonlinear invalid paper] [--draws 100]

Each finished design replaces its row of benchmarks/results/slcf_coverage.csv.
"""

import argparse
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from designs import INVALID, LINEAR, NONLINEAR

import panelform as pf

sys.path.append(str(Path(__file__).parents[1] / "plpr"))
from recording import fitted, save, summary

GROUPS = {"linear": LINEAR, "nonlinear": NONLINEAR, "invalid": INVALID}


def run(draw, arguments, draws, other, is_invalid=False):
    """`other` are the options of the fit that stands beside the default."""
    rows, errors = [], []
    for seed in range(draws):
        data = draw(seed=seed)
        result, row = fitted(data=data, **arguments)
        term = result.first_stage.statistics.columns[0]
        with warnings.catch_warnings(action="ignore"):
            beside = pf.fit(data=data, n_jobs=1, **arguments, **other)
        errors.append(beside.params[term] - 1)
        row["error_ratio"] = row["std_error"] / beside.bse[term]
        row |= result.first_stage.statistics.loc[["f_linear", "learned_share"], term].to_dict()
        if is_invalid:
            row["anderson_rubin_coverage"] = result.anderson_rubin(1).pvalue > 0.05
        rows.append(row)
    worst = max(row["error_ratio"] for row in rows)
    return summary(rows, 1.0) | {
        "worst_ratio": worst,
        "other_rmse": np.mean(np.square(errors)) ** 0.5,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", nargs="+", default=[*GROUPS, "paper"])
    parser.add_argument("--draws", type=int, default=100)
    options = parser.parse_args()
    for group in options.groups:
        for name, design in GROUPS.get(group, {}).items():
            found = run(
                design, design.arguments, options.draws, {"model": "iv"}, group == "invalid"
            )
            save("slcf_coverage", {"group": group, "design": name}, found)
    for a in (1, 5) if "paper" in options.groups else ():
        arguments, alone = {"formula": "y ~ [x1 ~ z] + x2 | fd"}, {"keep_linear": False, "n_rep": 1}
        found = run(partial(pf.simulate.slcf_panel, a), arguments, options.draws, alone)
        save("slcf_coverage", {"group": "paper", "design": f"a = {a}"}, found)
