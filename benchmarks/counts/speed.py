"""Poisson fits from the formula to standard errors beside pyfixest, and our time as rows grow.

python benchmarks/counts/speed.py [two_way] [gravity] [scaling]

Times are CPU seconds on one thread, the best of a few alternating runs. A run stops if the answers
differ.
"""

import json
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyfixest
from designs import counts, gravity

import panelform as pf

RESULTS = Path(__file__).parents[1] / "results"
TWO_WAY = "y ~ x1 + x2 | id + t"


def timed(run):
    start = time.process_time()
    answer = run()
    return time.process_time() - start, answer


def ours(formula, data, model="poisson", **options):
    fit = pf.fit(formula, data, model, **options)
    return fit.params, fit.bse


def theirs(formula, data):
    fit = pyfixest.fepois(formula, data, vcov="hetero")
    return fit.coef(), fit.se()


def race(work, formula, data, repeats):
    """Both drop singletons. pyfixest's default demeaner is by far its faster one on these data."""
    peer = "pyfixest"
    runs = {
        "ours": partial(ours, formula, data, singletons="drop"),
        peer: partial(theirs, formula, data),
    }
    seconds, answers = dict.fromkeys(runs, np.inf), {}
    for _ in range(repeats):
        for name, run in runs.items():
            spent, answers[name] = timed(run)
            seconds[name] = min(seconds[name], spent)
            print(f"{work}: {name} {spent:.2f} s", flush=True)
    gaps = np.abs(np.array(answers["ours"]) / np.array(answers[peer]) - 1).max(axis=1)
    if gaps[0] > 1e-5 or gaps[1] > 1e-2:  # pyfixest counts redundant effects in its factor
        raise SystemExit(f"{work}: the answers differ by {gaps}")
    agreement = f"coefficients {gaps[0]:.0e}, errors {gaps[1]:.0e}"
    times = {"ours": round(seconds["ours"], 3), "theirs": round(seconds[peer], 3), "unit": "s"}
    return {"work": work, "peer": peer, **times, "agreement": agreement}


def two_way():
    work = "Poisson, two-way effects, 1 million rows"
    return race(work, TWO_WAY, counts(10**6), repeats=3)


def three_way(share):
    data = gravity().sample(frac=share, random_state=0).sort_index()
    cells = "every flow" if share == 1 else f"{share:.0%} of the flows"
    work = f"Poisson, three-way gravity, {cells}, {len(data):,} rows"
    return race(work, "y ~ treaty + tariff | a^t + b^t + a^b", data, repeats=3)


def scaling():
    rows = []
    for n_rows in (10**5, 10**6):
        data = counts(n_rows).eval("yes = y > 0")
        for model in ("poisson", "negative_binomial", "logit", "probit"):
            formula = TWO_WAY.replace("y", "yes") if model.endswith("it") else TWO_WAY
            seconds = min(timed(partial(ours, formula, data, model))[0] for _ in range(2))
            rows.append({"model": model, "rows": n_rows, "seconds": round(seconds, 3)})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    chosen, path = sys.argv[1:] or ["two_way", "gravity", "scaling"], RESULTS / "counts_speed.json"
    races = {row["work"]: row for row in json.loads(path.read_text())} if path.exists() else {}
    for name, run in [
        ("two_way", two_way),
        *(("gravity", partial(three_way, s)) for s in (1, 0.6)),
    ]:
        if name in chosen:
            row = run()
            races[row["work"]] = row
            path.write_text(json.dumps(list(races.values()), indent=1) + "\n")
    if "scaling" in chosen:
        (growth := scaling()).to_csv(RESULTS / "counts_scaling.csv", index=False)
        print(growth)
