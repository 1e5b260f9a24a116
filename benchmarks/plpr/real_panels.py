"""Fits of PLPR and SLCF on real panels: a name, a formula and the data."""

from pathlib import Path

import pandas as pd

import panelform as pf

CRIME = "lprbconv + lprbpris + lavgsen + ldensity"
PLPR = {
    "castle": "l_homicide ~ post + unemployrt + poverty + l_income + l_police | sid + year",
    "cigar": "log(sales) ~ log(price/cpi) + log(ndi/cpi) + log(pimin/cpi) | state + year",
    "crime": f"lcrmrte ~ lprbarr + lpolpc + {CRIME} | county + year",
    "empluk": "log(emp) ~ log(wage) + log(capital) + log(output) | firm + year",
    "gasoline": "lgaspcar ~ lrpmg + lincomep + lcarpcap | country + year",
    "grunfeld": "inv ~ value + capital | firm + year",
    "hedonic": "mv ~ nox + crim + rm + age + dis + lstat | within(townid)",
    "laborsupply": "lnhr ~ lnwg + kids + age + disab | id + year",
    "males": "wage ~ union + exper + married + health | nr + year",
    "parity": "ls ~ ld + uis + uil | country + time",
    "produc": "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp | state + year",
    "ricefarms": "log(goutput) ~ log(seed) + log(urea) + log(totlabor) + log(size) | id + time",
    "snmesp": "n ~ w + k + y | firm + year",
    "sumhes": "log(gdp) ~ sr + log(pop) | country + year",
    "texas": "log(bmprison) ~ poverty + alcohol + log(income) + ur | statefip + year",
    "wages": "lwage ~ union + exp + wks + married + smsa | id + year",
    "airfare": "lpassen ~ lfare + concen | id + year",
    "cigarettes_sw": "lpacks ~ lprice + linc | state + year",
    "dem": "y ~ dem + tradewb | wbcode2 + year",
    "germany": "log(gdp) ~ trade + infrate | country + year",
    "CPS": "log_wage ~ urate + hours | state + year",
}
SLCF = {
    "airfare": "lpassen ~ [lfare ~ concen] | id + year",
    "cigarettes_sw": "lpacks ~ [lprice ~ salestax] + linc | state + year",
    "jtrain": "lscrap ~ [hrsemp ~ grant] | fcode + year",
    "turnout": "turnout ~ [policy_motor ~ policy_edr + policy_mail_in] | abb + year",
    "cigar": "log(sales) ~ [log(price/cpi) ~ log(pimin/cpi)] + log(ndi/cpi) | state + year",
    "crime": f"lcrmrte ~ [lprbarr + lpolpc ~ ltaxpc + lmix] + {CRIME} | county + year",
    "empluk": "log(emp) ~ [log(capital) ~ log(output)] + log(wage) | firm + year",
    "produc": "log(gsp) ~ [log(emp) ~ unemp] + log(pc) | state + year",
    "ricefarms": "log(goutput) ~ [log(urea) ~ log(purea)] + log(size) | id + time",
    "snmesp": "y ~ [n ~ w] + k | firm + year",
}


def load(name, folder):
    """A bundled panel, or else the file of that name in `folder`; None if there is none."""
    if name in pf.datasets.names():
        return pf.datasets.load(name)
    path = Path(folder or ".") / f"{name}.csv"
    return pd.read_csv(path, sep=None, engine="python") if path.exists() else None
