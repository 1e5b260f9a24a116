"""What the linear model's code reads of a design, where no row is at hand."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from panelform.errors import NotDefinedError
from panelform.partitioned.checks import IN_MEMORY


def needs_rows(what: str = "This") -> NotDefinedError:
    return NotDefinedError(
        f"{what} needs all the rows at once, and a fit on a Dask frame does not hold them. "
        f"Instead, {IN_MEMORY}."
    )


class Known:
    """Some attributes of an object that would hold rows. Any other use of it is refused."""

    def __init__(self, **attributes: Any) -> None:
        vars(self).update(attributes)

    def __getattr__(self, name: str) -> Any:
        raise needs_rows()

    def __getitem__(self, key: Any) -> Any:
        raise needs_rows()

    def __array__(self, *args: Any, **kwargs: Any) -> Any:
        raise needs_rows()


@dataclass(frozen=True, eq=False)
class Groups:
    """A Factor without its codes."""

    name: str
    levels: pd.Index
    nested_in: frozenset[str] = frozenset()
    counts: Any = None  # of the unit: each one's number of rows
    n_cells: int = 0  # of the unit: its distinct pairs with the period, or 0 if not counted

    @property
    def n_levels(self) -> int:
        return len(self.levels)

    def is_nested_in(self, other: Groups) -> bool:
        return other.name == self.name or other.name in self.nested_in

    def cross(self, time: Groups) -> Known:
        if not self.n_cells:
            raise needs_rows()
        return Known(n_levels=self.n_cells)

    def __getattr__(self, name: str) -> Any:
        raise needs_rows()
