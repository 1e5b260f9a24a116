"""The fits that the PLPR benchmarks compare, each a function of the data, on one split."""

import warnings

import numpy as np

import panelform as pf


def controls(data):
    return [name for name in data if name.startswith("x")]


def ours(data, learner="auto", **options):
    effects = "id + t" if "y_calm" in data else "id"
    formula = f"y ~ d + {' + '.join(controls(data))} | {effects}"
    return pf.fit(formula, data, model="plpr", learner=learner, n_rep=1, n_jobs=1, **options)


def doubleml(data, learner):
    """DoubleML has no period effects, so it gets the data without the period shocks."""
    from doubleml import DoubleMLPanelData, DoubleMLPLPR
    from sklearn.ensemble import HistGradientBoostingRegressor
    from sklearn.linear_model import LassoCV

    model = {"lasso": LassoCV(), "boosting": HistGradientBoostingRegressor(random_state=0)}[learner]
    y, d = ("y_calm", "d_calm") if "y_calm" in data else ("y", "d")
    np.random.seed(0)  # noqa: NPY002 (DoubleML draws its folds from the global generator)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        panel = DoubleMLPanelData(data, y, d, "t", "id", x_cols=controls(data), static_panel=True)
        fit = DoubleMLPLPR(panel, model, model).fit()
    return fit.coef[0], fit.se[0]
