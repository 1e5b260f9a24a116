"""Calls of plm that read the same in R and in Python, and the panels that they run on."""

import functools
import math
from itertools import product

import numpy as np
import pandas as pd

import panelform as pf
from panelform.compat import plm

DATASETS = ["Grunfeld", "Produc", "Gasoline", "EmplUK", "Hedonic", "Crime", "Wages", "Cigar"]
SHAPES = ("balanced", "unbalanced", "holed")

GRUNFELD = "'inv ~ value + capital', data=Grunfeld"
PRODUC = "'log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp', data=Produc"
GASOLINE = "'lgaspcar ~ lincomep + lrpmg + lcarpcap', data=Gasoline"
EMPLUK = "'log(emp) ~ log(wage) + log(capital)', data=EmplUK"
HEDONIC = (
    "'mv ~ crim + zn + indus + chas + nox + rm + age + dis + rad + tax + ptratio + blacks + lstat'"
    ", data=Hedonic, model='random', index='townid'"
)
CRIME = (
    "'lcrmrte ~ lprbarr + lpolpc + lprbconv + lprbpris + lavgsen + ldensity + lwcon + lwtuc + "
    "lwtrd + lwfir + lwser + lwmfg + lwfed + lwsta + lwloc + lpctymle + lpctmin + region + smsa + "
    "factor(year) | . - lprbarr - lpolpc + ltaxpc + lmix', data=Crime"
)
WAGES = (
    "'lwage ~ wks + south + smsa + married + exp + I(exp ^ 2) + bluecol + ind + union + sex + "
    "black + ed | bluecol + south + smsa + ind + sex + black | wks + married + union + exp + "
    "I(exp ^ 2)', data=Wages, index=595, model='random', random_method='ht'"
)
NESTED = (
    "'log(gsp) ~ log(pc) + log(emp) + log(hwy) + log(water) + log(util) + unemp', "
    "data=pdata_frame(Produc, index=['state', 'year', 'region']), model='random', effect='nested'"
)
GMM = (
    "pgmm('log(emp) ~ lag(log(emp), 1:2) + log(wage) | lag(log(emp), 2:99)', data=EmplUK, "
    "model='twosteps')"
)
METHODS = ("swar", "walhus", "amemiya", "nerlove")
EFFECTS = ("individual", "time", "twoways")
TYPES = ("HC0", "sss", "HC1", "HC2", "HC3", "HC4")


def each(template, *choices):
    return [template.format(*chosen) for chosen in product(*choices)]


