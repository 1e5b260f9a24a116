"""Fit each recorded xtdml call on R's folds with panelform.compat.xtdml, and compare.

    python benchmarks/translate/against_xtdml.py FOLDER

FOLDER has xtdml.json, with each call's Python, folds, data file and R's numbers, and those files.
"""

import collections
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from panelform.compat import xtdml


def main(folder):
    counts = collections.Counter()
    for case in json.loads((Path(folder) / "xtdml.json").read_text()):
        folds = [dict(pairs) for pairs in case["folds"]]
        names = {Path(case["data"]).stem: pd.read_csv(Path(folder) / case["data"])}
        names["folds"] = folds if folds[1:] else folds[0]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = eval(case["python"], vars(xtdml) | names).fit()
        ours, theirs = (
            [fit.params.iloc[0], fit.bse.iloc[0]],
            [case["values"][x] for x in ("coef", "se")],
        )
        notes = [*fit.notes, *(str(warning.message) for warning in caught)]
        is_told = any("numbers differ" in note for note in notes)
        status = "equal" if np.allclose(ours, theirs, 1e-6) else "told" if is_told else "differs"
        counts[status] += 1
        if status != "equal":
            print(f"{case['name']}: {status}: {np.round(ours, 5)}, in R {np.round(theirs, 5)}")
    print(dict(counts))


if __name__ == "__main__":
    main(*sys.argv[1:])
