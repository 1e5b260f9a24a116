"""Our estimates on the panels of published studies, beside the figures that others give.

Run: python benchmarks/did/published.py FOLDER
FOLDER holds mpdta.csv (R's did), divorce.csv (bacondecomp), california_prop99.csv (synthdid), and
germany.csv and basque.csv (pysyncon). Where a file has no treatment, `d` is the 0/1 one.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

import panelform as pf

SMOKING = "PacksPerCapita ~ treated | State + Year"
# The file, the formula, the model, its method, and the figure to compare with.
FITS = [
    ("mpdta", "lemp ~ d | countyreal + year", "did", "callaway_santanna", -0.031),
    ("divorce", "suicrt ~ unilateral | st + year", "did", "imputation", -0.089),
    ("california_prop99", SMOKING, "sdid", "sdid", -15.6),
    ("california_prop99", SMOKING, "sdid", "synthetic_control", -19.6),
    ("california_prop99", SMOKING, "did", "imputation", -27.3),
    ("germany", "gdp ~ d | country + year", "sdid", "sdid", -1471),
    ("basque", "gdpcap ~ d | regionname + year", "sdid", "sdid", -0.79),
]

if __name__ == "__main__":
    warnings.simplefilter("ignore", pf.PanelformWarning)
    rows = []
    for name, formula, model, method, figure in FITS:
        result = pf.fit(formula, Path(sys.argv[1]) / f"{name}.csv", model, method=method, n_jobs=1)
        table = result.overall_effects().loc[["cohorts"]] if name == "mpdta" else result.tidy()
        rows.append([name, method, figure, *table.iloc[0][["estimate", "std_error"]]])
    found = pd.DataFrame(rows, columns=["data", "method", "published", "estimate", "std_error"])
    print(found.to_string(index=False))
    found.round(4).to_csv(Path(__file__).parents[1] / "results" / "did_published.csv", index=False)
