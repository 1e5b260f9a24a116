"""A picture of a panel: which cells exist, and which are treated."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from panelform.api.loading import load
from panelform.design import Source
from panelform.design.find_index import named_index
from panelform.errors import DataError, counted
from panelform.formula.values import Categories, is_missing, level_text
from panelform.panel import Panel
from panelform.results.comparison import as_texts
from panelform.results.plots import axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NO_ROW, _MISSING, _UNTREATED, _TREATED = range(4)
_COLOURS = ("white", "#e69f00", "#b8cfe5", "#08457e")
_MOST_UNITS = 500  # about one for each line of pixels
_MOST_PERIODS = 5_000
_MOST_LABELS = 60


def plot_panel(
    data: Any,
    treatment: str | None = None,
    *,
    index: Any = None,
    columns: str | Sequence[str] | None = None,
    periods: str = "calendar",
    sort: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """A cell for each unit and period, coloured by whether it has a row and is treated.

    Parameters
    ----------
    data : DataFrame, path or str
        A frame, a file, or a bundled data set's name.
    treatment : str, optional
        A column that is 0 or False where a unit is untreated.
    index : (str, str), optional
        The unit's and the period's columns. By default they are looked for.
    columns : str or list of str, optional
        Columns whose missing values to mark.
    periods : {"calendar", "observed", "rows", "plm"}
        How the periods are spaced; as in `fit`.
    sort : bool
        Order the units by first treatment, entry and exit; False orders them by label.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import panelform as pf
    >>> pf.plot_panel("grunfeld").get_ylabel()
    'firm (10 units)'
    """
    if not isinstance(treatment, str | None):
        raise DataError(f"treatment= takes a column's name; received {type(treatment).__name__}.")
    named = named_index(index, None)
    wanted = {*as_texts(treatment), *as_texts(columns), *as_texts(index if named else None)}
    table, usual_index = load(data, wanted)
    source = Source(table, index=index, usual_index=usual_index, periods=periods)
    panel = source.panel.checked()
    rows = panel.order
    if not len(rows):
        raise DataError("No row has both a unit and a period, so there is nothing to draw.")
    steps = panel.steps - panel.steps.min()
    if steps.max() >= _MOST_PERIODS:
        raise DataError(
            f"The calendar of {panel.time.name!r} has {steps.max() + 1:,} periods; at most "
            f"{_MOST_PERIODS:,} are drawn. Pass periods='observed', or part of the data."
        )
    state = _states(source, treatment, as_texts(columns))[rows]
    unit, position = panel.unit.codes[rows], steps[panel.time.codes[rows]]
    order = _by_pattern(unit, position, state, panel) if sort else np.arange(panel.unit.n_levels)
    if len(order) > _MOST_UNITS:
        order = order[np.linspace(0, len(order) - 1, _MOST_UNITS).round().astype(int)]
    line = np.full(panel.unit.n_levels, -1)
    line[order] = np.arange(len(order))
    shown = line[unit] >= 0
    grid = np.full((len(order), steps.max() + 1), _NO_ROW, dtype=np.int8)
    grid[line[unit[shown]], position[shown]] = state[shown]

    ax = axes(ax, (7.0, min(2.2 + 0.11 * len(order), 8.0)))
    _paint(ax, grid, has_treatment=treatment is not None)
    ticks = np.unique(np.searchsorted(steps, np.arange(0, grid.shape[1], grid.shape[1] // 12 + 1)))
    labels = [literal(level_text(level)) for level in panel.time.levels[ticks]]
    rotation, anchor = (45, "right") if max(map(len, labels)) > 5 else (0, "center")
    ax.set_xticks(steps[ticks], labels, rotation=rotation, ha=anchor)
    ax.set_xlabel(literal(panel.time.name))
    labelled = panel.unit.levels[order] if len(order) <= _MOST_LABELS else []
    units = [literal(level_text(level)) for level in labelled]
    ax.set_yticks(range(len(units)), units, fontsize="x-small" if len(units) > 20 else None)
    total = counted(panel.unit.n_levels, "unit")
    share = total if len(order) == panel.unit.n_levels else f"{len(order)} of {total}"
    ax.set_ylabel(f"{literal(panel.unit.name)} ({share})")
    return ax


def _states(source: Source, treatment: str | None, columns: Sequence[str]) -> np.ndarray:
    state = np.full(len(source.table), _UNTREATED, dtype=np.int8)
    if treatment is not None:
        values = source.table.values(treatment)
        if isinstance(values, Categories):
            raise DataError(
                f"The treatment {treatment!r} holds labels; it must be numbers or truth values, "
                "with 0 or False for untreated."
            )
        state[values != 0] = _TREATED
        state[is_missing(values)] = _MISSING
    for name in columns:
        state[is_missing(source.table.values(name))] = _MISSING
    return state


def _by_pattern(unit: np.ndarray, position: np.ndarray, state: np.ndarray, panel: Panel) -> Any:
    """The units by first treated period, then by entry and exit."""
    never = position.max() + 1
    starts = np.flatnonzero(np.diff(unit, prepend=-1))  # the rows are sorted by unit
    keys = np.full((3, panel.unit.n_levels), never)
    keys[0, unit[starts]] = -np.maximum.reduceat(position, starts)
    keys[1, unit[starts]] = position[starts]
    treated_at = np.where(state == _TREATED, position, never)
    keys[2, unit[starts]] = np.minimum.reduceat(treated_at, starts)
    return np.lexsort(keys)


def _paint(ax: Axes, grid: np.ndarray, has_treatment: bool) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    colours = ListedColormap(_COLOURS)
    ax.imshow(grid, cmap=colours, vmin=0, vmax=_TREATED, aspect="auto", interpolation="nearest")
    if max(grid.shape) <= _MOST_LABELS:
        ax.set_xticks(np.arange(grid.shape[1]) - 0.5, minor=True)
        ax.set_yticks(np.arange(grid.shape[0]) - 0.5, minor=True)
        ax.grid(which="minor", color="white", linewidth=0.6)
        ax.tick_params(which="minor", length=0)
    words = ("no row", "missing value", "untreated" if has_treatment else "observed", "treated")
    patches = [
        Patch(facecolor=_COLOURS[state], edgecolor="0.6", label=words[state])
        for state in np.unique(grid)[::-1]
    ]
    ax.legend(handles=patches, loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)
