"""The Monte Carlo of Avila Márquez (2025): five estimators, 1,000 units, 2 periods, a = 1 to 10.

    python benchmarks/slcf/paper.py [--a 1 5] [--draws 100]

Each finished `a` replaces its rows of benchmarks/results/slcf_paper.csv; figures.py draws them.
"""

import argparse
from functools import partial

import numpy as np
from saving import save

import panelform as pf

POWERS = " + ".join(f"I(x2^{power})" for power in range(2, 6))
LEARNED_ALONE = {"keep_linear": False, "n_rep": 1}  # as in the paper
FITS = {
    "WOLS": {"formula": "y ~ x1 + x2 | id"},
    "W2SLS": {"formula": "y ~ [x1 ~ z] + x2 | id", "model": "iv"},
    "W2SLS_poly": {"formula": f"y ~ [x1 ~ poly(z, 5) + {POWERS}] + x2 | id", "model": "iv"},
    "FDSLCF": {"formula": "y ~ [x1 ~ z] + x2 | fd", **LEARNED_ALONE},
    "WSLCF": {"formula": "y ~ [x1 ~ z] + x2 | id", **LEARNED_ALONE},
}
QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}


def run(a, draws):
    correlations, pvalues = [], {"FDSLCF": [], "WSLCF": []}

    def fit(label, data):
        result = pf.fit(data=data, vcov="cluster", **FITS[label])
        if label in pvalues:
            pvalues[label].append(result.endogeneity_test.pvalue)
        if label == "WOLS":
            correlations.append(data["x1"].corr(data["z"]))
        return result

    design = partial(pf.simulate.slcf_panel, a)
    fits = {label: partial(fit, label) for label in FITS}
    found = pf.monte_carlo(design, fits, {"x1": 1.0}, n_draws=draws, seed=a, n_jobs=1)
    table = found.table.droplevel("term")
    for name, level in QUANTILES.items():
        table[name] = found.draws.groupby("fit")["estimate"].quantile(level)
    table["endogeneity_pvalue"] = table.index.map({k: np.mean(v) for k, v in pvalues.items()})
    return table.reset_index().assign(a=a, correlation=np.mean(correlations))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--a", nargs="+", type=int, default=range(1, 11))
    parser.add_argument("--draws", type=int, default=100)
    options = parser.parse_args()
    for a in options.a:
        save("paper", run(a, options.draws), ["a", "fit"])
