"""The panel's units and periods, for the summary and the notes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, cast

import pandas as pd

from panelform.panel import Factor
from panelform.partitioned.passes import union
from panelform.partitioned.rows import Rows
from panelform.partitioned.standins import Groups

_MOST_CELLS = 200_000  # that are gathered when units are spread over partitions


@dataclass(frozen=True)
class Shape:
    """Cells add up across partitions only if those hold whole units. Else they must be listed."""

    names: tuple[str, ...]  # of the unit and, if known, the period
    unit_sizes: pd.Series  # rows by unit
    periods: pd.Index
    cells: int | pd.Index | None

    @classmethod
    def of(cls, rows: Rows, together: tuple[str, ...]) -> Shape | None:
        """None if there is no index, if some row lacks it, or if it would cost much to gather."""
        index, source = rows.recipe.sample.known_index, rows.source
        if index is None:
            return None
        has_whole_units, is_small = together == (index.unit,), rows.n_levels <= _MOST_CELLS
        if not (has_whole_units or is_small or index.unit in rows.recipe.effects):
            return None
        groups = [source.unit, *([source.time] if index.time else [])]
        unit, *time = groups = [each.take(rows.in_levels) for each in groups]
        if min(each.codes.min() for each in groups) < 0:
            return None
        cells = None
        if time and has_whole_units:
            cells = Factor.from_codes("", unit.codes * time[0].n_levels + time[0].codes).n_levels
        elif time and is_small:
            cells = unit.cross(time[0]).levels
        names, periods = (
            tuple(each.name for each in groups),
            time[0].levels if time else pd.Index([]),
        )
        return cls(names, pd.Series(unit.counts, unit.levels), periods, cells)

    @classmethod
    def merged(cls, found: list[Shape | None]) -> Shape | None:
        shapes = [shape for shape in found if shape is not None]
        if len(shapes) < len(found):
            return None
        sizes, cells = pd.concat([s.unit_sizes for s in shapes]), [s.cells for s in shapes]
        joined: Any = None
        if all(isinstance(each, int) for each in cells):
            joined = sum(cast(list[int], cells))
        else:
            sizes = sizes.groupby(level=0, sort=False).sum()
            if all(each is not None for each in cells) and sizes.sum() <= _MOST_CELLS:
                joined = union(cells)
        return cls(shapes[0].names, sizes, union(s.periods for s in shapes), joined)

    def as_groups(self) -> list[Groups]:
        """The unit and the period."""
        n_cells = len(self.cells) if isinstance(self.cells, pd.Index) else self.cells or 0
        sizes = self.unit_sizes
        unit = Groups(self.names[0], sizes.index, counts=sizes.to_numpy(), n_cells=n_cells)
        return [unit, *(Groups(name, self.periods) for name in self.names[1:])]
