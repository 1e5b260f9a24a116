"""Who is treated when: the 0/1 treatment of a design, checked, with its cohorts and event time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from panelform.design import Design
from panelform.design.block import Block
from panelform.errors import DataError, ModelError, counted, listing, warn
from panelform.formula.values import Categories

UNIDENTIFIED = "treated cell with no identified counterfactual"
ALWAYS_TREATED = "unit that is always treated"
ALL_TREATED = "period in which every unit is treated"
_CODING = (
    "The treatment is 1 only in treated periods; from an adoption year write "
    "I(first > 0 & year >= first)."
)

# A grid is refused if it has more cells than this, and the rows fill less than this share of them.
_LARGE_GRID, _LEAST_FILLED = 1_000_000, 0.1


@dataclass(frozen=True, eq=False)
class Timing:
    """A design whose first term is the treatment. Arrays have an entry for each of its rows."""

    design: Design
    name: str
    treated: np.ndarray
    # Where on the calendar a treated row's spell began, and an untreated row's next one begins;
    # infinite if there is none.
    onset: np.ndarray
    notes: tuple[str, ...] = ()

    @cached_property
    def steps(self) -> np.ndarray:
        """Each row's place on the calendar."""
        return self.design.source.panel.position[self.design.selection]

    @cached_property
    def event_time(self) -> np.ndarray:
        return self.steps - self.onset

    @property
    def weights(self) -> np.ndarray:
        return np.ones(len(self.treated)) if self.design.weights is None else self.design.weights

    @cached_property
    def longest_lead(self) -> int:
        """How long before its adoption a treated unit is first seen untreated, at the most."""
        return int(-self.event_time[self.leads(np.inf)].min(initial=0))

    def leads(self, pre: float) -> np.ndarray:
        """The treated units' untreated rows in the last `pre` periods before an adoption."""
        return self._before_adoption & (self.event_time >= -pre)

    @cached_property
    def _before_adoption(self) -> np.ndarray:
        unit = self.design.unit
        is_treated = np.bincount(unit.codes, self.treated) > 0
        return ~self.treated & np.isfinite(self.onset) & is_treated[unit.codes]

    def backdated(self, periods: int) -> Timing:
        """The untreated rows, with every adoption moved `periods` earlier."""
        pretended = self.leads(periods)
        if not pretended.any():
            raise DataError(
                f"No treated unit is observed in the {counted(periods, 'period')} before its "
                "adoption. Go further back."
            )
        onset = np.where(self.leads(np.inf), self.onset - periods, np.inf)
        kept = ~self.treated & (self.steps <= self.steps[pretended].max())
        return Timing(self.design, self.name, pretended, onset).keep(kept, "after the placebo")

    @property
    def covariates(self) -> Block:
        return self.design.regressors.without_intercept().select(slice(1, None))

    def cohort_labels(self, onsets: np.ndarray) -> pd.Index:
        """The periods at these places on the calendar."""
        panel = self.design.source.panel
        return pd.Index(panel.time.levels[np.searchsorted(panel.steps, onsets)].tolist())

    def keep(self, mask: np.ndarray, cause: str) -> Timing:
        """The rows where `mask` holds; the others are counted under `cause`."""
        design = self.design.keep(mask, cause)
        return replace(self, design=design, treated=self.treated[mask], onset=self.onset[mask])

    def grid(self, values: np.ndarray) -> np.ndarray:
        """Values by row, on their last axis, as units by periods. Missing cells hold zeros."""
        unit, time = self.design.panel.unit, self.design.panel.time
        n_cells = unit.n_levels * time.n_levels
        if n_cells > _LARGE_GRID and len(unit) < _LEAST_FILLED * n_cells:
            raise DataError(
                f"The panel is too sparse to hold as a matrix: {counted(len(unit), 'row')} fill "
                f"{len(unit) / n_cells:.2%} of {counted(unit.n_levels, 'unit')} by "
                f"{counted(time.n_levels, 'period')}. Keep a window of periods with subset=, use "
                'coarser periods, or pass model="did", which needs no matrix.'
            )
        grid = np.zeros((*values.shape[:-1], unit.n_levels, time.n_levels), values.dtype)
        grid[..., unit.codes, time.codes] = values
        return grid