def documented_cases():
    """The calls in plm's help pages and vignettes."""
    fe, re = f"plm({GRUNFELD})", f"plm({GRUNFELD}, model='random')"
    pooled, both = f"plm({GRUNFELD}, model='pooling')", f"plm({GRUNFELD}, effect='twoways')"
    short = "plm('inv ~ value + capital', Grunfeld, subset='firm != 10 | year != 1954', "
    short += "effect='twoways')"
    states = [f"plm({PRODUC}, model='{model}')" for model in ("random", "pooling")]
    white = "vcov=lambda x: vcovHC(x, method='white2', type='HC3')"
    hedonic = "plm('mv ~ age + crim', data=Hedonic, index='townid')"
    cigar = "plm('sales ~ pop + price', data=Cigar, model='random', effect='twoways')"
    return [
        *[fe, re, pooled, both, f"plm({PRODUC}, index=['state', 'year'])", f"plm({HEDONIC})"],
        *each(f"update({pooled}, model='{{}}')", ["between", "fd"]),
        *each(f"plm({GRUNFELD}, model='random', effect='twoways', random_method='{{}}')", METHODS),
        *each(
            "plm({}, model='random', effect='{}', random_method='{}', random_dfcor=3)",
            [GRUNFELD, PRODUC],
            ["individual", "twoways"],
            METHODS[:3],
        ),
        *each(
            f"plm({HEDONIC}, random_models={{}})",
            ["['within', 'between']", "['within', 'Between']", "'pooling'"],
        ),
        *each(f"plm({NESTED}, random_method='{{}}')", METHODS[:3]),
        *each(f"plm({CRIME}, model='{{}}')", ["within", "between", "random"]),
        f"plm({CRIME}, model='random', inst_method='baltagi')",
        *each(f"plm({WAGES}, inst_method='{{}}')", ["baltagi", "am", "bms"]),
        f"ercomp(plm({WAGES}, inst_method='baltagi'))",
        *["pdim(Wages, 595)", "pdim(Gasoline)", "pdim(Hedonic, 'townid')", "pdim(EmplUK)"],
        f"pdim(plm({PRODUC}, model='random', subset='gsp > 5000'))",
        *["pdim(pdata_frame(Gasoline, drop_index=True))", f"punbalancedness(plm({HEDONIC}))"],
        *each(f"fixef({fe}, type='{{}}')", ["level", "dmean", "dfirst"]),
        *each(f"fixef({fe}, {{}})", ["vcov=vcovHC", f"vcov=vcovHC({fe})", white]),
        *each("fixef({}, '{}', '{}')", [both, short], EFFECTS[:2], ["level", "dfirst", "dmean"]),
        *[f"fixef({short}, 'twoways')", f"ranef({re})", f"ranef({cigar})"],
        *[f"ranef({cigar}, effect='time')", f"ercomp({re})", f"ercomp(plm({NESTED}))"],
        f"ercomp({PRODUC}, method='walhus', effect='time')",
        *each("ercomp({}, method='amemiya', effect='twoways')", [PRODUC, GRUNFELD]),
        *each("within_intercept({})", [fe, short, hedonic, f"{fe}, vcov=vcovHC"]),
        f"coeftest(within_intercept({fe}, return_model=True))",
        *each("coeftest({}, vcov={})", states, ["vcovHC", "vcovNW", "vcovSCC", "vcovDC", "vcovBK"]),
        *each(
            f"coeftest({states[1]}, lambda x: {{}}(x, type='HC1', maxlag=4))",
            ["vcovNW", "vcovSCC", "vcovDC"],
        ),
        f"coeftest({states[0]}, lambda x: vcovBK(x, type='HC1', cluster='time'))",
        *[f"coeftest({re})", f"coeftest({re}, vcovHC, df=Inf)"],
        f"waldtest({states[0]}, update({states[0]}, '. ~ . - log(emp) - unemp'), vcov=vcovHC)",
        *[f"phtest({fe}, {re})", f"phtest({GASOLINE})", f"phtest({GASOLINE}, effect='time')"],
        *each(f"phtest({GASOLINE}, method='aux'{{}})", ["", ", vcov=vcovHC", f", {white}"]),
        *each(f"plmtest({pooled}, effect='{{}}', type='{{}}')", EFFECTS, ["honda", "bp", "kw"]),
        f"plmtest({GRUNFELD}, effect='twoways', type='ghm')",
        *each(f"pFtest(plm({GRUNFELD}, effect='{{}}'), {pooled})", EFFECTS),
        f"pFtest({GRUNFELD}, effect='twoways')",
        *each("pooltest({}, model='{}')", [GASOLINE, GRUNFELD], ["within", "pooling"]),
        *each("pooltest({}, pvcm({}, model='within'))", [fe, pooled], [GRUNFELD]),
        *each(f"pbgtest({re}{{}})", ["", ", order=4", ", type='F'"]),
        *[f"pbgtest({GRUNFELD}, model='random')", f"pbgtest({fe}, order=2)"],
        *[f"pdwtest({re})", f"pdwtest({re}, alternative='two.sided')", f"pdwtest({GRUNFELD})"],
        *each(f"pwartest({EMPLUK}, type='{{}}')", ["HC0", "HC3"]),
        *each(f"pwfdtest({EMPLUK}, type='{{}}', h0='{{}}')", ["HC0", "HC3"], ["fd", "fe"]),
        *each(f"pwtest({PRODUC}, effect='{{}}')", EFFECTS[:2]),
        *each("pbsytest({}, test='{}')", [PRODUC, GRUNFELD], ["ar", "re", "j"]),
        f"pbsytest({GRUNFELD}, test='re', re_normal=False)",
        *[f"pbltest({GRUNFELD})", f"pbltest({re}, alternative='onesided')"],
        f"pbltest({PRODUC}, alternative='onesided')",
        *each(f"pcdtest({GRUNFELD}{{}})", ["", ", model='within'", ", test='sclm'"]),
        f"pcdtest({GRUNFELD}, model='within', effect='twoways', test='bcsclm')",
        *each("pcdtest({}, test='{}')", [fe, re], ["cd", "lm", "rho", "absrho"]),
        *each("pwaldtest({}, test='{}')", [fe, re], ["Chisq", "F"]),
        *each(f"pwaldtest({fe}, test='F', vcov=vcovHC{{}})", ["", ", df2adj=False"]),
        f"pwaldtest({re}, vcov=vcovHC({re}, type='HC3'))",
        *each(f"pwaldtest({GMM}, param='{{}}')", ["coef", "time", "all"]),
        *each(f"{{}}({GMM})", ["vcov", "vcovHC", "coeftest", "pdim"]),
        *[f"coeftest(pmg({PRODUC}, model='cmg'))", f"coeftest(pggls({EMPLUK}))"],
        # Not in the help pages.
        "coeftest(pmg('log(gsp) ~ unemp + as.numeric(year)', Produc))",
        *each(
            "update(plm('lcrmrte ~ lpolpc + lprbarr + ldensity | . - lpolpc - lprbarr + ltaxpc + "
            "lmix', Crime), '. ~ . {}')",
            ["+ lwcon", "- ldensity", "- lprbarr"],
        ),
    ]


