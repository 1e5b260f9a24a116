"""Write DoubleML 0.11's partially linear IV, on the transformed data, to plpr_iv.json."""

import json
import sys
import warnings
from itertools import product
from pathlib import Path

import doubleml
import pandas as pd
from make_plpr import CONTROLS, SCORES, fitted
from sklearn.kernel_ridge import KernelRidge

HERE = Path(__file__).parent
sys.path.append(str(HERE.parent / "support"))
from plpr_panels import with_instruments  # noqa: E402

COLUMNS = ["y", "d", "z1", "z2"]


def differenced(frame):
    rows = frame.merge(frame.assign(t=frame["t"] + 1), on=["id", "t"], suffixes=("", "_lag"))
    rows = rows.assign(**{name: rows[name] - rows[f"{name}_lag"] for name in COLUMNS})
    return rows, CONTROLS + [f"{name}_lag" for name in CONTROLS]


def demeaned(frame):
    rows = frame[frame.groupby("id")["t"].transform("size") > 1].reset_index(drop=True)
    values = rows[COLUMNS + CONTROLS]
    rows[COLUMNS + CONTROLS] = values - values.groupby(rows["id"]).transform("mean") + values.mean()
    return rows, CONTROLS


def main():
    warnings.simplefilter("ignore")
    frame, found = with_instruments(pd.read_csv(HERE / "plpr_panel.csv")), {}
    cases = [("partialling_out", "z1", 1), ("partialling_out", "z1 + z2", 1), ("iv_type", "z1", 1)]
    cases.append(("partialling_out", "z1", 3))
    transforms = {"fd": differenced, "within": demeaned}
    for keyword, (score, instruments, n_rep) in product(transforms, cases):
        rows, inputs = transforms[keyword](frame)
        data = doubleml.DoubleMLData(
            rows, "y", "d", inputs, z_cols=instruments.split(" + "), cluster_cols="id"
        )
        learners = [KernelRidge(kernel="rbf")] * (4 if score == "iv_type" else 3)
        model = doubleml.DoubleMLPLIV(data, *learners, n_folds=3, score=SCORES[score])
        model = fitted(model, rows, "id", [f"fold{rep}" for rep in range(n_rep)])
        found[f"{keyword}, {score}, {instruments}, {n_rep}"] = [model.coef[0], model.se[0]]
    (HERE / "plpr_iv.json").write_text(json.dumps(found, indent=1) + "\n")


if __name__ == "__main__":
    main()
