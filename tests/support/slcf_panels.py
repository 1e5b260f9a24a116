"""Small panels with an instrument, and a fit that is quick."""

import numpy as np

import panelform as pf


def holed_panel(n_units=120, n_periods=4, seed=0):
    """The paper's design with holes, weights, states and a second, irrelevant instrument."""
    df, rng = pf.simulate.slcf_panel(2, n_units, n_periods, seed=seed), np.random.default_rng(seed)
    df = df.assign(
        w=rng.uniform(0.5, 2, len(df)), state=df["id"] % 30, noise=rng.normal(size=len(df))
    )
    return df[rng.random(len(df)) > 0.15]


def quick_fit(formula, data, **arguments):
    arguments = {"learner": "dictionary", "n_jobs": 1} | arguments
    if "folds" not in arguments:
        arguments = {"n_folds": 3, "n_rep": 1} | arguments
    return pf.fit(formula, data, **arguments)
