"""TROP's side of the checks: effects before adoption, and the ATT without each donor."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from panelform.models.trop.batch import Bools, Floats, Ints
from panelform.models.trop.cells import connected
from panelform.models.trop.draws import Resample
from panelform.models.trop.resampling import Resampler, warn_of_uncertified
from panelform.treatment.estimates import Estimates
from panelform.treatment.timing import Timing

_DONORS_AT_ONCE = 200


def predictable_leads(timing: Timing, pre: int) -> Bools:
    """The rows within `pre` periods before adoption that stay identified once all are hidden."""
    unit, leads = timing.design.unit.codes, timing.leads(pre)
    leads &= (np.bincount(unit, ~timing.treated & ~leads) > 0)[unit]
    cells = np.column_stack([unit, timing.design.time.codes])
    return leads & connected(timing.grid(~timing.treated & ~leads), cells)


def lead_effects(resampler: Resampler, timing: Timing, groups: Ints, n_groups: int) -> Estimates:
    """Hide the rows that `groups` numbers, and predict them as treated cells are predicted.

    The draws are those of the treated cells, so that a band can cover both.
    """
    if not (groups >= 0).any():
        return resampler.estimates(np.zeros((n_groups, len(resampler.effects)), dtype=bool))
    real, hidden = resampler.tuned.cells, timing.grid(groups >= 0)
    cells = replace(real, untreated=real.untreated & ~hidden, treated=hidden)
    tuned = resampler.tuned.on(cells)
    effects, uncertified = tuned.effects([Resample.of(cells, cells.actual.rows)], "leads", True)
    masks = timing.grid(groups)[hidden] == np.arange(n_groups)[:, None]
    weights = timing.grid(timing.weights)[hidden]
    request = resampler.request._replace(welch=True)
    leads = Resampler(tuned, effects, weights, resampler.clusters, request, masks)
    warn_of_uncertified(uncertified + leads.uncertified, "before adoption")
    return leads.estimates(masks)


def atts_without(resampler: Resampler, donors: Ints) -> Floats:
    """The tuning stays as it is, so that a change is the donor's alone."""
    cells, weights = resampler.tuned.cells, resampler.weights / resampler.weights.sum()
    atts, failed = [], 0
    for start in range(0, len(donors), _DONORS_AT_ONCE):
        rests = (np.delete(cells.actual.rows, d) for d in donors[start : start + _DONORS_AT_ONCE])
        draws = [Resample.of(cells, rows) for rows in rests]
        effects, uncertified = resampler.tuned.effects(draws, "leaving out donors", True)
        atts.append(effects.reshape(len(draws), -1) @ weights)
        failed += uncertified
    warn_of_uncertified(failed, "without a donor")
    return np.concatenate(atts)
