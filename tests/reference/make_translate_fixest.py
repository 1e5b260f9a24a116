"""pyfixest's numbers for the feols calls that tests/translate translates.

PYTHONHASHSEED=3 python tests/reference/make_translate_fixest.py

Under some hash seeds pyfixest 0.60 takes the wrong effects for nested in the clusters.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyfixest

HERE = Path(__file__).parent
firms = pd.read_csv(HERE.parents[1] / "panelform" / "datasets" / "data" / "empluk.csv.gz")
# Holes, and five firms with a single row.
holed = firms[((firms.index + 1) % 11 != 0) & ((firms.firm > 5) | (firms.year == 1980))]


def shifted(column, lag):
    earlier = holed.set_index(["firm", "year"])[column]
    return earlier.reindex(pd.MultiIndex.from_arrays([holed.firm, holed.year - lag])).to_numpy()


data = holed.assign(
    l1=shifted("wage", 1),
    l2=shifted("wage", 2),
    f1=shifted("capital", -1),
    d1=holed.output - shifted("output", 1),
    square=holed.wage**2,
    log_emp=np.log(holed.emp),
)
BY_FIRM = {"vcov": {"CRV1": "firm"}}
TWO_WAY = {"vcov": {"CRV1": "firm+year"}}
CASES = {
    "feols(emp ~ wage + capital, Holed)": ("emp ~ wage + capital", {}),
    "feols(emp ~ wage | firm + year, Holed)": ("emp ~ wage | firm + year", {}),
    "feols(emp ~ wage | firm + year, Holed, ~firm)": ("emp ~ wage | firm + year", BY_FIRM),
    'Holed |> feols(emp ~ wage | firm, data = _, vcov = "cluster")': ("emp ~ wage | firm", BY_FIRM),
    'feols(emp ~ wage | firm + year, Holed, se = "twoway")': ("emp ~ wage | firm + year", TWO_WAY),
    'fixest::feols(log(emp) ~ wage + wage^2 | sector^year, Holed, vcov = "hetero")': (
        "log_emp ~ wage + square | sector^year",
        {"vcov": "hetero"},
    ),
    'feols(emp ~ wage | firm, Holed, cluster = "firm", fixef.rm = "none", weights = ~capital)': (
        "emp ~ wage | firm",
        {"fixef_rm": "none", "weights": "capital", **BY_FIRM},
    ),
    "feols(emp ~ capital | firm + year | wage ~ output, Holed, cluster = ~firm)": (
        "emp ~ capital | firm + year | wage ~ output",
        BY_FIRM,
    ),
    "feols(emp ~ 1 | wage ~ output + capital, Holed)": ("emp ~ 1 | wage ~ output + capital", {}),
    "feols(emp ~ l(wage, 1:2) + f(capital) + d(output) | firm, Holed, panel.id = ~firm + year)": (
        "emp ~ l1 + l2 + f1 + d1 | firm",
        {},
    ),
    "feols(emp ~ i(year, wage, 1980) | firm + year, Holed)": (
        "emp ~ i(year, wage, ref=1980) | firm + year",
        {},
    ),
    "feols(emp ~ wage | firm, Holed, subset = ~year >= 1980)": (
        "emp ~ wage | firm",
        {"data": data[data.year >= 1980]},
    ),
    "feols(emp ~ wage | firm, Holed, vcov = DK(2) ~ year)": (
        "emp ~ wage | firm",
        {"vcov": "DK", "vcov_kwargs": {"lag": 2, "time_id": "year", "panel_id": "firm"}},
    ),
    "feols(emp ~ wage | firm, EmplUK, vcov = NW(2) ~ firm + year)": (
        "emp ~ wage | firm",
        {
            "data": firms,
            "vcov": "NW",
            "vcov_kwargs": {"lag": 2, "time_id": "year", "panel_id": "firm"},
        },
    ),
    'feols(emp ~ wage, Holed, ~firm + year, ssc = ssc(cluster.df = "conventional"))': (
        "emp ~ wage",
        {"ssc": pyfixest.ssc(G_df="conventional"), **TWO_WAY},
    ),
    "m <- feols(emp ~ wage | year, Holed)\nsummary(m, cluster = ~firm)": (
        "emp ~ wage | year",
        BY_FIRM,
    ),
    'm <- feols(emp ~ wage | firm, Holed, ~firm)\nsummary(m, "iid")': ("emp ~ wage | firm", {}),
    "m <- feols(emp ~ wage | firm, Holed, ssc = ssc(adj = F, cluster.adj = F))\n"
    "summary(m, ~firm, ssc = ssc())": ("emp ~ wage | firm", BY_FIRM),
    "m <- feols(emp ~ wage | firm, Holed)\nsummary(m, DK(2) ~ year)": (
        "emp ~ wage | firm",
        {"vcov": "DK", "vcov_kwargs": {"lag": 2, "time_id": "year", "panel_id": "firm"}},
    ),
    'feols(emp ~ 1 | wage ~ output, Holed, ~firm, ssc = ssc(cluster.df = "conventional"))': (
        "emp ~ 1 | wage ~ output",
        {"ssc": pyfixest.ssc(G_df="conventional"), **BY_FIRM},
    ),
    'pf.feols("emp ~ wage | firm", data=Holed, vcov={"CRV1": "firm"})': (
        "emp ~ wage | firm",
        BY_FIRM,
    ),
}

warnings.simplefilter("ignore")
rows = []
for text, (formula, options) in CASES.items():
    fit = pyfixest.feols(formula, **{"data": data, "fixef_tol": 1e-12, **options})
    columns = {"params": fit.coef(), "bse": fit.se(), "pvalues": fit.pvalue()}
    rounded = {key: [float(f"{x:.10g}") for x in values] for key, values in columns.items()}
    rows.append(json.dumps({"text": text, "nobs": int(fit._N), **rounded}))
(HERE / "translate_fixest.json").write_text("[\n" + ",\n".join(rows) + "\n]\n")
