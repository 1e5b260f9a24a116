"""The plot of TROP's tuning scores."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from panelform.models.trop.options import LAMBDAS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_tuning(ax: Axes, table: pd.DataFrame, cv: str | None) -> None:
    """Each parameter's scores with the other two at their chosen values."""
    ax.set_title("Tuning scores")
    if len(table) < 2:
        ax.text(0.5, 0.5, "Every parameter was given", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
        return
    if "weight" in table:
        _draw_candidates(ax, table)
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
    ax.set_ylabel("Placebo score" if cv == "placebo" else "Sum of squared errors")
    ax.legend(frameon=False)


def _draw_candidates(ax: Axes, table: pd.DataFrame) -> None:
    """The weight of each rank, each shrinkage and synthetic DID, over all the rates of decay."""
    labels: list[str] = []
    for kind, parameter in [("unshrunk", "rank"), ("shrunk", "shrinkage"), ("synthetic", "rank")]:
        totals = table[table["kind"] == kind].groupby(parameter, dropna=False)["weight"].sum()
        if len(totals):
            legend = "synthetic DID" if kind == "synthetic" else f"{kind}, by {parameter}"
            ax.bar(len(labels) + np.arange(len(totals)), totals.to_numpy(), label=legend)
            labels += ["" if np.isnan(value) else f"{value:g}" for value in totals.index]
    ax.set_xticks(range(len(labels)), labels)
    ax.set(title="Candidates in the average", ylabel="Weight")
    ax.legend(frameon=False)
