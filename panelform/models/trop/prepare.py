"""From a design's rows to unit-by-period arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from panelform.errors import listing, warn
from panelform.limits import check_memory
from panelform.models.trop.batch import Bools
from panelform.models.trop.cells import Cells
from panelform.treatment.timing import Timing

_COPIES = 12  # of each variable's matrix, at the peak of a fit
_LESS_DATA = 'Keep fewer units or periods with subset=, or pass model="did".'


@dataclass(frozen=True)
class Prepared:
    cells: Cells
    removed_terms: dict[str, str]


def prepare(timing: Timing) -> Prepared:
    design, covariates = timing.design, timing.covariates
    untreated, treated = timing.grid(~timing.treated), timing.grid(timing.treated)
    what = f"A matrix of {len(treated):,} units by {treated.shape[1]:,} periods"
    check_memory(_COPIES * treated.size * (2 + covariates.n_columns), what, _LESS_DATA)
    y, x = timing.grid(design.y), timing.grid(covariates.values.T)
    cells = Cells(y, x, untreated, treated, design.panel.steps.astype(float))
    useful = _independent(cells)
    reason = "collinear with the effects or earlier covariates among the untreated cells"
    removed = dict.fromkeys(covariates.select(~useful).names, reason)
    if removed:
        cells = replace(cells, x=x[useful])
        warn(f"Dropped {listing(removed)}: {reason}.")
    return Prepared(cells, removed)


def cell_masks(timing: Timing, keys: np.ndarray) -> Bools:
    """For each distinct key among the treated rows, which of the treated cells have it."""
    by_cell = timing.grid(keys)[timing.grid(timing.treated)]
    return by_cell == np.unique(by_cell)[:, None]


def _independent(cells: Cells) -> Bools:
    """Which covariates add to the effects and the ones before them, among the untreated cells."""
    basis = np.zeros((0, int(cells.untreated.sum())))
    useful = np.zeros(len(cells.x), dtype=bool)
    for k, (raw, covariate) in enumerate(zip(cells.x, cells.covariates, strict=True)):
        rest = covariate.values[cells.untreated]
        for _ in range(2):  # the second pass removes the first one's rounding
            rest = rest - basis @ rest @ basis
        size = np.sqrt(np.mean(rest**2))
        useful[k] = size > 1e-5 and size * covariate.scale > 1e-10 * np.abs(raw).max()
        if useful[k]:
            basis = np.vstack([basis, rest / np.linalg.norm(rest)])
    return useful
