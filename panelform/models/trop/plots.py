"""The four views of a TROP fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from panelform.errors import ModelError, check_choice, check_level
from panelform.models.trop.options import LAMBDAS
from panelform.models.trop.twoway import shares
from panelform.results.plots import GUIDE_LINE, axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from panelform.models.trop.result import TropResult

_KINDS = ("counterfactual", "event_study", "weights", "tuning")
_MOST_DONORS = 12
_MOST_TICKS = 6


def plot(result: TropResult, kind: str | None, alpha: float, ax: Axes | None) -> Any:
    check_level(alpha)
    if kind is not None or ax is not None:
        kind = kind or _KINDS[0]
        check_choice("kind", kind, _KINDS)
        if kind == "tuning" and result.cv_scores.empty:
            raise ModelError("There are no tuning scores to plot: all three lambdas were given.")
        return _draw(result, kind, alpha, axes(ax))
    first = axes(size=(11.0, 7.5))
    figure: Any = first.figure
    first.remove()
    for name, panel in zip(_KINDS, figure.subplots(2, 2).flat, strict=True):
        panel.spines[["top", "right"]].set_visible(False)
        _draw(result, name, alpha, panel)
    return figure


def _draw(result: TropResult, kind: str, alpha: float, ax: Axes) -> Axes:
    if kind == "event_study":
        _event_study(result, alpha, ax)
    else:
        {"counterfactual": _paths, "weights": _weights, "tuning": _tuning}[kind](result, ax)
    return ax


def _paths(result: TropResult, ax: Axes) -> None:
    cells, periods = result._prepared.cells, result._periods
    shown = (cells.treated | cells.untreated)[cells.treated_units]
    weights, seen = shares(shown.T * 1.0), shown.any(axis=0)
    for label, values, style in [
        ("Observed", cells.y, "-"),
        ("Without treatment", result._estimate.untreated_outcome, "--"),
    ]:
        means = np.vecdot(weights, values[cells.treated_units].T)
        ax.plot(cells.positions[seen], means[seen], style, label=label)
    ax.axvline(cells.positions[cells.treated.any(axis=0).argmax()] - 0.5, **GUIDE_LINE)
    _label_periods(result, ax)
    ax.set(xlabel=literal(periods.name), ylabel=literal(result.model.endog_names))
    ax.set_title("Treated units' mean outcome")
    ax.legend(frameon=False)


def _label_periods(result: TropResult, ax: Axes) -> None:
    positions, periods = result._prepared.cells.positions, result._periods
    step = -(-(len(positions) - 1) // _MOST_TICKS)
    labels = [literal(label) for label in periods[::step].astype(str)]
    slant = {"rotation": 30, "ha": "right"} if max(map(len, labels)) > 7 else {}
    ax.set_xticks(positions[::step], labels, **slant)  # type: ignore[arg-type]


def _event_study(result: TropResult, alpha: float, ax: Axes) -> None:
    from matplotlib.ticker import MaxNLocator

    table = result.event_study(alpha)
    margin = (table["conf_high"] - table["estimate"]).to_numpy()
    label = f"Effect, {100 * (1 - alpha):g}% interval" if np.isfinite(margin).any() else "Effect"
    ax.errorbar(table.index, table["estimate"], margin, fmt="o", markersize=4, label=label)
    prepared = result._prepared
    cells = prepared.cells
    # Each unit's untreated cells before its first spell, by their distance from it.
    onset = np.full(len(cells.y), np.inf)
    np.minimum.at(onset, cells.actual.targets[:, 0], prepared.onset)
    elapsed = cells.positions - onset[:, None]
    before = cells.untreated & (elapsed < 0) & (elapsed >= -max(table.index.max() + 1, 5))
    times, codes = np.unique(elapsed[before], return_inverse=True)
    gaps = (cells.y - result._estimate.untreated_outcome)[before]
    means = np.bincount(codes, gaps) / np.bincount(codes)
    ax.plot(times, means, "o", markersize=4, color="0.6", label="In-sample fit")
    ax.axhline(0, **GUIDE_LINE)
    ax.axvline(-0.5, **GUIDE_LINE)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Periods since treatment began", ylabel="Effect", title="Event study")
    ax.legend(frameon=False)


def _weights(result: TropResult, ax: Axes) -> None:
    from matplotlib.ticker import MaxNLocator

    cells = result._prepared.cells
    donors = cells.control_units if len(cells.control_units) else np.arange(len(cells.y))
    share = shares(result.unit_weights.to_numpy()[:, donors]).mean(axis=0)
    top = np.argsort(-share, kind="stable")[:_MOST_DONORS][::-1]
    ax.barh(range(len(top)), share[top], tick_label=[*map(literal, result._units[donors[top]])])
    # The bars take less than half the width, beside the inset.
    ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, share.max() or 1)
    ax.set_xticks([tick for tick in ticks if 0 <= tick <= 1])
    ax.set(xlim=(0, 2.3 * share.max() or 1), xlabel="Share of the control units' weight")
    ax.set_title(f"Weights: the {len(top)} heaviest of {len(donors)} units, and the periods")
    inset = ax.inset_axes((0.58, 0.2, 0.4, 0.6))
    first = result.time_weights.iloc[0]
    inset.fill_between(cells.positions, first.to_numpy(), color="C1", alpha=0.7, linewidth=0)
    ends = [0, len(first) - 1]
    inset.set_xticks(cells.positions[ends], [*map(literal, result._periods[ends].astype(str))])
    inset.set_title("For the first treated period", fontsize="small")
    inset.set_ylim(bottom=0)
    inset.tick_params(labelsize="small")


def _tuning(result: TropResult, ax: Axes) -> None:
    """Each parameter's scores with the other two at their chosen values."""
    table = result.cv_scores
    ax.set_title("Tuning scores")
    if table.empty:
        ax.text(0.5, 0.5, "All three parameters were given", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
        return
    chosen, labels = table.iloc[0], []
    ticks: list[int] = []
    for name in LAMBDAS:
        others = [other for other in LAMBDAS if other != name]
        line = table[(table[others] == chosen[others]).all(axis=1)].sort_values(name)
        if len(line) > 1:
            places = np.arange(len(line)) + (ticks[-1] + 2 if ticks else 0)
            ax.plot(places, line["score"], "o-", markersize=4, label=name)
            ax.plot(places[line["chosen"]], chosen["score"], "ko", markersize=10, fillstyle="none")
            ticks += places.tolist()
            labels += [f"{value:.3g}" for value in line[name]]
    ax.set_xticks(ticks, labels, rotation=90, fontsize="small")
    ax.set_xlabel("Value, with the other two as chosen (circled)")
    ax.set_ylabel("Placebo score" if result._selection.cv == "placebo" else "Sum of squared errors")
    ax.legend(frameon=False)
