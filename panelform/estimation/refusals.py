"""Checks that several models word alike."""

from collections.abc import Mapping, Sequence

import numpy as np

from panelform.errors import DataError, ModelError, listing, warn
from panelform.inference.rounding import SINGLE_TOLERANCE, was_single_precision
from panelform.inference.triangular import RANK_TOLERANCE
from panelform.inference.vcov import Classical, Cluster, Robust, Vcov


def check_flags(options: object, *names: str) -> None:
    for name in names:
        value = getattr(options, name)
        if not isinstance(value, bool | np.bool_):
            raise ModelError(f"{name}= takes True or False; received {value!r}.")


def check_vcov(model: str, vcov: Vcov, ssc: str | None, offered: Sequence[str]) -> None:
    """For a large-sample estimator. "robust" means "cluster", as it does for panels in Stata."""
    name = "cluster" if vcov == Robust() else vcov.name
    if name not in offered or not isinstance(vcov, Classical | Cluster | Robust):
        raise ModelError(
            f"The {model} model takes vcov={' or '.join(map(repr, offered))}; received "
            f"{vcov.kind if isinstance(vcov, Robust) else vcov.name!r}."
        )
    if len(vcov.columns) > 1:
        raise ModelError(f"The {model} model clusters one way; received {listing(vcov.columns)}.")
    if ssc not in (None, "none", "plm"):  # the conventions that apply no factor
        raise ModelError(
            f"The {model} model applies no small-sample factor, so ssc={ssc!r} cannot be "
            "honoured. Leave it out."
        )


def rounding_factors(values: np.ndarray) -> np.ndarray:
    """What to multiply each column's size by, so that a test of rank allows for its rounding."""
    single = [was_single_precision(column) for column in values.T]
    return np.where(single, SINGLE_TOLERANCE / RANK_TOLERANCE, 1.0)


def collinear_reason(has_effects: bool) -> str:
    return f"collinear with earlier terms{' or the effects' if has_effects else ''}"


def report_dropped(dropped: Mapping[str, str], n_left: int) -> None:
    """Warn of the terms that left the fit, and refuse a fit that has none left."""
    reasons = listing((f"{name} ({reason})" for name, reason in dropped.items()), 10)
    if not n_left:
        raise DataError(
            f"No term is left to estimate{f': {reasons}' if dropped else ''}. Add a regressor "
            "that varies within units."
        )
    if dropped:
        warn(f"Dropped from the fit: {reasons}.")
