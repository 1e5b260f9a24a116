"""Simulated panels with no true effect, and what the TROP benchmarks share."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import panelform as pf

FORMULA = "y ~ treated | id + t"


def factors(kind, n_periods, n_post, rank, rng):
    time = np.arange(n_periods)
    if kind == "trend and wave":
        return np.array([4 * time / n_periods - 2, np.sin(2 * np.pi * time / 9)])
    if kind == "cycles":
        lengths, phases = rng.uniform(8, 20, (rank, 1)), rng.uniform(0, 2 * np.pi, (rank, 1))
        return np.sqrt(2) * np.sin(2 * np.pi * time / lengths + phases)
    if kind == "shifts":
        return rng.normal(size=(rank, n_periods)) + (time >= n_periods - n_post)
    if kind == "broken trends":
        bend = rng.integers(n_periods // 3, n_periods - n_post, (rank, 1))
        return rng.normal(0, 0.15, (rank, 1)) * time + 0.3 * (time - bend).clip(0)
    return 0.5 * rng.normal(size=(rank, n_periods)).cumsum(axis=1)


def confounded(
    seed,
    kind,
    shape=(40, 24),
    treated=(6, 5),
    rank=2,
    staggered=False,
    persistence=0.0,
    missing=0.0,
    covariate=False,
    cluster_size=1,
):
    """Treated units' loadings are higher by one standard deviation, and the noise is 0.5.

    With clusters, half of the noise's variance is common to each.
    """
    rng, (n_units, n_periods), (n_treated, n_post) = np.random.default_rng(seed), shape, treated
    unit, period = np.indices(shape)
    loadings = rng.normal(size=(n_units, rank)) + (unit[:, :1] < n_treated)
    noise = rng.normal(size=shape)
    if cluster_size > 1:
        noise = (noise + rng.normal(size=shape)[unit[:, 0] // cluster_size]) / np.sqrt(2)
    for t in range(1, n_periods):
        noise[:, t] = persistence * noise[:, t - 1] + np.sqrt(1 - persistence**2) * noise[:, t]
    common = loadings @ factors(kind, n_periods, n_post, rank, rng)
    y = rng.normal(size=(n_units, 1)) + rng.normal(size=n_periods) + common + 0.5 * noise
    adoption = n_periods - n_post + (unit // cluster_size % 3 * (n_post // 3) if staggered else 0)
    columns = {"id": unit, "t": period, "y": y, "state": unit // cluster_size}
    columns["treated"] = (unit < n_treated) & (period >= adoption)
    if covariate:
        columns["x"] = rng.normal(size=shape) + 0.5 * common
        columns["y"] = y + columns["x"]
    kept = rng.random(shape) >= missing
    return pd.DataFrame({name: values[kept] for name, values in columns.items()})


def fit(data, model="trop", **options):
    formula = FORMULA.replace("treated", "treated + x") if "x" in data else FORMULA
    return pf.fit(formula, data, model, n_jobs=1, **options)


def read(folder, name):
    """A bundled data set, or a CSV file in the folder."""
    if name in pf.datasets.names():
        return pf.datasets.load(name)
    from_synthdid = name in ("california_prop99", "CPS", "PENN")
    return pd.read_csv(folder / f"{name}.csv", sep=";" if from_synthdid else ",")


def rmse(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def save(file, name, figures):
    """Add one line to a file of results, and print it."""
    path = Path(__file__).parents[1] / "results" / file
    figures = {k: round(v, 4) if isinstance(v, float) else v for k, v in figures.items()}
    saved = json.loads(path.read_text()) if path.exists() else {}
    lines = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in (saved | {name: figures}).items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print(name, figures, flush=True)
