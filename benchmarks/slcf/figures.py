"""Redraw the paper's figures 2 and 3 from paper.py's results.

python benchmarks/slcf/figures.py
"""

import pandas as pd
from matplotlib import pyplot
from saving import RESULTS

FIGURES = RESULTS.parents[1] / "docs" / "figures"
STYLES = {"WOLS": "C7s-", "W2SLS": "C3^-", "W2SLS_poly": "C1v-", "FDSLCF": "C0o-", "WSLCF": "C2x--"}


def averages(table):
    figure, axes = pyplot.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for label, style in STYLES.items():
        rows = table[table["fit"] == label]
        axes[0].plot(rows["a"], 1 + rows["bias"], style, label=label, markersize=4)
        if label.endswith("SLCF"):
            axes[1].plot(rows["a"], rows["endogeneity_pvalue"], style, label=f"p-value, {label}")
    axes[1].plot(rows["a"], rows["correlation"], "k.-", label="Correlation of x1 and z")
    titles = ["Mean estimate", "Correlation, test of endogeneity"]
    for ax, title in zip(axes, titles, strict=True):
        ax.set(title=title, xlabel="a")
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(frameon=False, fontsize=8)
    figure.savefig(FIGURES / "slcf-means.png", dpi=90)


def boxes(table):
    figure, axes = pyplot.subplots(2, 2, figsize=(9, 5), layout="constrained")
    keys = {"whislo": "q05", "q1": "q25", "med": "q50", "q3": "q75", "whishi": "q95"}
    for column, a in zip(axes.T, (5, 1), strict=True):
        rows = table[table["a"] == a]
        for ax, shown in zip(column, (rows, rows[rows["fit"] != "W2SLS"]), strict=True):
            stats = shown.rename(columns={v: k for k, v in keys.items()} | {"fit": "label"})
            ax.bxp(stats.to_dict("records"), showfliers=False)
            ax.axhline(1, color="0.5", linewidth=0.8, zorder=0)
            ax.set_title(f"a = {a}" if shown is rows else f"a = {a}, without W2SLS")
            ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(FIGURES / "slcf-boxes.png", dpi=90)


if __name__ == "__main__":
    results = pd.read_csv(RESULTS / "slcf_paper.csv").sort_values("a", kind="stable")
    averages(results)
    boxes(results)
