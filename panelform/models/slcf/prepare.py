"""From a design to a sample: the rows, terms and instruments that can be used, and the folds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelform.design import INTERCEPT, Design
from panelform.design.block import Block
from panelform.errors import DataError, ModelError, listing
from panelform.estimation.cross_fitted import (
    folds_for,
    input_names,
    split_clusters,
    without_unit_effects,
)
from panelform.inference.least_squares import COLLINEAR, least_squares
from panelform.inference.sandwich import Sandwich
from panelform.inference.triangular import RANK_TOLERANCE, column_norms
from panelform.inference.vcov import Bootstrap, Cluster, Grouped, Vcov
from panelform.learn import Transform
from panelform.models.slcf.options import bootstrap_draws
from panelform.models.slcf.plan import keeps_unit_effects, refuse_spatial_errors
from panelform.models.slcf.sample import Sample, transformed_equation
from panelform.panel import Absorber, Factor
from panelform.results import Call

CONSTANT = "constant within units"


@dataclass(frozen=True, eq=False)
class Prepared:
    whole: Design  # before any row was lost to the transform
    design: Design  # a row for each observation of the estimated equation
    sample: Sample
    instruments: Block  # those of the sample
    groups: Factor  # what folds keep whole, on the rows of `design`
    dropped: dict[str, str]

    @property
    def names(self) -> tuple[str, ...]:
        return (INTERCEPT, *self.sample.names) if self.sample.transform.trend else self.sample.names

    def sandwich(self, vcov: Vcov, ssc: str | None) -> Sandwich:
        return sandwich_on(self.design, self.sample.equation.absorber, vcov, ssc)

    def split_clusters(self, sandwich: Sandwich) -> list[Factor]:
        rows = self.sample.transform.rows
        return split_clusters(sandwich.clusters, [fold[rows] for fold in self.sample.folds])


def sandwich_on(
    design: Design, absorber: Absorber, vcov: Vcov, ssc: str | None, model: str = "iv"
) -> Sandwich:
    """A bootstrap refits the learners, so what only describes the fit is clustered instead."""
    refuse_spatial_errors(vcov)
    vcov = Cluster(vcov.by) if isinstance(vcov, Bootstrap) else vcov
    clusters = []
    if isinstance(vcov, Grouped):
        clusters = [design.factor(name) for name in vcov.by] or [design.unit]
    panel = design.panel if vcov.index == "order" else None
    return Sandwich(vcov, ssc, clusters, panel, absorber, model=model)


def prepare(whole: Design, call: Call) -> Prepared:
    if not call.removes_unit_effect():
        raise keeps_unit_effects()
    if whole.unit.counts.max() < 2:
        raise DataError(
            "SLCF needs at least two periods to remove the unit effects, but every "
            f"{whole.unit.name} has a single period. For a cross-section, drop the bar."
        )
    whole = whole.sorted()
    levels, design, transform = without_unit_effects(whole, whole.formula.keyword == "fd")
    terms, instruments = levels.regressors.without_intercept(), levels.instruments
    lost, lost_instruments = _unusable(levels.y, terms, instruments, transform)
    kept = terms.select([j for j in range(terms.n_columns) if j not in lost])
    if transform.df <= kept.n_columns + kept.endogenous.sum():
        raise design.no_freedom_left(design.n_rows, terms.n_columns, transform.absorber.rank)
    _check_identified(terms, instruments, lost, lost_instruments)

    # A control that the effects absorb, such as a region, may still change the instruments' effect.
    seen = ~terms.endogenous & (np.ptp(terms.values, axis=0) > 0)
    seen[[j for j, why in lost.items() if why == COLLINEAR]] = False
    dropped = {terms.names[j]: why for j, why in lost.items()}
    dropped |= {instruments.names[j]: f"instrument {why}" for j, why in lost_instruments.items()}
    usable = instruments.select([j not in lost_instruments for j in range(instruments.n_columns)])
    if bootstrap_draws(call) is not None:
        _check_whole_units(levels, call)
    groups, folds = folds_for(levels, call)
    sample = Sample(
        y=levels.y,
        x=kept.values,
        endogenous=np.flatnonzero(kept.endogenous).tolist(),
        names=kept.names,
        controls=terms.values[:, seen],
        instruments=usable.values,
        input_names=_input_names(terms.select(seen).names, usable.names, transform),
        transform=transform,
        groups=groups.codes,
        folds=folds,
    )
    return Prepared(whole, design, sample, usable, groups.take(transform.rows), dropped)


def _input_names(
    controls: tuple[str, ...], instruments: tuple[str, ...], transform: Transform
) -> list[str]:
    """The controls, their lags or unit means, and then the same for the instruments."""
    names = input_names(controls + instruments, "_mean" if transform.previous is None else "_lag")
    others = names[len(controls + instruments) :]
    return [*controls, *others[: len(controls)], *instruments, *others[len(controls) :]]


def _unusable(
    y: np.ndarray, terms: Block, instruments: Block, transform: Transform
) -> tuple[dict[int, str], dict[int, str]]:
    """The positions of the terms, and of the instruments, that add nothing, with the reasons."""
    columns = np.hstack([terms.values, instruments.values])
    every = transformed_equation(y, columns, [], transform)
    trend, width = int(transform.trend), terms.n_columns
    exogenous = np.flatnonzero(~terms.endogenous).tolist()
    sizes = column_norms(transform.unit.demean(columns)) / (column_norms(columns) + 1e-300)
    effects = listing(e.name for e in (transform.unit, *transform.effects))

    def lost_after_controls(others: list[int]) -> dict[int, str]:
        order = [*range(-trend, 0), *exogenous, *others]
        places = np.add(order, trend)
        scale = every.scale[places]
        fit = least_squares(every.y, every.x[:, places], weights=every.weights, scale=scale)
        lost = {order[place]: why for place, why in fit.dropped.items()}
        for j, why in lost.items():
            if sizes[j] <= RANK_TOLERANCE:
                lost[j] = CONSTANT
            elif why != COLLINEAR:
                lost[j] = f"absorbed by the effects of {effects}"
        return lost

    lost = lost_after_controls(np.flatnonzero(terms.endogenous).tolist())
    excluded = lost_after_controls(list(range(width, columns.shape[1])))
    return lost, {j - width: why for j, why in excluded.items() if j >= width}


def _check_identified(
    terms: Block, instruments: Block, lost: dict[int, str], lost_instruments: dict[int, str]
) -> None:
    for j, why in lost.items():
        if terms.endogenous[j]:
            raise DataError(
                f"The endogenous term {terms.names[j]} is {why}, so its effect cannot be "
                "estimated. Drop it, or use one that varies beyond the effects and the controls."
            )
    if len(lost_instruments) == instruments.n_columns:
        causes = (f"{instruments.names[j]} is {why}" for j, why in lost_instruments.items())
        raise DataError(
            f"No usable instrument is left: {listing(causes) or 'none has two values'}. An "
            "instrument must vary over time within units, beyond the effects and the controls."
        )


def _check_whole_units(levels: Design, call: Call) -> None:
    unit, clusters = levels.unit, [levels.factor(name) for name in call.vcov.columns]
    if not all(map(unit.is_nested_in, clusters)):
        raise ModelError(
            f"The bootstrap draws whole units, but some {unit.name} lies in several clusters of "
            f"{clusters[0].name}. Name a cluster that holds whole units, or use the default "
            "score's sandwich errors."
        )
