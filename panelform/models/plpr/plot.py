"""The residual-on-residual plot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from panelform.models.plpr.score import Score, solve_moment
from panelform.panel import Factor
from panelform.results.plots import axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 20
_MOST_POINTS = 5000


def plot_residuals(
    score: Score, place: int, slope: float, labels: tuple[str, str], ax: Axes | None
) -> Axes:
    """The points, their means in bins, which show whether the effect is linear, and the line."""
    v = score.v @ solve_moment(score.v, score.v, score.d, score.weights)  # d, or its first stage
    x, y, weights = v[:, place], score.u, score.weights
    others = np.delete(v, place, axis=1)
    if others.size:
        x, y = (
            values - others @ solve_moment(others, others, values, weights) for values in (x, y)
        )
    ax = axes(ax)
    shown = slice(None, None, -(-len(x) // _MOST_POINTS))
    ax.scatter(x[shown], y[shown], s=6, color="0.6", alpha=0.4, linewidths=0, rasterized=True)
    edges = np.quantile(x, np.arange(1, _BINS) / _BINS)
    bins = Factor.from_codes("", np.searchsorted(edges, x))
    ax.plot(bins.means(x, weights), bins.means(y, weights), "o", color="C0", label="Bin means")
    ends = np.array([x.min(), x.max()])
    ax.plot(ends, slope * ends, color="C3", label=f"Estimate: slope {slope:.3g}")
    ax.set(xlabel=literal(labels[0]), ylabel=literal(labels[1]))
    ax.legend(frameon=False)
    return ax
