"""Run the translation of each recorded fixest call, and compare it with R's numbers.

    python benchmarks/translate/against_fixest.py FOLDER [NAME ...]

FOLDER has fixest.json, with each call's text, data file and numbers, and those data files.
"""

import collections
import functools
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import panelform as pf

# Notes that say nothing of numbers that differ.
ROUTINE = ("The errors are classical", "fixest, since 0.13", "The endogenous terms", "The text")


def fits_of(translation, frames):
    names = {"pf": pf, **frames}
    lines = translation.code.splitlines()
    last = max(k for k, line in enumerate(lines) if line[0] not in " ])")
    exec("\n".join(lines[:last]), names)
    value = eval("\n".join(lines[last:]), names)
    return (
        list(value.values())
        if isinstance(value, dict)
        else value
        if isinstance(value, list)
        else [value]
    )


def is_equal(fit, theirs):
    """Coefficients are paired by their size, since their names and order differ."""
    ours = np.column_stack([fit.params, fit.bse, fit.pvalues])
    if fit.model_name == "did":
        table = pf.compat.r.aggte(fit, "dynamic").query("std_error > 0")
        ours = table[["estimate", "std_error", "p_value"]].to_numpy()
    expected = np.array([theirs.get(key) or [] for key in ("coef", "se", "p")], dtype=float).T
    if len(ours) != len(expected) or fit.nobs != theirs["nobs"]:
        return False
    ours, expected = (table[np.argsort(table[:, 0])] for table in (ours, expected))
    return np.allclose(ours[:, :2], expected[:, :2], 1e-5, 1e-7) and np.allclose(
        ours[:, 2], expected[:, 2], 1e-3, 1e-12
    )


def outcome(case, read):
    try:
        translation = pf.translate(case["r_call"])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fits = fits_of(translation, {Path(case["data"]).stem: read(case["data"])})
    except pf.PanelformError as error:
        return "refused", str(error).partition("\n")[0]
    if len(fits) == len(case["values"]) and all(map(is_equal, fits, case["values"])):
        return "equal", ""
    told = [note for note in translation.notes if not note.startswith(ROUTINE)]
    told += [str(warning.message) for warning in caught]
    return ("differs with a note", " / ".join(x[:70] for x in told)) if told else ("silent", "")


def main(folder, *names):
    read = functools.cache(lambda name: pd.read_csv(Path(folder) / name))
    counts = collections.Counter()
    for case in json.loads((Path(folder) / "fixest.json").read_text()):
        if not names or case["name"] in names:
            status, detail = outcome(case, read)
            counts[status] += 1
            if status != "equal":
                print(f"{case['name']}: {status}: {case['r_call']}\n    {detail}")
    print(dict(counts))


if __name__ == "__main__":
    main(*sys.argv[1:])