def read_timing(design: Design, model: str, reversible: bool | None = None) -> Timing:
    """Check the treatment, and drop the treated rows that have nothing to be compared with.

    `reversible` is the model's option of that name, or None if it has none.
    """
    for effect in design.effects:
        if not (design.unit.is_nested_in(effect) or design.time.is_nested_in(effect)):
            raise ModelError(
                f"{model} removes the effects of {design.unit.name} and {design.time.name} and "
                f"cannot absorb {effect.name!r} as well. Enter it as covariates with factor(), or "
                "leave it out."
            )
    name, values = _treatment_column(design, model)
    timing = Timing(design, name, values == 1, _onsets(design, values))
    _check_pattern(timing, model, reversible)
    return identified(timing if reversible else _adopting_once(timing))


def _treatment_column(design: Design, model: str) -> tuple[str, np.ndarray]:
    terms, term = design.regressors.without_intercept(), design.formula.terms[0].name
    rule = f"{model}'s treatment is the first term, {term!r}, and must be 0 or 1"
    if terms.terms.count(term) != 1 or not _is_indicator(terms.names[0], term):
        raise DataError(
            f"{rule}, but it is categorical or has several columns. Recode it, as in "
            'I(group == "treated").'
        )
    values = terms.values[:, 0]
    if len(wrong := np.flatnonzero((values != 0) & (values != 1))):
        where = (f"{values[k]:g} at {_cell_name(design, k)}" for k in wrong)
        raise DataError(
            f"{rule}, but {counted(len(wrong), 'row')} hold other values: {listing(where)}. "
            f"Put the treatment first, or recode it. {_CODING}"
        )
    return terms.names[0], values


def _cell_name(design: Design, row: np.intp) -> str:
    unit, time = design.unit, design.time
    return f"({unit.levels[unit.codes[row]]}, {time.levels[time.codes[row]]})"


def _is_indicator(column: str, term: str) -> bool:
    """Whether the column is the term itself, or the dummy of a level that plainly means treated."""
    level = column.removeprefix(term).removeprefix("[").removeprefix("T.").removesuffix("]")
    return level.lower() in ("", "1", "1.0", "true", "yes")


def _onsets(design: Design, values: np.ndarray) -> np.ndarray:
    """`Timing.onset`. Rows outside the fit count too: a missing outcome does not move adoption."""
    panel, evaluator = design.source.panel, design.source.evaluator()
    status = np.ones(len(design.source.table))
    for variable in design.formula.terms[0].variables:
        part = evaluator.column(variable.node)
        if isinstance(part, Categories):  # of two levels, and the second means treated
            codes = design.spec.codings[variable].codes(part)
            part = np.where(codes < 0, np.nan, codes)
        status *= part if isinstance(part, np.ndarray) else np.nan
    status[design.rows] = values
    is_on = status == 1
    is_known = (is_on | (status == 0)) & (panel.time.codes >= 0) & (panel.unit.codes >= 0)
    # Nearly always treatment is absorbing, and then a unit has one onset and no sort is needed.
    adoption, position = np.full(panel.unit.n_levels, np.inf), panel.position.astype(float)
    np.minimum.at(adoption, panel.unit.codes[is_known & is_on], position[is_known & is_on])
    if not (is_known & ~is_on & (position >= (onset := adoption[panel.unit.codes]))).any():
        return onset[design.selection]
    # Where a cell's rows disagree, a subset has picked one of several series: the fit's decide.
    cells = panel.unit.codes * panel.time.n_levels + panel.time.codes
    is_known &= ~(np.isin(cells, cells[is_known & is_on]) & np.isin(cells, cells[status == 0]))
    is_known[design.rows] = True
    rows = np.lexsort([status, panel.time.codes, panel.unit.codes])
    rows = rows[is_known[rows]]
    # A spell is a run of one unit's rows with one status.
    starts = np.diff(2 * panel.unit.codes[rows] + status[rows], prepend=-np.inf) != 0
    first = rows[starts]
    began = panel.position[first].astype(float)
    is_last = np.diff(panel.unit.codes[first], append=-2) != 0
    by_spell = np.where(status[first] == 1, began, np.where(is_last, np.inf, np.roll(began, -1)))
    onset = np.zeros(len(status))
    onset[rows] = by_spell[np.cumsum(starts) - 1]
    return onset[design.rows]


