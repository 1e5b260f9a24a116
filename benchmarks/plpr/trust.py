"""Whether default PLPR covers or warns: random confounders, few clusters, instruments, the paper.

    python benchmarks/plpr/trust.py [--parts PART ...] [--draws N] [--n-rep 1]

PART is confounders, clusters, treated, instruments or paper; N counts draws in each cell. Each
finished cell replaces its row of benchmarks/results/plpr_trust.csv.
"""

import argparse

from confounders import EFFECT, FAMILIES, draw, plain
from recording import fitted, save, summary

import panelform as pf


def formula(data, treatment="d"):
    return f"y ~ {treatment} + {' + '.join(data.filter(like='x'))} | id + t"


def confounders(draws, n_rep):
    for k, (name, family) in enumerate(FAMILIES.items()):
        panels = (draw(family, [k, seed]) for seed in range(draws))
        yield name, [fitted(formula(data), data, "plpr", n_rep=n_rep)[1] for data in panels]


def clusters(draws, n_rep):
    """Errors are serially correlated, and their spread differs by unit."""
    for n_units in (10, 20, 30):
        for learner in ("auto", "lasso"):
            rows = []
            for seed in range(draws):
                data = draw(plain, [n_units, seed], n_units, 12, 3)
                lasting = draw(plain, [seed, n_units, 1], n_units, 12, 3)["x1"].groupby(data["id"])
                data["y"] += lasting.cumsum() * (data["id"] % 3) / 2
                rows.append(fitted(formula(data), data, "plpr", learner=learner, n_rep=n_rep)[1])
            yield f"{n_units} clusters, {learner}", rows


def treated(draws, n_rep):
    for count in (1, 2, 3, 20):
        rows = []
        for seed in range(draws):
            data = draw(plain, [count, seed], 40, 8, 3)
            policy = 1.0 * ((data["id"] < count) & (data["t"] >= 4))
            data = data.assign(y=data["y"] + EFFECT * (policy - data["d"]), d=policy)
            rows.append(fitted(formula(data), data, "plpr", n_rep=n_rep)[1])
        yield f"{count} of 40 treated", rows


def instruments(draws, n_rep):
    """The confounder moves the instrument too, so 2SLS is biased. Cells cycle over families."""
    families = [FAMILIES[name] for name in ("field", "indices", "maxima", "ratios", "distances")]
    for name, strength, count in [("strong", 0.7, draws), ("irrelevant", 0.0, draws // 4)]:
        rows = []
        for seed in range(count):
            data = draw(families[seed % 5], [7, seed], n_controls=6, instrument=strength)
            result, row = fitted(formula(data, "[d ~ z]"), data, "plpr", n_rep=n_rep)
            row["anderson_rubin_coverage"] = result.anderson_rubin(EFFECT).pvalue > 0.05
            rows.append(row | {"linear_bias": result.linear_estimate.iloc[0, 0] - EFFECT})
        yield name, rows


def paper(draws, n_rep):
    """Beside the default stands the same learner with one split and the linear adjustment."""
    for design in (1, 2, 3):
        rows, once = [], []
        for seed in range(draws):
            data = pf.simulate.plpr_panel(design, seed=100 * design + seed)
            result, row = fitted("y ~ d + . | id", data, "plpr", n_rep=n_rep)
            rows.append(row | {"kernel": result.n_features > 0})
            if result.n_features or row["repetitions"] > 1:  # else the two are the same
                row = fitted("y ~ d + . | id", data, "plpr", n_rep=1, adjustment="linear")[1]
            once.append(row)
        yield f"design {design}", rows
        yield f"design {design}, one split, linear adjustment", once


if __name__ == "__main__":
    parts = {f.__name__: f for f in (confounders, clusters, treated, instruments, paper)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--draws", type=int, default=34)
    parser.add_argument("--n-rep", type=int)
    options = parser.parse_args()
    n_rep = options.n_rep or "auto"
    for part in options.parts:
        for cell, rows in parts[part](options.draws, n_rep):
            keys = {"part": part, "cell": cell, "splits": f"n_rep={n_rep}"}
            save("plpr_trust", keys, summary(rows, EFFECT))
