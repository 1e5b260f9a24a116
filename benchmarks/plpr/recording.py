"""Run fits one by one, keeping a row for each with the warnings that it gave."""

import time
import warnings
from pathlib import Path

import pandas as pd

import panelform as pf

RESULTS = Path(__file__).parents[1] / "results"
WARNINGS = {
    "confounding": "leave confounding",
    "few_clusters": "Too few clusters",
    "weak": "instruments are weak|first stage is weak",
    "not_linear": "not to be linear",
    "cap": "stopped at its cap",
}


def fitted(*arguments, **options):
    """The result, and a row with its first instrumented or treated term and its warnings."""
    started = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = pf.fit(*arguments, n_jobs=1, **options)
    said = pd.Series([str(each.message) for each in caught], dtype=object)
    is_slcf = result.model_name == "slcf"
    term = result.first_stage.statistics.columns[0] if is_slcf else result.params.index[0]
    row = result.tidy().loc[term, ["estimate", "std_error", "conf_low", "conf_high"]].to_dict()
    row |= {"repetitions": result.folds.shape[1], "seconds": time.process_time() - started}
    row |= {name: said.str.contains(text).any() for name, text in WARNINGS.items()}
    return result, row | {"warned": len(said) > 0}


def summary(rows, truth):
    """One row for many draws."""
    draws = pd.DataFrame(rows).astype(float)
    error = draws["estimate"] - truth
    covers = (draws["conf_low"] <= truth) & (truth <= draws["conf_high"])
    found = {"draws": len(draws), "bias": error.mean(), "bias_se": error.sem()}
    found |= {"rmse": (error**2).mean() ** 0.5, "coverage": covers.mean()}
    found["covers_or_warns"] = (covers | (draws["warned"] > 0)).mean()
    return found | draws.drop(columns=["estimate", "conf_low", "conf_high"]).mean().to_dict()


def save(name, keys, values):
    """Put this row in the place of any earlier one with the same keys."""
    path, rows = RESULTS / f"{name}.csv", pd.DataFrame([keys | values]).round(4)
    print(rows.to_csv(index=False), flush=True)
    if path.exists():
        rows = pd.concat([pd.read_csv(path), rows]).drop_duplicates(list(keys), keep="last")
    rows.to_csv(path, index=False)
