"""A regression for each unit, less the terms and the units that cannot have one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from panelform.design import Design
from panelform.errors import DataError, counted, listing, warn
from panelform.estimation.lagged_outcome import short_series_notes
from panelform.estimation.refusals import report_dropped
from panelform.inference.by_group import GroupFits, fit_by_group
from panelform.panel import Factor

# What a column is for. A SLOPE is the formula's, and a SHOWN column is ours but is reported too.
SLOPE, SHOWN, HIDDEN = "slope", "shown", "hidden"


class Column(NamedTuple):
    """`size` is the root mean square of the data whose rounding error `values` may hold."""

    name: str
    values: np.ndarray
    role: str
    size: float = 0.0


class UnitFits(NamedTuple):
    """`fits` has `columns` in order, on the rows of `design`."""

    design: Design
    columns: list[Column]
    fits: GroupFits
    dropped: dict[str, str]
    notes: tuple[str, ...]

    def places(self, *roles: str) -> list[int]:
        return [j for j, column in enumerate(self.columns) if column.role in roles]


def fit_units(
    design: Design,
    y: np.ndarray,
    columns: Sequence[Column],
    by_time: bool = False,
    keep_singular: bool = False,
) -> UnitFits:
    """With `keep_singular`, a unit stays even if it cannot tell every reported column apart."""
    group, columns = design.time if by_time else design.unit, list(columns)
    fits = _fit(y, columns, group)
    long_enough = fits.df_resid > 0
    _check_enough(int(long_enough.sum()), group, len(columns))
    unusable: np.ndarray = fits.usable[long_enough].sum(axis=0) == 0
    dropped = {
        column.name: f"constant or collinear within every {group.name}"
        for column, is_unusable in zip(columns, unusable, strict=True)
        if is_unusable and column.role == SLOPE
    }
    columns = [columns[j] for j in np.flatnonzero(~unusable)]
    report_dropped(dropped, sum(column.role != HIDDEN for column in columns))
    long_enough &= group.counts > len(columns)
    needed = np.array([column.role != HIDDEN for column in columns])
    lacking = ~fits.usable[:, ~unusable] & needed & long_enough[:, None]
    singular = lacking.any(axis=1) & (not keep_singular)
    names = listing(columns[j].name for j in np.flatnonzero(lacking.any(axis=0)))
    causes = {
        f"{group.name} with fewer than {len(columns) + 1} rows": ~long_enough,
        f"{group.name} in which {names} is constant or collinear": singular,
    }
    kept = long_enough & ~singular
    _check_enough(int(kept.sum()), group, len(columns), names)
    notes, rows = [], np.arange(design.n_rows)
    for cause, lost in causes.items():
        if lost.any():
            notes.append(
                f"Left out each {cause}: {lost.sum():,} of {group.n_levels:,} "
                f"({listing(group.levels[lost])})."
            )
            warn(notes[-1])
            stays = ~lost[group.codes[rows]]
            design, rows = design.keep(stays, f"in a {cause}"), rows[stays]
    if notes or unusable.any():
        columns = [column._replace(values=column.values[rows]) for column in columns]
        fits = _fit(y[rows], columns, group.take(rows))
    notes += () if by_time else short_series_notes(design)
    return UnitFits(design, columns, fits, dropped, tuple(notes))


def _fit(y: np.ndarray, columns: list[Column], group: Factor) -> GroupFits:
    x = np.column_stack([np.empty((len(y), 0)), *(column.values for column in columns)])
    return fit_by_group(y, x, group, np.outer(np.sqrt(group.counts), [c.size for c in columns]))


def _check_enough(n_usable: int, group: Factor, width: int, lacking: str = "") -> None:
    if n_usable < 2:
        varying = f" in which {lacking} varies" if lacking else ""
        raise DataError(
            f"Too few rows for a regression for each {group.name}: its "
            f"{counted(width, 'coefficient')} need {width + 1} rows{varying}, which {n_usable} of "
            f"the {group.n_levels:,} have, and a mean needs 2 or more. The longest has "
            f"{counted(int(group.counts.max()), 'row')}. Use fewer terms, or a linear fit."
        )
