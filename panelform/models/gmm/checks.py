"""What stops a GMM fit, and what its reader is warned of."""

from collections.abc import Sequence

import numpy as np

from panelform.errors import DataError, ModelError, counted, listing
from panelform.estimation.lagged_outcome import is_a_lag, shifts_of
from panelform.inference.triangular import RANK_TOLERANCE, independent_columns
from panelform.models.gmm.estimate import Moments, Step
from panelform.models.gmm.instruments import FEWER, Instruments
from panelform.models.gmm.sample import Sample

_LONGEST_LAG, _ENOUGH_ROWS = 6, 1000  # in which a column is compared with lags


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


def holds_past_errors(sample: Sample, name: str, column: np.ndarray) -> bool:
    """Whether a plain instrument is a lag of the outcome, an endogenous term or a gmm() variable.

    The formula shows it, or the values do, for a lag that was made beforehand.
    """
    design, formula = sample.design, sample.design.formula
    blocks = design.regressors, design.instruments
    term = next(block.terms[block.names.index(name)] for block in blocks if name in block.names)
    own = [t for t in formula.exogenous + formula.instruments if t.name == term]
    variables = [formula.outcome, *(gmm.variable for gmm in formula.gmm_instruments)]
    variables += [variable for t in formula.endogenous for variable in t.variables]
    if any(shifts_of([variable], own) for variable in variables):
        return True
    reacting = np.column_stack(
        [design.y, design.regressors.values[:, design.regressors.endogenous]]
    )
    for lag in range(1, _LONGEST_LAG + 1):
        earlier = sample.panel.shifted_rows(lag)
        rows = np.flatnonzero(earlier >= 0)[:_ENOUGH_ROWS]
        same = np.isclose(reacting[earlier[rows]], column[rows, None], rtol=1e-6, atol=0)
        if same.all(axis=0).any() and len(rows) and np.ptp(column[rows]):
            return True
    return False


def invalid_moments(sample: Sample) -> list[str]:
    """Moments that the model itself rules out."""
    formula, notes = sample.design.formula, []
    if lags := shifts_of([formula.outcome], formula.exogenous):
        notes.append(
            f"{is_a_lag(lags)} but stands outside the bracket, where it is taken as strictly "
            "exogenous. Move it inside."
        )
    lags = shifts_of([formula.outcome], formula.instruments)
    if sample.options.system and (lags := [name for name in lags if "diff(" not in name]):
        notes.append(
            f"{is_a_lag(lags)}, so it holds the unit effect and is no valid instrument for the "
            "level equations. Write it as gmm(y, 2, collapse=TRUE), which differences it there."
        )
    return notes + [
        f"{term.span.text} includes lags of the outcome below 2, which hold the differenced error "
        "and are not valid instruments. Start at lag 2."
        for term in formula.gmm_instruments
        if term.variable.node == formula.outcome.node and term.lags[0] < 2
    ]