def random_cases(every_type=False):
    """Calls on a panel `d` from `random_panel`."""
    plain, full = "'y ~ x1 + x2', d", "'y ~ x1 + g + x2:x1 + x2 + s', d"
    additive = "'y ~ x1 + s + g + x2', d"
    iv = "'y ~ x1 + w + x2 | . - x1 - x2 + z1 + z2 + z3', d"
    one = "'y ~ x1 + w | w + z1 + z2', d"
    lagged = "'y ~ lag(x1, 0:1) + diff(x2) + lead(w)', d"
    models = ["within", "random", "pooling", "fd"]
    fits = each(f"plm({plain}, model='{{}}')", models)
    two_way = each(f"plm({plain}, model='{{}}', effect='twoways')", models[:2])
    others = [f"plm({one})", f"plm({one}, model='random')", f"plm({full})", *two_way]
    types = TYPES if every_type else ["HC1"]
    robust = [*fits, *others] if every_type else [fits[0], fits[3], *others[1:]]
    return [
        *each("plm({}, model='{}')", [full, iv, lagged], [*models, "between"]),
        *each(f"plm({full}, model='{{}}', effect='time')", ["within", "between", "random"]),
        *each(
            f"plm({plain}, model='random', effect='{{}}', random_method='{{}}')", EFFECTS, METHODS
        ),
        *each(f"ercomp({plain}, effect='{{}}')", EFFECTS),
        *each(f"plm({iv}, model='random', inst_method='{{}}')", ["baltagi", "am"]),
        *each(f"plm({plain}, model='{{}}', weights='v')", models[:3]),
        *each("plm('y ~ x1 + {}', d, model='{}')", ["t", "as.numeric(t)"], ["within", "pooling"]),
        f"plm({plain}, index=['id', 't', 'grp'], model='random', effect='nested')",
        *[f"plm({plain}, subset='w > -1')", f"plm({iv}, effect='twoways')", *two_way],
        *["plm('y ~ x1 + x2 - 1', d, model='fd')", "plm('y ~ x1', d, index='id')"],
        *each(
            "vcovHC({}, method='{}', type='{}', cluster='{}')",
            robust,
            ["arellano", "white1", "white2"],
            types,
            ["group", "time"],
        ),
        *each(f"vcovHC({fits[1]}, type='{{}}')", TYPES),
        *each("{}({}, type='{}')", ["vcovNW", "vcovSCC", "vcovDC"], robust, types),
        *each(f"vcovSCC({fits[0]}, maxlag=2, inner='{{}}')", ["cluster", "white", "diagavg"]),
        *each(
            "vcovBK({}, type='{}', cluster='{}', diagonal={})",
            robust,
            [kind for kind in types if kind != "sss"],
            ["group", "time"],
            [False, True],
        ),
        *each(
            f"fixef(plm({plain}, effect='{{}}'), type='{{}}')",
            EFFECTS,
            ["level", "dfirst", "dmean"],
        ),
        *[f"fixef({two_way[0]}, 'time')", f"fixef({others[0]})", f"fixef({others[2]})"],
        *each(f"ranef(plm({plain}, model='random', effect='{{}}'))", EFFECTS),
        *each("within_intercept({}{})", [fits[0], two_way[0], others[2]], ["", ", vcov=vcovHC"]),
        *each("pdim({})", ["d", fits[3]]),
        *each("coeftest({}, vcovHC)", [fits[1], others[0]]),
        *each("phtest({}, effect='{}')", [plain, full], EFFECTS),
        *each("phtest({}, effect='{}', method='aux', vcov=vcovHC)", [plain, additive], EFFECTS),
        *[f"phtest({plain}, model=['within', 'between'])", f"phtest({others[0]}, {others[1]})"],
        *each(f"plmtest({fits[0]}, effect='{{}}', type='{{}}')", EFFECTS, ["honda", "bp", "kw"]),
        f"plmtest({full}, effect='twoways', type='ghm')",
        *each(f"pFtest({full}, effect='{{}}')", EFFECTS),
        *each("pooltest('y ~ x1', d, model='{}', effect='{}')", ["within", "pooling"], EFFECTS[:2]),
        "pooltest('y ~ x1 + s', d)",
        *each("{}({})", ["pbgtest", "pdwtest", "pcdtest"], [*fits, *two_way]),
        *[f"pbgtest({fits[0]}, order=2, type='F')", f"pdwtest({fits[0]}, alternative='less')"],
        *each(f"pdwtest({plain}, model='{{}}', subset='grp == 1')", ["within", "pooling"]),
        *each("pwartest({}, type='{}')", [fits[0], two_way[0]], ["HC0", "sss"]),
        *each(f"pwfdtest({plain}, h0='{{}}')", ["fd", "fe"]),
        *each(f"pwtest({full}, effect='{{}}')", EFFECTS[:2]),
        *each(f"pbsytest({full}, test='{{}}')", ["ar", "re", "j"]),
        *each(f"pbltest({plain}, alternative='{{}}')", ["twosided", "onesided"]),
        *each(f"pcdtest({fits[0]}, test='{{}}')", ["lm", "sclm", "bcsclm", "rho", "absrho"]),
        *["pcdtest('y ~ x1', d)", f"pcdtest({plain}, test='lm')"],
        *each(f"pwaldtest({fits[1]}, test='F', vcov={{}})", ["vcovHC", "vcovSCC", "vcovDC"]),
        f"pwaldtest({others[0]})",
    ]


