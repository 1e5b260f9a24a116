"""Linear fits from the formula to standard errors, beside pyfixest, linearmodels and plm.

Each time is the best of a few runs after a warm-up, on the wall clock. The run stops if the
answers differ.
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import linearmodels as lm
import numpy as np
import pandas as pd
import pyfixest
from panels import REGRESSORS, unbalanced, workers_and_firms

import panelform as pf

HERE = Path(__file__).parent
TERMS = " + ".join(REGRESSORS)
EXOGENOUS = " + ".join(REGRESSORS[1:])
MILLION = 1_000_000


def best_time(run, repeats):
    answer, seconds = run(), []
    for _ in range(repeats):
        started = time.perf_counter()
        run()
        seconds.append(time.perf_counter() - started)
    return min(seconds), answer


def ours(formula, data, **options):
    def run():
        fit = pf.fit(formula, data, **options)
        return fit.params, fit.bse

    return run


def feols(formula, data, **options):
    def run():
        fit = pyfixest.feols(formula, data, fixef_rm="none", **options)
        return fit.coef(), fit.se()

    return run


def linearmodels(model, formula, data, **options):
    """Setting the index is left out of linearmodels' time."""
    indexed = data.set_index(["id", "t"])

    def run():
        fit = model.from_formula(formula, indexed).fit(**options)
        return fit.params, fit.std_errors

    return run


def agreement(mine, theirs, tolerances):
    """The largest relative gaps in the regressors' coefficients and errors."""
    names = [name for name in mine[0].index if name != "Intercept"]
    gaps = [np.abs(a[names] / b[names] - 1).max() for a, b in zip(mine, theirs, strict=True)]
    assert all(gap < most for gap, most in zip(gaps, tolerances, strict=True)), gaps
    return f"coefficients {gaps[0]:.0e}, errors {gaps[1]:.0e}"


def race(work, peer, mine, theirs, repeats=(5, 2), tolerances=(1e-8, 1e-6)):
    (our_time, our_answer), (their_time, answer) = map(best_time, (mine, theirs), repeats)
    return row(work, peer, our_time, their_time, agreement(our_answer, answer, tolerances))


def row(work, peer, mine, theirs, agreed, unit="s"):
    print(f"{work}: {mine:.4f} {unit}, {peer} {theirs:.4f} {unit}; {agreed}", flush=True)
    measured = {"ours": round(mine, 5), "theirs": round(theirs, 5), "unit": unit}
    return {"work": work, "peer": peer, **measured, "agreement": agreed}


def two_way():
    formula = f"y ~ {TERMS} | id + t"
    for label, data, repeats in [
        ("1 million rows", unbalanced(MILLION), (5, 3)),
        ("180 rows", unbalanced(180, 10), (300, 100)),
    ]:
        mine, theirs = ours(formula, data, vcov="~id"), feols(formula, data, vcov={"CRV1": "id"})
        yield race(f"Two-way effects, clustered, {label}", "pyfixest", mine, theirs, repeats)


def three_way():
    formula = f"y ~ {TERMS} | worker + firm + year"
    demeaner = pyfixest.LsmrDemeaner()
    for label, reach in [("anywhere", None), ("to nearby firms", 10)]:
        data = workers_and_firms(MILLION, reach)
        yield race(
            f"Worker, firm and year effects, 1 million rows, 5% move {label}",
            "pyfixest (LSMR)",
            ours(formula, data, vcov="~worker"),
            feols(formula, data, vcov={"CRV1": "worker"}, demeaner=demeaner),
            # With three effects, pyfixest's small-sample factor depends on Python's hash seed.
            tolerances=(1e-8, 0.1),
        )


