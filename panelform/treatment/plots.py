"""Views of a treatment's effect: outcome paths, the event study and the weights."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelform.errors import check_choice
from panelform.results.plots import GUIDE_LINE, axes, literal
from panelform.treatment.timing import Timing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

View = Callable[["Axes"], object]

_MOST_DONORS = 12
_MOST_TICKS = 6
_NO_WEIGHT = 1e-9


def plot_views(views: Mapping[str, View], kind: str | None, ax: Axes | None) -> Any:
    """The axes of one `kind` of view, or a figure of them all."""
    if kind is not None or ax is not None or len(views) == 1:
        kind = kind or next(iter(views))
        check_choice("kind", kind, tuple(views))
        views[kind](ax := axes(ax))
        return ax
    first = axes(size=(11.0, 7.5))
    figure: Any = first.figure
    first.remove()
    for number, draw in enumerate(views.values(), 1):
        panel = figure.add_subplot(2, 2, number)
        panel.spines[["top", "right"]].set_visible(False)
        draw(panel)
    return figure


def draw_paths(ax: Axes, timing: Timing, counterfactual: np.ndarray) -> None:
    """The treated units' mean outcome, and the mean of `counterfactual`, given for each row."""
    design = timing.design
    shown = np.isin(design.unit.codes, design.unit.codes[timing.treated])
    shown &= ~np.isnan(counterfactual)
    steps, period = np.unique(timing.steps[shown], return_inverse=True)
    weights = timing.weights[shown]
    paths = [("Observed", design.y, "-"), ("Without treatment", counterfactual, "--")]
    for label, values, style in paths:
        means = np.bincount(period, weights * values[shown]) / np.bincount(period, weights)
        ax.plot(steps, means, style, label=label)
    ax.axvline(timing.steps[timing.treated].min() - 0.5, **GUIDE_LINE)
    step = -(-(design.time.n_levels - 1) // _MOST_TICKS)
    labels = [literal(label) for label in design.time.levels.to_flat_index()[::step].astype(str)]
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if max(map(len, labels)) > 7 else {}
    ax.set_xticks(np.unique(timing.steps)[::step], labels, **slant)
    ax.set(xlabel=literal(design.time.name), ylabel=literal(design.formula.outcome.name))
    ax.set_title("Treated units' mean outcome")
    ax.legend(frameon=False)


def draw_event_study(ax: Axes, path: pd.DataFrame, alpha: float, uniform: bool) -> None:
    """Effects by event time. `path` has each estimate, and how far `above` it the interval ends."""
    from matplotlib.ticker import MaxNLocator

    interval = f", {100 * (1 - alpha):g}% {'uniform band' if uniform else 'interval'}"
    parts = {
        "Effect" + (interval if path["above"].notna().any() else ""): path[path.index >= 0],
        "Before adoption": path[path.index < 0],
    }
    for (label, part), color in zip(parts.items(), ("C0", "0.5"), strict=True):
        if len(part):
            style: dict[str, Any] = {"fmt": "o", "markersize": 4, "color": color, "label": label}
            ax.errorbar(part.index, part["estimate"], part["above"].to_numpy(), **style)
    ax.axhline(0, **GUIDE_LINE)
    ax.axvline(-0.5, **GUIDE_LINE)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Periods since treatment began", ylabel="Effect", title="Event study")
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.2 * (high - low))  # room for the legend above every interval
    ax.legend(frameon=False, loc="upper left")


def draw_weights(ax: Axes, donors: pd.Series, periods: pd.Series, positions: np.ndarray) -> None:
    """The heaviest donors' shares, and in an inset the periods' weights at their `positions`."""
    from matplotlib.ticker import MaxNLocator

    top, largest = donors[donors > _NO_WEIGHT].nlargest(_MOST_DONORS).iloc[::-1], donors.max() or 1
    ax.barh(range(len(top)), top.to_numpy(), tick_label=[*map(literal, top.index)])
    ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, largest)
    ax.set_xticks([tick for tick in ticks if 0 <= tick <= 1])
    title = f"Weights: the {len(top)} heaviest of {len(donors)} units"
    ax.set(xlim=(0, 1.05 * largest), xlabel="Share of the control units' weight", title=title)
    if not periods.any():  # as in the synthetic control
        return
    # The bars take less than half the width, beside the inset.
    ax.set(xlim=(0, 2.3 * largest), title=f"{title}, and the periods")
    inset = ax.inset_axes((0.58, 0.2, 0.4, 0.6))
    inset.fill_between(positions, periods.to_numpy(), color="C1", alpha=0.7, linewidth=0)
    inset.set_xticks(positions[[0, -1]], [*map(literal, periods.index[[0, -1]].astype(str))])
    inset.set_title("For the first treated period", fontsize="small")
    inset.set_ylim(bottom=min(1.05 * periods.min(), 0))
    inset.tick_params(labelsize="small")
