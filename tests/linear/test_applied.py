"""Kleibergen-Paap, variance inflation, Breusch-Pagan and unidentified predictions."""

import numpy as np
import pandas as pd
import pytest
from linear_cases import APPLIED, FULL, PANELS, close, fit
from scipy import linalg, stats

import panelform as pf
from panelform.diagnostics.collinearity import variance_inflation
from panelform.diagnostics.heteroskedasticity import heteroskedasticity

HOLED = PANELS["holed"]
TWO_ENDOGENOUS = "y ~ [d1 + d2 ~ z1 + z2 + z3] + x1"


def net_of(columns, others):
    return columns - others @ np.linalg.lstsq(others, columns, rcond=None)[0]


def rk_statistic(x, z, clusters, wald):
    """Kleibergen and Paap (2006), as written, with Kronecker products."""
    q = x.shape[1] - 1
    pi = np.linalg.solve(z.T @ z, z.T @ x)
    g, f = linalg.sqrtm(z.T @ z), np.linalg.inv(linalg.sqrtm(x.T @ x))
    u, _, vt = np.linalg.svd(g @ pi @ f)
    a, b = (
        m[:, q:] @ np.linalg.solve(m[q:, q:], linalg.sqrtm(m[q:, q:] @ m[q:, q:].T))
        for m in (u, vt.T)
    )
    resid = x - z @ pi if wald else x
    sums = pd.DataFrame(np.hstack([z * e[:, None] for e in resid.T])).groupby(clusters).sum()
    pick = np.kron(b.T @ f.T, a.T @ g)
    influence = pick @ np.kron(np.eye(q + 1), np.linalg.inv(z.T @ z)) @ sums.to_numpy().T
    gap = pick @ pi.ravel(order="F")
    return gap @ np.linalg.solve(influence @ influence.T, gap)


@pytest.mark.parametrize("panel", PANELS)
@pytest.mark.parametrize("effects", ["pooled", "id + t"])
def test_kleibergen_paap_is_the_papers_statistic(panel, effects):
    data = PANELS[panel]
    result = fit(f"{TWO_ENDOGENOUS} | {effects}", data, vcov="cluster", weights="w", ssc="none")
    groups = ["id", "t"] if effects != "pooled" else []
    others = np.column_stack([data.x1 * 0 + 1, data.x1, *(pd.get_dummies(data[g]) for g in groups)])
    root = np.sqrt(data.w.to_numpy())[:, None]
    x, z = (
        net_of(data[c].to_numpy() * root, others * root) for c in (["d1", "d2"], ["z1", "z2", "z3"])
    )
    lm, wald = (rk_statistic(x, z, data.id.to_numpy(), form) for form in (False, True))
    close(
        [result.kleibergen_paap().statistic, result.kleibergen_paap().pvalue],
        [lm, stats.chi2.sf(lm, 2)],
    )
    close(
        [result.kleibergen_paap("f").statistic, result.kleibergen_paap("f").pvalue],
        [wald / 3, stats.chi2.sf(wald, 2)],
    )


def test_its_special_cases_are_the_older_statistics():
    from statsmodels.multivariate.cancorr import CanCorr

    others = np.column_stack([np.ones(len(HOLED)), HOLED.x1])
    x, z = (net_of(HOLED[c].to_numpy(), others) for c in (["d1", "d2"], ["z1", "z2", "z3"]))
    least, n = CanCorr(x, z).cancorr.min() ** 2, len(HOLED)
    result = fit(TWO_ENDOGENOUS)
    close(result.kleibergen_paap().statistic, n * least)  # Anderson
    close(result.kleibergen_paap("f").statistic, (n - 5) / 3 * least / (1 - least))  # Cragg-Donald
    assert "Kleibergen-Paap rk Wald F" in str(result)
    for vcov in ("robust", "~state", "driscoll_kraay"):
        one = fit("y ~ [d1 ~ z1 + z2] + x1 | id", vcov=vcov)
        close(one.kleibergen_paap("f").statistic, one.first_stage_f().statistic)


def test_variance_inflation_equals_statsmodels():
    from statsmodels.stats.outliers_influence import variance_inflation_factor

    terms = ["x1", "d1", "d2", "z1"]
    x = HOLED[terms].assign(one=1.0).to_numpy()
    expected = [variance_inflation_factor(x, j) for j in range(4)]
    close(variance_inflation(fit(f"y ~ {' + '.join(terms)}")), expected)
    demeaned = HOLED[terms] - HOLED.groupby("id")[terms].transform("mean")
    within = variance_inflation(fit(f"y ~ {' + '.join(terms)} | id"))
    close(within, np.linalg.inv(demeaned.corr()).diagonal())
    assert list(variance_inflation(fit("y ~ x1 + x2 | re + t")).index) == ["x1", "x2"]


@pytest.mark.parametrize("panel", PANELS)
def test_breusch_pagan_equals_lmtest(panel):
    result = fit("y ~ x1 + x2 + factor(state)", panel)
    found = [heteroskedasticity(result, form).statistic for form in (True, False)]
    close(found, APPLIED[panel]["breusch_pagan"])


def test_after_a_within_fit_it_keeps_its_size_and_has_power():
    rng = np.random.default_rng(0)
    lengths = rng.choice([2, 2, 6], 300)
    data = pd.DataFrame({"id": np.repeat(np.arange(300), lengths)})
    data["x"] = rng.normal(size=len(data)) + lengths[data.id]  # longer units have larger x

    def pvalue(scale):
        drawn = data.assign(y=scale * rng.normal(size=len(data)))
        return heteroskedasticity(pf.fit("y ~ x | id", drawn)).pvalue

    assert np.mean([pvalue(1) < 0.1 for _ in range(100)]) < 0.18
    assert pvalue(np.exp(data.x / 5)) < 0.001


@pytest.mark.parametrize("rest", ["", "| id", "| id + t", "| re", "| cre", "| fd", "| re + t"])
def test_a_row_that_needs_a_dropped_coefficient_is_not_predicted(rest):
    data = FULL.assign(both=FULL.x1 + FULL.x2)
    with pytest.warns(pf.PanelformWarning, match="Dropped"):
        result = fit(f"y ~ x1 + x2 + both {rest}", data)
    same = data.assign(x1=data.x1 * 2, both=data.both + data.x1)
    close(result.predict(same), fit(f"y ~ x1 + x2 {rest}", data).predict(same), rtol=1e-6)
    last = (data.id == 2) & (data.t == 9)
    with pytest.warns(pf.PanelformWarning, match="NaN in 1 row: they need a coefficient for both"):
        predicted = result.predict(data.assign(both=data.both + last))
    assert predicted[last].isna().all()


def test_nor_is_a_change_in_an_absorbed_term():
    with pytest.warns(pf.PanelformWarning, match="Dropped"):
        result = fit("y ~ x1 + c | id")
    close(result.predict(HOLED), result.fittedvalues)
    assert result.predict(HOLED.assign(c=0), effects=False).notna().all()
    with pytest.warns(pf.PanelformWarning, match="coefficient for c"):
        assert result.predict(HOLED.assign(c=HOLED.c + 1)).isna().all()


def test_nor_a_cell_that_the_fit_never_saw():
    data = HOLED.assign(g=np.where(HOLED.x1 > 0, "a", "b"), h=np.where(HOLED.x2 > 0, "u", "v"))
    unseen = (data.g == "b") & (data.h == "v")
    with pytest.warns(pf.PanelformWarning):
        result = fit("y ~ g * h | id", data[~unseen])
    with pytest.warns(pf.PanelformWarning, match="NaN"):
        assert result.predict(data).isna().equals(unseen)