def random_panel(shape, seed):
    """Shuffled rows, text labels and a factor; all but "balanced" have missing values."""
    rng = np.random.default_rng([seed, SHAPES.index(shape)])
    n, t = int(rng.integers(12, 26)), int(rng.integers(7, 11))
    unit, time = np.divmod(np.arange(n * t), t)
    effect, shock = rng.normal(size=n)[unit], rng.normal(size=t)[time]
    z1, z2, z3, w, error, *noise = rng.normal(size=(7, n * t))
    x1 = z1 + 0.5 * z3 + 0.3 * effect + 0.3 * error + noise[0] + rng.normal(size=n)[unit]
    x2 = 5 + z2 - z3 + 0.3 * shock + noise[1]
    g = rng.choice(["a", "b", "c"], n * t)
    y = 1 + x1 - 0.5 * x2 + 0.3 * w + (g == "b") + effect + shock + error * (1 + (unit % 3) / 2)
    y += 1.5 * (unit % 4)
    labels = np.array([f"u{number:02}" for number in rng.permutation(n)])
    frame = pd.DataFrame({"id": labels[unit], "t": 1990 + time, "y": y, "x1": x1, "x2": x2, "g": g})
    frame = frame.assign(w=w, z1=z1, z2=z2, z3=z3, s=rng.normal(size=n)[unit], grp=unit % 4)
    frame = frame.assign(v=rng.uniform(0.5, 2, n * t)).round(5)
    if shape != "balanced":
        first, last = rng.integers(0, 2, n)[unit], t - 1 - rng.integers(0, 3, n)[unit]
        frame.loc[time == last, "x2"] = frame["x2"].where(rng.random(n * t) < 0.7)
        frame = frame[(time >= first) & (time <= last)]
    if shape == "holed":
        frame = frame.assign(y=frame["y"].where(rng.random(len(frame)) > 0.03))
        frame = frame[rng.random(len(frame)) > 0.12]
    return frame.iloc[rng.permutation(len(frame))].reset_index(drop=True)


def evaluate(case, d=None, **overrides):
    names = {name: _dataset(name) for name in DATASETS if name in case}
    return numbers(eval(case, vars(plm) | names | {"d": d, "Inf": math.inf} | overrides))


_dataset = functools.cache(pf.datasets.load)


def numbers(value):
    """Any of the functions' results as a flat list, laid out as in make_plm.py."""
    if isinstance(value, pf.Result):
        found = [value.params, value.bse]
        if value.model_name != "hausman_taylor":
            found += [value.df_resid, value.pvalues.iloc[-1], value.rsquared, value.rsquared_adj]
    elif hasattr(value, "null"):
        found = [value.statistic] + [value.pvalue] * (not math.isnan(value.pvalue))
        found += [] if value.df is None else [value.df]
    elif hasattr(value, "sigma2"):
        thetas = value.theta.values() if isinstance(value.theta, dict) else [value.theta]
        found = [value.sigma2, *(np.mean(theta) for theta in thetas)]
    elif hasattr(value, "nT"):
        found = [value.nT, value.balanced, value.Tint.Ti.iloc[:5], value.Tint.nt.iloc[:5]]
    elif isinstance(value, pd.DataFrame):
        is_table = "Estimate" in value
        found = [value.iloc[:, [1, 3]].T] if is_table else [value.iloc[-1], np.trace(value)]
    elif isinstance(value, pd.Series):
        errors = list(value.attrs.get("se", {}).values())
        found = [value.iloc[:8], value.abs().sum(), errors[:3]]
    else:
        found = [value, value.se]
    return [float(number) for part in found for number in np.ravel(part)]


def agree(ours, theirs):
    """To 1e-6 of each number; far tails of p-values only have to be negligible."""
    return len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=1e-6, atol=1e-12)
