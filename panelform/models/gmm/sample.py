"""From a design to the rows, the equations and the instruments of a GMM fit."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from panelform.design import INTERCEPT, Design, Source
from panelform.design.missing import UNDEFINED, count_causes
from panelform.design.sample import dropped_sentence
from panelform.errors import DataError, counted, warn
from panelform.estimation.dummies import effect_dummies
from panelform.estimation.refusals import collinear_reason, report_dropped, rounding_factors
from panelform.formula import GmmInstrument
from panelform.formula.nodes import names_in
from panelform.inference.triangular import (
    RANK_TOLERANCE,
    column_norms,
    independent_columns,
    triangle,
)
from panelform.limits import check_memory
from panelform.models.gmm.equations import Equations, first_differences, forward_deviations
from panelform.models.gmm.instruments import History, LaggedInstruments
from panelform.models.gmm.options import GMMOptions
from panelform.panel import Factor, Panel


@dataclass(frozen=True, eq=False)
class Sample:
    """`design` holds the sorted rows in levels; `calendar` places every row of the data."""

    design: Design
    calendar: Panel
    panel: Panel
    equations: Equations
    options: GMMOptions

    def lagged_instruments(self, kind: type[LaggedInstruments]) -> list[LaggedInstruments]:
        units = self.calendar.unit.codes[self.design.rows[self.equations.rows]]
        terms = self.design.formula.gmm_instruments
        return [kind(term, self._history(term), self.equations, units) for term in terms]

    def reported(self) -> Design:
        """The rows that the residuals belong to: a system's levels, else the transformed ones."""
        design, equations = self.design, self.equations
        if self.options.system:
            return design
        used = np.zeros(design.n_rows, dtype=bool)
        used[equations.rows] = True
        if self.options.transform == "fod":
            design = design.keep(used, "last period of a unit, lost to forward deviations")
        else:
            later = np.diff(design.unit.codes, prepend=-1) == 0
            design = design.keep(later, "first period of a unit, lost to differencing")
            design = design.keep(used[later], "after a hole, lost to differencing")
        return replace(design, y=equations.operator @ self.design.y)

    def _history(self, term: GmmInstrument) -> History:
        evaluator = self.design.source.evaluator()
        values = evaluator.column(term.variable.node)
        if not isinstance(values, np.ndarray):
            raise term.span.error("gmm() takes one numeric column.")
        calendar, rows = self.calendar, self.calendar.order
        lacking = rows[~np.isfinite(values[rows])]
        for cause, count in count_causes(evaluator, term.variable, lacking).items():
            if cause.startswith(UNDEFINED):
                warn(f"{term.span.text} treats as missing {counted(count, 'row')} with an {cause}.")
        n_units, n_periods = calendar.unit.n_levels, len(calendar.steps)
        what = f"The history of {term.variable.name}, {n_units:,} units by {n_periods:,} periods,"
        check_memory(1.3 * n_units * n_periods, what, "Use coarser periods, or periods='rows'.")
        grid = np.full((n_units, n_periods), np.nan, order="F")
        grid[calendar.unit.codes[rows], calendar.time.codes[rows]] = values[rows]
        grid[np.isinf(grid)] = np.nan
        return History(grid, calendar.steps)


class Terms:
    """The regressors in levels: the formula's own, then `n_dummies` for the effects.

    Of collinear columns, endogenous terms are `dropped` first, then exogenous ones, then dummies.
    """

    def __init__(self, sample: Sample) -> None:
        design, system = sample.design, sample.options.system
        effects = [e for e in design.other_effects if system or not design.unit.is_nested_in(e)]
        dummies, labels = effect_dummies(effects, design.n_rows)
        if system and (effects or design.formula.intercept):
            dummies, labels = np.insert(dummies, 0, 1.0, axis=1), [INTERCEPT, *labels]
        block = design.regressors.without_intercept()
        values, names = np.column_stack([block.values, dummies]), [*block.names, *labels]
        endogenous = np.concatenate([block.endogenous, np.zeros(len(labels), dtype=bool)])
        is_own = np.arange(len(names)) < block.n_columns
        order = np.lexsort([endogenous, is_own])
        upper, scale = triangle([sample.equations.operator @ values]), column_norms(values)
        scale[is_own] *= rounding_factors(block.values)
        kept = np.zeros(len(names), dtype=bool)
        kept[order] = independent_columns(upper[:, order], scale[order])
        vanished = column_norms(upper) <= RANK_TOLERANCE * scale
        self.dropped = {
            names[j]: "no variation within units" if vanished[j] else collinear_reason(bool(labels))
            for j in np.flatnonzero(is_own & ~kept)
        }
        report_dropped(self.dropped, int((kept & is_own).sum()))
        self.values, self.endogenous = values[:, kept], endogenous[kept]
        self.names = tuple(names[j] for j in np.flatnonzero(kept))
        self.n_dummies = int((kept & ~is_own).sum())


def choose_sample(design: Design, calendar: Panel, options: GMMOptions, start: int) -> Sample:
    """Periods are lost from the step `start` on."""
    design = design.sorted()
    sets = design.formula.gmm_instruments
    lost = options.lost_periods or min((term.lags[0] for term in sets), default=1)
    in_reach = calendar.position[design.rows] >= start + lost - 1
    if not in_reach.any():
        raise _too_few_periods(design, calendar, lost)
    cause = "before lost_periods" if options.lost_periods else "before any gmm() lag exists"
    design = design.keep(in_reach, cause)
    panel = calendar.take(design.rows)
    equations = (first_differences if options.transform == "fd" else forward_deviations)(panel)
    if not equations.n_transformed:
        raise _too_few_periods(design, calendar, lost)
    if options.system:
        equations = equations.with_levels(panel)
    return Sample(design, calendar, panel, equations, options)


def first_step(design: Design, calendar: Panel) -> int:
    """The first period with data for a gmm() term: earlier rows give it no lag."""
    formula, frame, rows = design.formula, design.source.table.frame, calendar.order
    has_data = np.zeros(len(frame), dtype=bool)
    for variable in [term.variable for term in formula.gmm_instruments] or [formula.outcome]:
        columns = [name for name in names_in(variable.node) if name in frame.columns]
        has_data |= frame[columns].notna().all(axis=1).to_numpy()
    steps = calendar.position[rows[has_data[rows]]]
    return int(steps.min()) if len(steps) else 0


def calendar_of(source: Source) -> Panel:
    """The index of every row of the data, with steps that start at zero."""
    panel = source.panel
    if panel.by_row:
        order, units = panel.order, panel.unit.codes[panel.order]
        rank = np.full(len(panel.unit), -1)
        rank[order] = np.arange(len(order)) - np.searchsorted(units, units)
        steps = np.arange(rank.max() + 1)
        return Panel(panel.unit, Factor(panel.time.name, rank, pd.Index(steps)), steps)
    return replace(panel, steps=panel.steps - panel.steps[0])


def _too_few_periods(design: Design, calendar: Panel, lost: int) -> DataError:
    return DataError(
        f"Too few periods for dynamic GMM: the data has {len(calendar.steps)}, the lags use up "
        f"{lost} or more, and after those no unit has a complete difference."
        f"{dropped_sentence(design.dropped_rows)} One lag of the outcome needs 3 consecutive "
        "periods; use fewer lags, or more periods."
    )
