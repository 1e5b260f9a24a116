"""Published moments and critical values. tables.json names the source of each."""

from __future__ import annotations

import json
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

LEVELS = (0.01, 0.05, 0.10)


class _Surface(NamedTuple):
    """Polynomials in t, lowest power first, `below` and `above` the `switch` between them.

    They rise from `lowest` to `highest`.
    """

    lowest: float
    switch: float
    highest: float
    below: tuple[float, ...]
    above: tuple[float, ...]


# MacKinnon (1994), tables 3 and 4, for one variable.
_MACKINNON = {
    "none": _Surface(
        -19.04, -1.04, np.inf, (0.6344, 1.2378, 0.032496), (0.4797, 0.93557, -0.06999, 0.033066)
    ),
    "intercept": _Surface(
        -18.83, -1.61, 2.74, (2.1659, 1.4412, 0.038269), (1.7339, 0.93202, -0.12745, -0.010368)
    ),
    "trend": _Surface(
        -16.18, -2.89, 0.7, (3.2512, 1.6047, 0.049588), (2.5261, 0.61654, -0.37956, -0.060285)
    ),
}


class Table(NamedTuple):
    """The last axis of `values` is `periods`; in a table by units, the one before is `units`."""

    values: np.ndarray
    periods: np.ndarray
    units: np.ndarray

    def at(self, n_periods: float) -> np.ndarray:
        """Linear between the tabulated lengths, and constant beyond them."""
        low, high, share = bracket(self.periods, n_periods)
        return self.values[..., low] * (1 - share) + self.values[..., high] * share

    def notes(self, shortest: float, n_units: int | None = None) -> list[str]:
        """Notes for a panel smaller than the table. Beyond its last entry the values are flat."""
        sizes = [("periods", shortest, self.periods[0])]
        sizes += [] if n_units is None else [("units", n_units, self.units[0])]
        return [
            f"The published table starts at {least:g} {what}, and its first entry stands in for "
            f"the {size:.3g} here."
            for what, size, least in sizes
            if size < least
        ]


def table(name: str, deterministic: str) -> Table:
    found = _tables()[name]
    parts = found[deterministic], found["periods"], found.get("units", [])
    return Table(*(np.array(part, dtype=float) for part in parts))


def bracket(grid: np.ndarray, value: float) -> tuple[int, int, float]:
    """The grid's entries on either side of `value`, and how far it lies toward the second."""
    value = min(max(value, grid[0]), grid[-1])
    high = int(np.searchsorted(grid, value))
    if grid[high] == value:
        return high, high, 0.0
    return high - 1, high, (value - grid[high - 1]) / (grid[high] - grid[high - 1])


def dickey_fuller_probit(t: np.ndarray, deterministic: str, clip: bool = True) -> np.ndarray:
    """The normal quantile of each t ratio's asymptotic p-value.

    Beyond their range the polynomials turn back, so that the strongest evidence would look weak.
    """
    surface = _MACKINNON[deterministic]
    t = np.clip(t, surface.lowest, surface.highest) if clip else t
    below, above = (np.polyval(coef[::-1], t) for coef in (surface.below, surface.above))
    return np.where(t <= surface.switch, below, above)


@cache
def _tables() -> dict[str, Any]:
    return json.loads(resources.files(__package__).joinpath("tables.json").read_text("utf-8"))
