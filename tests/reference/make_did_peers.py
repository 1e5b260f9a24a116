"""Write did_peers.json: diff-diff's estimates on did_panel.csv and castle. Run make_did.R first."""

import json
import warnings
from pathlib import Path

import diff_diff
import pandas as pd

import panelform as pf

HERE = Path(__file__).parent
PANEL = pd.read_csv(HERE / "did_panel.csv")
CASTLE = pf.datasets.load("castle").rename(columns={"sid": "id", "year": "t", "l_homicide": "y"})
CASTLE["g"] = CASTLE.t.where(CASTLE.post == 1).groupby(CASTLE.id).transform("min").fillna(0)
COLUMNS = {"outcome": "y", "unit": "id", "time": "t", "first_treat": "g"}


def imputation(data, covariates=(), subset=None, cluster=None, anticipation=0):
    rows = {"panel": PANEL, "castle": CASTLE}[data].query(subset or "t > 0")
    model = diff_diff.ImputationDiD(cluster=cluster, anticipation=anticipation)
    fit = model.fit(rows, **COLUMNS, covariates=list(covariates) or None, aggregate="event_study")
    events = fit.event_study_effects.items()
    return {
        "data": data,
        "formula": f"y ~ {' + '.join(['d', *covariates])} | id + t",
        "options": {"subset": subset, "vcov": f"~{cluster or 'id'}", "anticipation": anticipation},
        "event_study": [[int(e), v["effect"], v["se"]] for e, v in events if v["n_obs"]],
        # Under anticipation diff-diff also averages the anticipating cells.
        "att": None if anticipation else [fit.overall_att, fit.overall_se],
    }


def bacon():
    parts = diff_diff.BaconDecomposition().fit(CASTLE, **COLUMNS).comparisons
    return sorted([part.estimate, part.weight] for part in parts)


warnings.simplefilter("ignore")
CASES = [
    imputation("panel"),
    imputation("panel", ["x"], "kept == 1"),
    imputation("panel", ["x"], "kept == 1", "state"),
    imputation("panel", anticipation=1),
    imputation("castle"),
]
found = {"version": diff_diff.__version__, "imputation": CASES, "bacon": bacon()}
(HERE / "did_peers.json").write_text(json.dumps(found) + "\n")
