"""How far the seed moves default PLPR and SLCF fits on real panels, and SLCF's error over 2SLS's.

    python benchmarks/plpr/seeds.py [--data FOLDER] [--seeds 5] [--models plpr slcf]

Panels that are not bundled are read from FOLDER, and skipped without it. Writes learned_seeds.csv.
"""

import argparse
import warnings

import pandas as pd
import real_panels
from recording import fitted, save

import panelform as pf


def run(model, formula, data, n_seeds):
    rows = []
    for seed in range(n_seeds):
        result, row = fitted(formula, data, model, seed=seed)
        if model == "slcf":
            with warnings.catch_warnings(action="ignore"):
                plain = pf.fit(formula, data, "iv", vcov="cluster")
            terms = result.first_stage.statistics.columns
            row["error_over_2sls"] = (result.bse / plain.bse)[terms].max()
        rows.append(row)
    draws = pd.DataFrame(rows).astype(float).drop(columns=["conf_low", "conf_high"])
    spread = draws["estimate"].std() / draws["std_error"].mean()
    worst = draws.filter(like="2sls").max().to_dict()
    return {"seeds": n_seeds, "spread": spread} | draws.mean().to_dict() | worst


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--models", nargs="+", default=["plpr", "slcf"])
    parser.add_argument("--panels", nargs="+")
    options = parser.parse_args()
    for model in options.models:
        for name, formula in getattr(real_panels, model.upper()).items():
            data = real_panels.load(name, options.data)
            if data is not None and name in (options.panels or [name]):
                found = run(model, formula, data, options.seeds)
                save("learned_seeds", {"model": model, "panel": name}, found)
