"""What stops a GMM fit, and what its reader is warned of."""

from collections.abc import Sequence

import numpy as np

from panelform.errors import DataError, ModelError, counted, listing
from panelform.estimation.lagged_outcome import is_a_lag, shifts_of
from panelform.formula import Formula
from panelform.inference.triangular import RANK_TOLERANCE, independent_columns
from panelform.models.gmm.estimate import Moments, Step
from panelform.models.gmm.instruments import FEWER, Instruments


def check_identified(
    projected: np.ndarray, names: Sequence[str], endogenous: np.ndarray, scale: np.ndarray
) -> None:
    """`projected` holds the terms on an orthonormal basis of the instruments."""
    n_instruments, n_terms = projected.shape
    if n_instruments < n_terms:
        spare = max(n_instruments - n_terms + int(endogenous.sum()), 0)
        raise ModelError(
            f"Too few instruments: {listing(np.array(names)[endogenous])} cannot "
            f"be identified by {counted(spare, 'usable instrument')}. Add a gmm() term or more "
            "lags to the block, or use more periods."
        )
    order = np.argsort(endogenous, kind="stable")
    identified = independent_columns(projected[:, order], scale[order])
    if not identified.all():
        raise ModelError(
            f"The instruments do not identify {listing(names[j] for j in order[~identified])}: "
            "they predict nothing of it beyond the other terms. Add an instrument that does."
        )


def check_residuals(moments: Moments, first: Step) -> None:
    (n_equations, n_terms), n_units = moments.x.shape, moments.unit.n_levels
    if n_equations <= n_terms or n_units < 2:
        raise DataError(
            f"Dynamic GMM needs many units; the fit has {counted(n_equations, 'equation')} from "
            f"{counted(n_units, 'unit')} for {counted(n_terms, 'coefficient')}."
        )
    if np.linalg.norm(first.resid) <= RANK_TOLERANCE * np.linalg.norm(moments.y):
        raise DataError(
            "The terms explain the outcome exactly, so the moments have no variance and the "
            "weighting matrix is singular. Check that no term repeats the outcome."
        )


def redundancy(instruments: Instruments, excluded: Sequence[str]) -> list[str]:
    """Notes on the instruments that were left out. `excluded` names the plain ones."""
    sources, has_values = instruments.sources, instruments.has_values
    notes = []
    if unused := [name for name in excluded if not has_values[sources == name].any()]:
        notes.append(f"The instrument {listing(unused)} does not vary within units: left out.")
    if (redundant := has_values & ~instruments.independent).any():
        notes.append(
            "The first-step weighting matrix is singular, because instruments from "
            f"{listing(dict.fromkeys(sources[redundant]))} repeat others or are observed for too "
            f"few units. Leaving out {redundant.sum():,} of them changes no estimate."
        )
    return notes


def proliferation(n_instruments: int, rank: int, n_units: int, steps: int) -> list[str]:
    """`rank` is that of the two-step weighting matrix."""
    if n_instruments > n_units:
        return [
            f"The {n_instruments:,} instruments outnumber the {n_units:,} units, so the two-step "
            "weighting matrix is singular, Hansen's test cannot reject, and the estimates drift "
            f"toward least squares. {FEWER}"
        ]
    if rank < n_instruments and steps == 2:
        return [
            f"The two-step weighting matrix is singular (rank {rank:,} of {n_instruments:,}): some "
            f"instruments are observed for too few units. A generalized inverse is used. {FEWER}"
        ]
    return []


def invalid_moments(formula: Formula) -> list[str]:
    """Moments that the model itself rules out."""
    outcome = formula.outcome.node
    lags = shifts_of([formula.outcome], formula.exogenous)
    outside = (
        f"{is_a_lag(lags)} but stands outside the bracket, where it is "
        "taken as strictly exogenous. Move it inside."
    )
    return ([outside] if lags else []) + [
        f"{term.span.text} includes lags of the outcome below 2, which hold the differenced error "
        "and are not valid instruments. Start at lag 2."
        for term in formula.gmm_instruments
        if term.variable.node == outcome and term.lags[0] < 2
    ]
