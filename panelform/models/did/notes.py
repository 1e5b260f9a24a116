"""What a DID fit checks in its data, and says of it."""

from __future__ import annotations

import numpy as np

from panelform.errors import counted, listing, warn
from panelform.models.did.inference import Inference, is_single
from panelform.models.did.options import DidOptions
from panelform.models.did.sample import Method
from panelform.panel import Factor
from panelform.treatment.timing import Timing

_MATERIAL = 0.1  # a share of the ATT's weight


def adoption_notes(timing: Timing, options: DidOptions) -> tuple[str, ...]:
    """A unit that adopts while the data has no row for it may be in an earlier cohort."""
    panel, design = timing.design.source.panel, timing.design
    if len(panel.unit) == panel.unit.n_levels * panel.time.n_levels:
        return ()
    onset = np.full(panel.unit.n_levels, -np.inf)
    onset[panel.unit.codes[design.rows[timing.treated]]] = timing.onset[timing.treated]
    before = np.searchsorted(panel.steps, onset) - 1  # the period before each unit's adoption
    is_seen = (panel.time.codes == before[panel.unit.codes]) & (panel.unit.codes >= 0)
    unsure = (before >= 0) & (np.bincount(panel.unit.codes[is_seen], minlength=len(onset)) == 0)
    if not unsure.any():
        return ()
    note = (
        f"The data has no row just before the first treated one of "
        f"{counted(int(unsure.sum()), 'unit')}: {listing(panel.unit.levels[unsure])}. That first "
        f"one is taken as the adoption. If it came earlier, add the missing rows, with "
        f"{timing.name} and an empty outcome."
    )
    return (note if options.method == "imputation" else warn(note),)  # its ATT needs no cohorts


def last_cohort_notes(method: Method) -> tuple[str, ...]:
    sample = method.sample
    onsets = sample.timing.onset[sample.cohort == sample.never]
    if np.isinf(onsets).any():
        return ()
    labels = sample.timing.cohort_labels(np.unique(onsets))
    return (f"No unit is never treated; those that adopt in {listing(labels)} take that place.",)


def few_cluster_notes(inference: Inference) -> tuple[str, ...]:
    """One cluster alone cannot show how much of its effect is noise."""
    sample, clusters, timing = inference.sample, inference.clusters, inference.sample.timing
    cohort = Factor.from_codes("", timing.onset[timing.treated])
    lone, notes = is_single(cohort, clusters.codes[timing.treated]), []
    if lone.any():
        labels = timing.cohort_labels(cohort.levels.to_numpy()[lone])
        remedy = (
            "An effect that rests on one alone takes its variance from the controls, and is marked "
            '"borrowed"'
        )
        note = (
            f"{'Cohorts' if len(labels) > 1 else 'Cohort'} {listing(labels)}, with "
            f"{cohort.counts[lone].sum():,} of {len(cohort):,} treated cells, "
            f"{'each have' if len(labels) > 1 else 'has'} a single {clusters.name}, whose noise "
            "cannot be told from its effect. "
            f"{remedy if inference.corrects else 'The errors may be too small'}."
        )
        weights = cohort.sums(timing.weights[timing.treated])
        notes.append(warn(note) if weights[lone].sum() > _MATERIAL * weights.sum() else note)
    if np.ptp(clusters.codes[sample.cohort == sample.never]) == 0:
        note = (
            f"A single {clusters.name} is untreated to the end, and its noise cannot be measured, "
            "so the errors are too small where it is the only control."
        )
        notes.append(warn(note))
    return tuple(notes)
