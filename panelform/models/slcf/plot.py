"""The learned first stage against an instrument."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from panelform.errors import check_choice
from panelform.inference.least_squares import least_squares
from panelform.models.slcf.predictions import Predictions
from panelform.models.slcf.prepare import Prepared
from panelform.results.plots import axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_KNOTS = 25
_ROWS_A_KNOT = 30


def plot_first_stage(
    prepared: Prepared,
    predictions: Predictions,
    term: str | None,
    instrument: str | None,
    ax: Axes | None,
) -> Axes:
    """The curves in levels whose transforms best match the prediction and the data.

    Only changes within units are learned, so each curve is centred. The controls and the other
    instruments are held fixed linearly.
    """
    sample, block = prepared.sample, prepared.instruments
    term = sample.target_names[0] if term is None else term
    instrument = block.terms[0] if instrument is None else instrument
    check_choice("term", term, sample.target_names)
    check_choice("instrument", instrument, list(dict.fromkeys([*block.terms, *block.names])))
    chosen = np.array([instrument in pair for pair in zip(block.terms, block.names, strict=True)])
    own, which = block.values[:, chosen], sample.target_names.index(term)
    ax = axes(ax)
    is_categorical = own.shape[1] > 1 and np.isin(own, (0, 1)).all() and own.sum(axis=1).max() <= 1
    if is_categorical:
        knots, z = np.arange(own.shape[1] + 1.0), own @ np.arange(1, own.shape[1] + 1)
        levels = (name.removeprefix(instrument) for name in block.select(chosen).names)
        ax.set_xticks(knots, ["base", *(literal(level.strip("[]")) for level in levels)])
    else:
        chosen &= np.cumsum(chosen) == 1
        z, instrument = own[:, 0], block.select(chosen).names[0]
        knots, count = np.unique(z), int(np.clip(len(z) // _ROWS_A_KNOT, 3, _MOST_KNOTS))
        if len(knots) > count:
            knots = np.unique(np.quantile(z, np.linspace(0, 1, count)))
    tents = np.column_stack([np.interp(z, knots, row) for row in np.eye(len(knots))])
    equation, transform = sample.equation, sample.transform
    other_instruments = transform.apply(block.values[:, ~chosen])
    others = np.hstack([equation.x[:, equation.exogenous], other_instruments])

    def curve(values: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        columns = np.hstack([others, transform.apply(tents @ shapes)])
        fit = least_squares(values, columns, weights=equation.weights)
        slopes = np.full(columns.shape[1], np.nan)
        slopes[fit.kept] = fit.coef
        slopes = slopes[others.shape[1] :]
        heights = shapes @ np.nan_to_num(slopes)
        heights -= np.average(tents @ heights, weights=transform.weights)
        return np.where(shapes[:, np.isnan(slopes)].any(axis=1), np.nan, heights)

    free, observed = np.eye(len(knots))[:, 1:], predictions.targets[:, which]
    learned = curve(transform.absorber.residualize(predictions.mean[:, which]), free)
    ax.plot(knots, curve(observed, free), "o", color="0.6", markersize=4, label="Data")
    style = "_" if is_categorical else "-"
    ax.plot(knots, learned, style, color="C0", markersize=16, label="Learned")
    if not is_categorical:
        ax.plot(knots, curve(observed, knots[:, None]), "--", color="C3", label="Linear")
    ax.set(xlabel=literal(instrument), ylabel=f"{literal(term)}, centred")
    ax.legend(frameon=False)
    return ax
