"""The panels of the count and binary tests, and their fits by explicit dummies."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parents[1] / "reference"
DATA = pd.read_csv(FOLDER / "counts.csv")
IN_R = json.loads((FOLDER / "counts.json").read_text())
COUNTS, BINARY = ("poisson", "negative_binomial"), ("logit", "probit")


def outcome_of(model):
    return "y" if model in COUNTS else "yes"


def uncorrected(model):
    return {} if model in COUNTS else {"correction": "none"}


def dummy_columns(frame, effects):
    """The columns of effects such as "id", "region^t" and "id[t]"."""
    columns = [np.empty((len(frame), 0))]
    for effect in effects:
        name, _, slope = effect.partition("[")
        levels = pd.get_dummies(frame.groupby(name.split("^")).ngroup(), dtype=float).to_numpy()
        columns += [] if slope.startswith("[") else [levels]
        columns += [levels * frame[[slope.strip("[]")]].to_numpy()] if slope else []
    return np.hstack(columns)


def dense_design(frame, terms, effects):
    """The terms, then independent columns that span the effects or the constant."""
    dummies = dummy_columns(frame, effects) if effects else np.ones((len(frame), 1))
    basis, sizes, _ = np.linalg.svd(dummies, full_matrices=False)
    return np.column_stack([frame[terms], basis[:, sizes > 1e-8] * len(frame) ** 0.5])
