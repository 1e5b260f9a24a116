"""RMSE and coverage in the authors' placebo simulations, where the true effect is zero.

Run: python benchmarks/trop/accuracy.py DATA [design ...]
DATA holds CPS.csv and PENN.csv from the R package synthdid. Needs the authors' `trop` package,
which builds the simulations.
"""

import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import trop

import panelform as pf
from panelform.treatment.synthetic import synthetic_did

DEFAULT = {"formula": "y ~ treated | id + t", "model": "trop"}
# Fewer resampling draws leave the estimate as it is, and make its standard error a little noisier.
TUNED = {"TROP": DEFAULT | {"n_bootstrap": 40}}
# File, outcome, the policy that sets who is treated, and simulated panels.
DESIGNS = {
    "wage": ("CPS", "log_wage", "min_wage", 150),
    "gdp": ("PENN", "log_gdp", "dem", 120),
    "unemployment": ("CPS", "urate", "min_wage", 100),
    "hours": ("CPS", "hours", "min_wage", 100),
}
N_POST = 10


def components(folder, file, outcome, policy):
    data = pd.read_csv(folder / f"{file}.csv", sep=";")
    wide = data.pivot(index=data.columns[0], columns="year")
    y = wide[outcome].to_numpy(float)
    return trop.build_simulation_components((y - y.mean()) / y.std(), wide[policy].any(axis=1))


def draw(parts, seed):
    y, treated, _, _ = trop.generate_synthetic_panel(parts, rng=np.random.default_rng(seed))
    unit, period = np.indices(y.shape)
    columns = {"id": unit, "t": period, "y": y, "treated": treated}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def arrays(data):
    wide = data.pivot(index="id", columns="t")
    return wide["y"].to_numpy(), wide["treated"].to_numpy()


def papers_sdid(data):
    """As Arkhangelsky et al. define it."""
    y, treated = arrays(data)
    ever = treated.any(axis=1)
    return synthetic_did(y[ever], y[~ever], y.shape[1] - N_POST)


def run(folder, name):
    file, outcome, policy, n_draws = DESIGNS[name]
    did = DEFAULT | {"lambda_time": 0, "lambda_unit": 0, "lambda_nn": np.inf, "n_bootstrap": 0}
    fits = TUNED | {"DID": did, "SDID": papers_sdid}
    design = partial(draw, components(folder, file, outcome, policy))
    experiment = pf.monte_carlo(design, fits, truth=0.0, n_draws=n_draws, n_jobs=1)
    table = experiment.table.droplevel("term")
    errors = experiment.draws.pivot(index="draw", columns="fit", values="estimate") ** 2
    table["ratio_to_sdid"] = table["rmse"] / table["rmse"]["SDID"]
    relative = errors / errors.mean()  # the delta method, on paired draws
    table["ratio_se"] = table["ratio_to_sdid"] * relative.sub(relative["SDID"], axis=0).sem() / 2
    kept = [
        "draws",
        "bias",
        "rmse",
        "ratio_to_sdid",
        "ratio_se",
        "mean_se",
        "coverage",
        "seconds",
        "warned",
    ]
    return json.loads(table[kept].round(4).to_json(orient="index"))


if __name__ == "__main__":
    path = Path(__file__).parents[1] / "results" / "trop_accuracy.json"
    for name in sys.argv[2:] or DESIGNS:
        found = run(Path(sys.argv[1]), name)
        print(name, pd.DataFrame(found).T.to_string(), sep="\n", flush=True)
        saved = json.loads(path.read_text()) if path.exists() else {}
        lines = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in (saved | {name: found}).items())
        path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