def estimators():
    data = unbalanced(MILLION)
    # linearmodels takes the order of periods from the rows, so some fits get them sorted.
    ordered = data.sort_values(["t", "id"])
    same = {"ssc": "linearmodels"}
    kernel = {"cov_type": "kernel", "bandwidth": 2}
    for work, mine, theirs, tolerances in [
        (
            "Random effects",  # on unbalanced panels its variance components are not plm's
            ours(f"y ~ {TERMS} | re", data),
            linearmodels(lm.RandomEffects, f"y ~ 1 + {TERMS}", data),
            (1e-2, 1e-2),
        ),
        (
            "Between",
            ours(f"y ~ {TERMS} | between", data),
            linearmodels(lm.BetweenOLS, f"y ~ 1 + {TERMS}", data),
            (1e-8, 1e-6),
        ),
        (
            "First differences",
            ours(f"y ~ {TERMS} - 1 | fd", data),
            linearmodels(lm.FirstDifferenceOLS, f"y ~ {TERMS}", ordered),
            (1e-8, 1e-6),
        ),
        (
            "Pooled 2SLS",
            ours(f"y ~ [x1 ~ z] + {EXOGENOUS}", data, vcov="HC0"),
            linearmodels(lm.IV2SLS, f"y ~ 1 + {EXOGENOUS} + [x1 ~ z]", data),
            (1e-8, 1e-6),
        ),
        (
            "Within, Driscoll-Kraay",
            ours(f"y ~ {TERMS} | id", data, vcov=pf.DriscollKraay(lags=2), **same),
            linearmodels(lm.PanelOLS, f"y ~ {TERMS} + EntityEffects", ordered, **kernel),
            (1e-8, 1e-6),
        ),
    ]:
        yield race(f"{work}, 1 million rows", "linearmodels", mine, theirs, (5, 1), tolerances)


def beside_plm():
    """What linearmodels lacks. Reading the file and building the pdata.frame are not timed."""
    if not shutil.which("Rscript"):
        print("Rscript is not installed, so the races with plm are skipped.")
        return
    data = unbalanced(MILLION)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "panel.bin")
        data.to_numpy(float).T.tofile(path)
        command = ["Rscript", HERE / "plm_speed.R", path, *data.columns]
        timed = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    for key, work, formula, model in [
        ("lags", "Within with two lags", "y ~ lag(x1, 1:2) + x2 + x3 + x4 | id", "linear"),
        ("iv", "Within 2SLS", f"y ~ [x1 ~ z] + {EXOGENOUS} | id", "iv"),
    ]:
        seconds, answer = best_time(ours(formula, data, model=model), 5)
        theirs = [answer[0] * 0 + timed[key][part] for part in ("coef", "se")]
        agreed = agreement(answer, theirs, (1e-8, 1e-6))
        yield row(f"{work}, 1 million rows", "plm", seconds, timed[key]["seconds"], agreed)


def new_process():
    formula = "inv ~ value + capital | firm + year"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "grunfeld.csv")
        pf.datasets.load("grunfeld").to_csv(path)
        fit = f"({formula!r}, pandas.read_csv({str(path)!r}))"
        programs = [
            f"import pandas, panelform; print(panelform.fit{fit}.params.iloc[0])",
            f"import pandas, pyfixest; print(pyfixest.feols{fit}.coef().iloc[0])",
        ]
        (mine, a), (theirs, b) = (
            best_time(lambda p=p: float(subprocess.check_output([sys.executable, "-c", p])), 5)
            for p in programs
        )
    assert abs(a / b - 1) < 1e-8
    work = "A new process: import and a first fit"
    yield row(work, "pyfixest", mine, theirs, f"coefficient {abs(a / b - 1):.0e}")


def from_a_file():
    formula = f"y ~ {TERMS} | id + t"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "panel.csv")
        unbalanced(300_000).to_csv(path, index=False)
        yield race(
            "Two-way effects from a CSV file, 300,000 rows",
            "pandas and pyfixest",
            ours(formula, path),
            lambda: feols(formula, pd.read_csv(path), vcov="iid")(),
        )


def peak_growth(fitter):
    """The rise of the process's peak resident memory during one fit, in MB. Linux only."""

    def peak():
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024

    formula, data = f"y ~ {TERMS} | id + t", unbalanced(MILLION)
    fitter(formula, data.head(5000))()
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = peak()
    answer = fitter(formula, data)()
    return peak() - before, answer


def memory():
    if sys.platform != "linux":
        return
    found = []
    for fitter in (partial(ours, vcov="~id"), partial(feols, vcov={"CRV1": "id"})):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            found.append(fresh.submit(peak_growth, fitter).result())
    (mine, a), (theirs, b) = found
    work = "Extra memory, two-way effects, clustered, 1 million rows"
    yield row(work, "pyfixest", mine, theirs, agreement(a, b, (1e-8, 1e-6)), "MB")


RACES = {
    race.__name__: race
    for race in (two_way, three_way, estimators, beside_plm, from_a_file, new_process, memory)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=RACES, nargs="+", help="measure only these rows again")
    only = parser.parse_args().only
    warnings.simplefilter("ignore")
    path = HERE.parent / "results" / "linear_speed.json"
    rows = {row["work"]: row for row in json.loads(path.read_text())} if only else {}
    rows |= {row["work"]: row for name in only or RACES for row in RACES[name]()}
    path.write_text(json.dumps(list(rows.values()), indent=1) + "\n")
