"""CPU time of a default fit beside the paper's library in scikit-learn, and its growth with size.

    OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python benchmarks/slcf/speed.py [library] [scaling]

Writes benchmarks/results/slcf_speed.csv and slcf_scaling.csv. Peak memory is read on Linux.
"""

import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from designs import Design, wind
from saving import save

import panelform as pf

FORMULA = "y ~ [x1 ~ z] + x2 | fd"


def by_hand(data):
    """Algorithm 2 with scikit-learn's defaults: five folds, and five inner ones for the weights."""
    from scipy.optimize import nnls
    from sklearn.dummy import DummyRegressor
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LinearRegression
    from sklearn.model_selection import KFold, cross_val_predict
    from sklearn.neural_network import MLPRegressor

    warnings.simplefilter("ignore", ConvergenceWarning)
    wide = data.pivot(index="id", columns="t")
    inputs = wide[["x2", "z"]].to_numpy()
    dy, dx1, dx2 = ((wide[name][2] - wide[name][1]).to_numpy() for name in ("y", "x1", "x2"))
    library = [DummyRegressor(), LinearRegression(), MLPRegressor(random_state=0)]
    found = []
    for train, test in KFold(5).split(inputs):
        x, target = inputs[train], dx1[train]
        inner = np.column_stack([cross_val_predict(model, x, target, cv=5) for model in library])
        weights = nnls(inner, target)[0]
        outer = np.column_stack([model.fit(x, target).predict(inputs[test]) for model in library])
        terms = np.column_stack([dx1[test], dx2[test], dx1[test] - outer @ weights / weights.sum()])
        found.append(np.linalg.lstsq(terms, dy[test])[0][0])
    return np.mean(found)


def against_library():
    fits = {"default": lambda data: pf.fit(FORMULA, data), "scikit-learn by hand": by_hand}
    pf.fit(FORMULA, pf.simulate.slcf_panel(n_units=300), n_jobs=1)  # pay for imports first
    found = pf.monte_carlo(pf.simulate.slcf_panel, fits, {"x1": 1.0}, n_draws=3, n_jobs=1)
    seconds = found.draws.groupby("fit")["seconds"].median().reset_index()
    save("speed", seconds.assign(ratio=seconds["seconds"] / seconds["seconds"].max()), ["fit"])


def one_size(n_units):
    design = Design(wind, "id + t", n_units, 6, n_controls=20, instrument="angle", shocks=True)
    data, started = design(0), time.process_time()
    result = pf.fit(data=data, n_jobs=1, **design.arguments)
    return {
        "units": n_units,
        "seconds": time.process_time() - started,
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "estimate": result.params["x"],
        "std_error": result.bse["x"],
    }


def scaling():
    for n_units in (1_000, 10_000):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            save("scaling", pd.DataFrame([fresh.submit(one_size, n_units).result()]), ["units"])


if __name__ == "__main__":
    for part in sys.argv[1:] or ["library", "scaling"]:
        {"library": against_library, "scaling": scaling}[part]()