def _check_pattern(timing: Timing, model: str, reversible: bool | None) -> None:
    unit, time, treated = timing.design.unit, timing.design.time, timing.treated
    if treated.all() or not treated.any():
        raise DataError(
            f"There are no {'control' if treated.all() else 'treated'} cells: {timing.name} is "
            f"{int(treated[0])} in every row of the fit ({counted(unit.n_levels, 'unit')}, periods "
            f"{time.levels[0]} to {time.levels[-1]}). {model} needs both treated and untreated "
            f"cells; check the coding and any subset. {_CODING}"
        )
    adoption = _first_period(timing, treated)
    ending = _first_period(timing, ~treated & (time.codes >= adoption[unit.codes]))
    if not reversible and len(reverting := np.flatnonzero(ending < time.n_levels)):
        where = (f"{unit.levels[u]} in {time.levels[ending[u]]}" for u in reverting)
        other_model = 'model="trop" with ' if reversible is None else ""
        raise DataError(
            f"{timing.name} must be absorbing: 1 in the period of adoption and in every later one, "
            f"not an event dummy. It returns to 0 for {listing(where)}. Recode it as the running "
            "maximum within each unit or, if treatment really switches off, pass "
            f"{other_model}reversible=True."
        )


def _adopting_once(timing: Timing) -> Timing:
    """A treatment that is off only in rows outside the fit does not start a unit's clock again."""
    unit, treated = timing.design.unit, timing.treated
    first = np.full(unit.n_levels, np.inf)
    np.minimum.at(first, unit.codes[treated], timing.onset[treated])
    if not (again := treated & (timing.onset > first[unit.codes])).any():
        return timing
    note = warn(
        f"{timing.name} returns to 0 in rows that the fit does not use, for "
        f"{listing(unit.levels[np.unique(unit.codes[again])])}. Those zeros were passed over, so "
        "event time runs on from the first adoption."
    )
    return replace(timing, onset=np.where(again, first[unit.codes], timing.onset), notes=(note,))


def _first_period(timing: Timing, mask: np.ndarray) -> np.ndarray:
    """For each unit, the code of its first period among these rows, or the number of periods."""
    unit, time = timing.design.unit, timing.design.time
    first = np.full(unit.n_levels, time.n_levels)
    np.minimum.at(first, unit.codes[mask], time.codes[mask])
    return first


def linked_parts(
    units: np.ndarray, periods: np.ndarray, shape: tuple[int, ...]
) -> list[np.ndarray]:
    """A label for each unit and for each period, equal where a chain of these cells joins them.

    Only there do the cells identify the sum of the unit's effect and the period's.
    """
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(units)), (units, shape[0] + periods)), shape=(sum(shape),) * 2)
    return np.split(csgraph.connected_components(graph, directed=False)[1], [shape[0]])


def identified(timing: Timing) -> Timing:
    """Drop, count and warn of the treated rows for which no untreated rows stand in."""
    unit, time, untreated = timing.design.unit, timing.design.time, ~timing.treated
    shape = unit.n_levels, time.n_levels
    in_period = np.bincount(time.codes[untreated], minlength=time.n_levels)
    if in_period.all() and np.bincount(unit.codes, untreated & (time.codes == 0)).all():
        return timing  # the first period links every unit, and some unit links each period to it
    of_unit, of_period = linked_parts(unit.codes[untreated], time.codes[untreated], shape)
    if not (lost := of_unit[unit.codes] != of_period[time.codes]).any():
        return timing
    adoption = _first_period(timing, timing.treated)
    always = (adoption == 0) & (_first_period(timing, untreated) == time.n_levels)
    full = (np.arange(time.n_levels) >= adoption.max()) & (np.bincount(time.codes, untreated) == 0)
    cause = np.select([always[unit.codes], full[time.codes], lost], [0, 1, 2], -1)
    where = listing(_cell_name(timing.design, row) for row in np.flatnonzero(cause == 2))
    reasons = {
        ALWAYS_TREATED: f"a unit needs an untreated period, and {int(always.sum()):,} of "
        f"{counted(unit.n_levels, 'unit')} are always treated, from the start "
        f"({time.levels[0]}): {listing(unit.levels[always])}",
        ALL_TREATED: "a period needs an untreated unit, and all units are treated in "
        + listing(time.levels[full]),
        UNIDENTIFIED: f"no chain of observed untreated cells joins the unit to the period: {where}",
    }
    if lost.sum() == timing.treated.sum():
        because = "; and ".join(r for k, r in enumerate(reasons.values()) if (cause == k).any())
        raise DataError(
            f"No treated cell can be identified, because {because}. A treated unit needs an "
            "untreated outcome of its own, and its treated periods need untreated units."
            + (f" {_CODING}" if (cause == 0).any() else "")
        )
    for k, (label, reason) in enumerate(reasons.items()):
        if (dropped := cause == k).any():
            count = counted(int(dropped.sum()), "treated cell")
            note = warn(f"{count} cannot be identified and were dropped, because {reason}.")
            timing = replace(timing.keep(~dropped, label), notes=(*timing.notes, note))
            cause = cause[~dropped]
    return timing
