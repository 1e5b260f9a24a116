"""RMSE over synthetic DID's on real panels, each untreated unit in turn taken as treated.

Run: python benchmarks/trop/placebos.py DATA
DATA holds the CSV files named below; docs/trop.md gives their sources. The last quarter of the
periods is treated. Of a panel with over 60 complete untreated units, 60 evenly spaced take turns.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from designs import fit, read, rmse, save

MOST_TURNS = 60
# Data, unit, period, outcome, whether to take logs, and the real treatment if there is one.
SEEN = {
    "Proposition 99": ("california_prop99", "State", "Year", "PacksPerCapita", False, "treated"),
    "Germany": ("germany", "country", "year", "gdp", False, "d"),
    "turnout": ("turnout", "abb", "year", "turnout", False, "policy_edr"),
    "CPS wage": ("CPS", "state", "year", "log_wage", False, None),
    "Penn GDP": ("PENN", "country", "year", "log_gdp", False, None),
    "cigar sales": ("cigar", "state", "year", "sales", True, None),
    "produc output": ("produc", "state", "year", "gsp", True, None),
    "produc unemployment": ("produc", "state", "year", "unemp", False, None),
    "gasoline": ("gasoline", "country", "year", "lgaspcar", False, None),
    "texas prisoners": ("texas", "statefip", "year", "bmprison", False, None),
    "crime": ("crime", "county", "year", "crmrte", True, None),
    "wages": ("wages", "id", "year", "lwage", False, None),
}
# The default was settled before any of these was run.
HELD_OUT = {
    "Basque": ("basque", "regionname", "year", "gdpcap", False, "d"),
    "CPS unemployment": ("CPS", "state", "year", "urate", False, None),
    "CPS hours": ("CPS", "state", "year", "hours", False, None),
    "mpdta": ("mpdta", "countyreal", "year", "lemp", False, "d"),
    "hh2019": ("hh2019", "bfs", "year", "nat_rate_ord", False, "indirect"),
    "divorce": ("divorce", "st", "year", "suicrt", False, None),
    "dem GDP": ("dem", "wbcode2", "year", "y", False, None),
    "airfare": ("airfare", "id", "year", "lfare", False, None),
    "castle homicide": ("castle", "sid", "year", "homicide", True, None),
    "grunfeld": ("grunfeld", "firm", "year", "inv", True, None),
    "sumhes GDP": ("sumhes", "country", "year", "gdp", True, None),
    "parity prices": ("parity", "country", "time", "lp", False, None),
    "snmesp employment": ("snmesp", "firm", "year", "n", False, None),
    "males wage": ("males", "nr", "year", "wage", False, None),
    "laborsupply hours": ("laborsupply", "id", "year", "lnhr", False, None),
    "ricefarms output": ("ricefarms", "id", "time", "goutput", True, None),
}


def ratio(folder, source, unit, time, outcome, logs, treatment):
    data = read(folder, source)
    if treatment:
        data = data[data.groupby(unit)[treatment].transform("max") == 0]
    y = data.pivot(index=unit, columns=time, values=outcome).dropna().to_numpy(float)
    row, period = (grid.ravel() for grid in np.indices(y.shape))
    panel = pd.DataFrame({"id": row, "t": period, "y": (np.log(y) if logs else y).ravel()})
    after = period >= y.shape[1] - max(round(y.shape[1] / 4), 1)
    errors = [
        [
            fit(panel.assign(treated=after & (row == host)), model, n_bootstrap=0).att
            for model in ("trop", "sdid")
        ]
        for host in np.unique(np.linspace(0, len(y) - 1, MOST_TURNS).round())
    ]
    trop, sdid = map(rmse, np.transpose(errors))
    return {"units": len(y), "periods": y.shape[1], "turns": len(errors), "over sdid": trop / sdid}


if __name__ == "__main__":
    logs = {}
    for group, panels in {"seen": SEEN, "held out": HELD_OUT}.items():
        for name, panel in panels.items():
            figures = ratio(Path(sys.argv[1]), *panel)
            save("trop_placebos.json", name, figures | {"group": group})
            logs.setdefault(group, []).append(np.log(figures["over sdid"]))
    logs["all"] = logs["seen"] + logs["held out"]
    save("trop_placebos.json", "geometric mean", {k: np.exp(np.mean(v)) for k, v in logs.items()})
