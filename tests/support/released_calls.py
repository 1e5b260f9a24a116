"""A broad set of calls on the bundled panels, whose numbers every release must keep.

Tuned defaults may move, so the learned models name their options.
"""

import warnings

import numpy as np

import panelform as pf

GRUNFELD = "inv ~ value + capital"
JOBS = "log(emp) ~ log(wage) + log(capital)"
OUTPUT = "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp"
POLICE = "lcrmrte ~ [lprbarr + lpolpc ~ ltaxpc + lmix] + ldensity"
DYNAMIC = "log(emp) ~ [lag(log(emp)) ~ gmm(log(emp), 2:5)] + log(wage) | fd + year"
SMOKING = "log(sales) ~ log(price) + log(ndi) + log(pimin)"
WAGES = "lwage ~ wks + exp + I(exp^2) + ed + sex + black | re"
LAMBDAS = {"lambda_time": 0.2, "lambda_unit": 0.5, "lambda_nn": 0.5, "n_bootstrap": 10}
ERRORS = ["classical", "robust", "HC3", "cluster", "~year", "CR2", "CR3", "driscoll_kraay"]
ERRORS += ["newey_west", "beck_katz", pf.Bootstrap(draws=20)]
TRANSFORMS = ["pooled", "firm", "firm + year", "fd", "fd + year", "between", "re", "cre"]

CALLS = [
    *((f"{JOBS} | {how}", "empluk", {}) for how in TRANSFORMS),
    *((f"{JOBS} | {how}", "empluk", {"weights": "output"}) for how in TRANSFORMS),
    *((f"{JOBS} | firm + year", "empluk", {"vcov": vcov}) for vcov in ERRORS),
    *(
        (f"{GRUNFELD} | firm", "grunfeld", {"vcov": "~firm", "ssc": ssc})
        for ssc in ("fixest", "stata", "plm", "linearmodels", "none")
    ),
    *(
        (f"{JOBS} | re", "empluk", {"random_method": method, "effect": effect})
        for method in ("swar", "amemiya", "walhus", "nerlove")
        for effect in ("individual", "time", "twoways")
    ),
    (f"{JOBS} | firm", "empluk", {"weights": "output", "weighting": "plm"}),
    (f"{OUTPUT} | re", "produc", {"nest": "region"}),
    (f"{OUTPUT} | state + region^year", "produc", {"subset": "year > 1974"}),
    ("inv ~ lag(value, 0:2) + poly(capital, 2) + i(year > 1945) | firm", "grunfeld", {}),
    *(
        (f"{POLICE} | {how}", "crime", {"model": "iv", "vcov": "cluster"})
        for how in ("county + year", "fd", "between", "re")
    ),
    (f"{POLICE} | re", "crime", {"model": "iv", "iv_method": "ec2sls"}),
    *(
        (formula, data, {"model": model, **options, "convention": convention})
        for formula, data, model, options in [
            (DYNAMIC, "empluk", "gmm", {}),
            (DYNAMIC, "empluk", "gmm", {"steps": 1, "system": True}),
            (WAGES, "wages", "hausman_taylor", {"correlated": ["exp", "ed"]}),
            (f"{JOBS} | firm", "empluk", "fgls", {}),
            (f"{OUTPUT} | fd", "produc", "fgls", {}),
            (OUTPUT, "produc", "mean_group", {"trend": True}),
            (OUTPUT, "produc", "cce", {}),
        ]
        for convention in (None, "plm")
    ),
    (GRUNFELD, "grunfeld", {"model": "swamy"}),
    *(
        (f"{SMOKING} | {how}", "cigar", {"model": "plpr", "learner": "linear", "n_rep": 2})
        for how in ("state + year", "within", "cre")
    ),
    *(
        (f"{POLICE} | fd", "crime", {"model": "slcf", "learner": "linear", "n_rep": 2, **more})
        for more in ({}, {"vcov": pf.Bootstrap(draws=5)})
    ),
    *(
        ("l_homicide ~ post | sid + year", "castle", {"model": "trop", **LAMBDAS, **more})
        for more in ({}, {"method": "global"}, {"inference": "placebo"})
    ),
]


def label(call):
    formula, _, options = call
    return f"{formula} {options}"


def numbers(call):
    formula, data, options = call
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pf.PanelformWarning)
        result = pf.fit(formula, data, **options)
    values = [*result.params, *result.bse, result.nobs, result.df_resid, np.nanstd(result.resid)]
    return [float(f"{value:.10g}") for value in values]
