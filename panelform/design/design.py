"""The arrays that a model fits."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelform.design.block import Block
from panelform.design.replay_notes import warn_of_context
from panelform.design.sample import ZERO_WEIGHT, dropped_sentence, no_rows_left
from panelform.design.source import Source
from panelform.design.spec import NewData, Spec
from panelform.errors import DataError, counted
from panelform.formula import Formula, Variable
from panelform.panel import Absorber, Calendar, Differences, Effect, Factor, Panel
from panelform.panel.shared import SharedAbsorber


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """The rows in the fit, with no missing value, in the caller's order until `sorted`.

    The arrays are copies of the caller's columns, shared by every result made from this design:
    read them, never write to them. The index is looked for when `unit`, `time` or `panel` is
    first read, which raises a DataError if it cannot be found.

    Attributes
    ----------
    y : ndarray
        The outcome.
    regressors, instruments : Block
        The terms in the order typed, endogenous ones among them, and the excluded instruments.
    weights : ndarray or None
        A positive weight for each row.
    offset : ndarray or None
        The sum of the formula's `offset()` terms. It is not subtracted from `y`.
    dropped_rows : mapping
        How many of the caller's rows were left out, by cause.

    Examples
    --------
    >>> import panelform as pf
    >>> design = pf.fit("inv ~ value | firm + year", "grunfeld").design
    >>> design.regressors.names, [effect.name for effect in design.effects]
    (('value',), ['firm', 'year'])
    >>> design.absorber().rank
    29
    >>> design.keep(design.time.codes > 0, "first year").dropped_rows
    {'first year': 10}
    >>> design.differenced()[0].n_rows
    190
    """

    source: Source
    spec: Spec
    selection: np.ndarray | slice  # of the caller's rows
    y: np.ndarray
    regressors: Block
    instruments: Block
    weights: np.ndarray | None
    dropped_rows: Mapping[str, int]
    notes: tuple[str, ...] = ()
    undifferenced: Design | None = None  # the design that `differenced` made this one from
    offset: np.ndarray | None = None
    slopes: Mapping[Variable, np.ndarray] = field(default_factory=dict)  # on the caller's rows
    _taken: dict[Factor, Effect] = field(default_factory=dict, init=False)

    @property
    def formula(self) -> Formula:
        return self.spec.formula

    @property
    def n_rows(self) -> int:
        """The number of rows in the fit."""
        return len(self.y)

    @property
    def rows(self) -> np.ndarray:
        """Each row's position in the caller's data."""
        return np.arange(self.n_rows) if isinstance(self.selection, slice) else self.selection

    # Groups

    @property
    def unit(self) -> Effect:
        """Each row's unit."""
        return self._on_rows(self.source.unit)

    @property
    def time(self) -> Effect:
        """Periods, in time order if they have one. Unlike `panel`, cells may repeat."""
        return self._on_rows(self.source.time)

    @cached_property
    def panel(self) -> Panel:
        """The index with its calendar, for work that needs time order and unique cells.

        Its `time` goes with its `steps`, and can have fewer levels than the design's `time`.
        """
        unit, time = self.unit, self.time  # neither may be missing
        if self.source.ordered_index.unit != unit.name:  # the groups that `unit` holds repeat
            Panel(unit, time, np.arange(time.n_levels)).checked()
        return self._panel_in_time

    @property
    def lag_panel(self) -> Panel:
        """`panel` for serial correlation. Under `| industry + year` its units are the firms."""
        self.source.note(warning=self.source.calendar.lost_lags)
        return self._panel_in_time

    @cached_property
    def calendar(self) -> Calendar:
        """The periods and their steps, for work that needs no unit. Cells may repeat."""
        calendar = self.source.calendar
        self._on_rows(calendar.time)  # none may be missing
        self.source.note(warning=calendar.lost_lags)
        return calendar if isinstance(self.selection, slice) else calendar.take(self.selection)

    @cached_property
    def _panel_in_time(self) -> Panel:
        panel, rows = self.source.panel, self.selection
        for factor in (panel.unit, panel.time):
            self._on_rows(factor)  # neither may be missing
        return (panel if isinstance(rows, slice) else panel.take(rows)).checked()

    def factor(self, name: str) -> Effect:
        """The groups of a column, or of a combination such as `state^year`."""
        return self._on_rows(self.source.table.group(name))

    @cached_property
    def effects(self) -> tuple[Effect, ...]:
        """The effects listed after the bar, led by the unit when `within` implies it.

        `id[t]` gives two: `id`, and `id[[t]]` with the slope.
        """
        listed = []
        for effect in self.formula.effects:
            groups = self._on_rows(self.source.table.factor(*effect.columns))
            listed += [groups] if effect.has_levels else []
            listed += [
                groups.with_slope(v.name, self.slopes[v][self.selection]) for v in effect.slopes
            ]
        implied = self.formula.keyword == "within" and self.unit not in listed
        return (self.unit, *listed) if implied else tuple(listed)

    @property
    def n_zero_weights(self) -> int:
        """How many rows left the fit because their weight is zero."""
        return sum(n for cause, n in self.dropped_rows.items() if cause.startswith(ZERO_WEIGHT))

    @property
    def other_effects(self) -> tuple[Effect, ...]:
        """`effects` less the unit's own."""
        return tuple(effect for effect in self.effects if effect is not self.unit)

    def absorber(self, effects: Sequence[Factor] | None = None, weighted: bool = True) -> Absorber:
        """What removes `effects`, by default the formula's, from columns in levels.

        It uses the design's weights, unless `weighted` is False. `differenced` gives the one for
        first differences.
        """
        effects = self.effects if effects is None else effects
        absorber = Absorber(effects, self.weights if weighted else None)
        work = self.source.table.shared_work
        return absorber if work is None else SharedAbsorber.like(absorber, work)

    def _on_rows(self, factor: Factor) -> Effect:
        if factor not in self._taken:
            taken = factor if isinstance(self.selection, slice) else factor.take(self.selection)
            if taken.codes.min() < 0:
                raise DataError(
                    f"{factor.name!r} is missing in {counted(int((taken.codes < 0).sum()), 'row')} "
                    "of the fit. Fit again with this request in the call, or without those rows."
                )
            self._taken[factor] = Effect.of(taken)
        return self._taken[factor]

    # Narrower and transformed designs

    def keep(self, mask: np.ndarray, cause: str) -> Design:
        """This design on the rows where `mask` holds; the others are counted under `cause`."""
        if mask.all():
            return self
        dropped = self._dropped_with({cause: self.n_rows - int(mask.sum())})
        return replace(self._take(np.flatnonzero(mask)), dropped_rows=dropped)

    def sorted(self) -> Design:
        """The rows by unit and period, so that nothing fitted on them depends on row order.

        Where periods are unknown or repeat, the rows' own values break the ties.
        """
        try:
            return self._take(self.panel.order)
        except DataError:
            given = [self.weights, self.offset, *(effect.slope for effect in self.effects)]
            weights = [column for column in given if column is not None]
            groups = [effect.codes for effect in self.effects]
            columns = [*self.instruments.values.T, *self.regressors.values.T, self.y]
            return self._take(np.lexsort([*weights, *groups, *columns, self.unit.codes]))

    def differenced(self) -> tuple[Design, Differences, Absorber]:
        """The first-differenced design, its pairs of this design's rows, and its effects' remover.

        A difference keeps its later row's label. The intercept stays, as a common trend, unless
        the effects allow for one already.
        """
        by_row = self.source.rule.differences_by_row
        panel = replace(self.panel, by_row=True) if by_row else self.panel
        pairs = Differences.from_previous(panel.shifted_rows(1), self.weights)
        lost_lags = "" if by_row else self.source.calendar.lost_lags
        dropped = self._dropped_with(pairs.losses(self.unit), lost_lags)
        self.source.note(warning=lost_lags)
        absorber = pairs.absorber(self.effects)
        regressors = replace(self.regressors, values=pairs.apply(self.regressors.values))
        if self._absorbs_trend(absorber, pairs):
            regressors = regressors.without_intercept()
        elif regressors.has_intercept:
            regressors.values[:, 0] = 1.0
        design = replace(
            self,
            selection=self.rows[pairs.current],
            y=pairs.apply(self.y),
            regressors=regressors,
            instruments=replace(self.instruments, values=pairs.apply(self.instruments.values)),
            weights=pairs.weights,
            offset=None if self.offset is None else pairs.apply(self.offset),
            undifferenced=self,
            notes=tuple(dict.fromkeys([*self.source.notes, *self.notes])),
            dropped_rows=dropped,
        )
        return design, pairs, absorber

    def _absorbs_trend(self, absorber: Absorber, pairs: Differences) -> bool:
        """Whether the effects span a common trend: periods do, a unit's industry does not."""
        has_levels = any(Effect.of(factor).slope is None for factor in absorber.factors)
        if has_levels or (absorber.extra is None and not absorber.factors):
            return has_levels
        steps = pairs.apply(self.panel.position).astype(float)  # over 1 where a pair spans a hole
        left = absorber.residualize(np.column_stack([np.ones(len(steps)), steps / steps.max()]))
        return bool(np.abs(left).max(axis=0).min() < 1e-6)

    def _take(self, rows: np.ndarray) -> Design:
        return replace(
            self,
            selection=self.rows[rows],
            y=self.y[rows],
            regressors=self.regressors.take(rows),
            instruments=self.instruments.take(rows),
            weights=None if self.weights is None else self.weights[rows],
            offset=None if self.offset is None else self.offset[rows],
        )

    def _dropped_with(self, more: Mapping[str, int], reason: str = "") -> dict[str, int]:
        dropped = dict(Counter(self.dropped_rows) + Counter(more))
        if sum(more.values()) == self.n_rows:
            raise no_rows_left(dropped, reason)
        return dropped

    # Back to the caller's terms

    def series(self, values: np.ndarray, name: str) -> pd.Series:
        """A value for each row, under the caller's labels and in the caller's order."""
        return self.frame(values[:, None], [name])[name]

    def frame(self, values: np.ndarray, names: Any) -> pd.DataFrame:
        """Like `series`, for the columns of a matrix."""
        order = np.argsort(self.rows, kind="stable")
        rows = self.selection if isinstance(self.selection, slice) else self.selection[order]
        return pd.DataFrame(values[order], self.source.table.frame.index[rows], list(names))

    def replay(self, new: pd.DataFrame) -> NewData:
        """The regressors, in levels, for new rows: the fit's factor levels, knots and calendar."""
        if not isinstance(new, pd.DataFrame) and not hasattr(new, "to_pandas"):
            raise DataError(f"New data must be a DataFrame; received {type(new).__name__}.")
        frame = new if isinstance(new, pd.DataFrame) else new.to_pandas()
        source = self.source.on_new_data(frame)
        rows = self.spec.replay(source)
        if source.context:
            warn_of_context(self.spec, self.source, source)
        return rows

    def no_freedom_left(self, n_used: int, n_terms: int, n_effects: int = 0) -> DataError:
        """The error for a fit whose parameters use up its `n_used` observations."""
        effects = f" and {counted(n_effects, 'absorbed effect')}" if n_effects else ""
        return DataError(
            f"No residual degrees of freedom are left: {counted(n_used, 'observation')} for "
            f"{counted(n_terms, 'coefficient')}{effects}.{dropped_sentence(self.dropped_rows)} "
            "Use fewer terms or effects, or more data."
        )
