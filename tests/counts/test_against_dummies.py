"""Random combinations of effects, weights and options against dense algebra."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from count_panels import BINARY, COUNTS, DATA, dense_design, dummy_columns, outcome_of, uncorrected
from scipy import special

import panelform as pf

EFFECTS = [
    [],
    ["id"],
    ["id", "t"],
    ["region^z", "t", "g"],
    ["region[t]", "t"],
    ["region[[w]]", "g"],
]
FAMILIES = {
    "poisson": sm.families.Poisson(),
    "logit": sm.families.Binomial(),
    "probit": sm.families.Binomial(sm.families.links.Probit()),
}


def formula_of(model, terms, effects):
    return f"{outcome_of(model)} ~ {terms}" + (f" | {' + '.join(effects)}" if effects else "")


@pytest.mark.parametrize("seed", range(18))
def test_equals_statsmodels_with_dummies(seed):
    rng, model = np.random.default_rng(seed), list(FAMILIES)[seed % 3]
    effects, weighted = EFFECTS[seed // 3], rng.random() < 0.5
    frame = DATA.sample(frac=0.95, random_state=seed)
    formula = formula_of(model, "x + pop + offset(w / 4)", effects)
    options = uncorrected(model) | {"weights": "w" if weighted else None, "ssc": "none"}
    result = pf.fit(formula, frame, model, vcov="classical", **options)
    used = frame.loc[result.resid.index]
    columns, y = dense_design(used, ["x", "pop"], effects), used[outcome_of(model)].to_numpy()
    weights = used.w.to_numpy() if weighted else np.ones(len(used))
    glm = sm.GLM(y, columns, FAMILIES[model], offset=used.w.to_numpy() / 4, var_weights=weights)
    right = glm.fit(tol=1e-13, tol_criterion="params")
    np.testing.assert_allclose(result.params[["x", "pop"]], right.params[:2], rtol=1e-7)
    np.testing.assert_allclose(result.bse[["x", "pop"]], right.bse[:2], rtol=1e-6)
    np.testing.assert_allclose(result.fittedvalues, right.mu, rtol=1e-6)
    np.testing.assert_allclose(result.predict(used), right.mu, rtol=1e-6)
    assert (result.df_resid, result.deviance) == (right.df_resid, pytest.approx(right.deviance))

    influence = (glm.score_obs(right.params) @ right.cov_params())[:, :2]
    leverage = right.get_hat_matrix_diag(observed=False)
    sums = {
        "HC0": influence,
        "HC3": influence / (1 - leverage[:, None]),
        "~id": pd.DataFrame(influence).groupby(used.id.to_numpy()).sum(),
    }
    for vcov, parts in sums.items():
        errors = result.with_vcov(vcov).bse[["x", "pop"]]
        np.testing.assert_allclose(errors, np.linalg.norm(parts, axis=0), rtol=1e-5, err_msg=vcov)


@pytest.mark.parametrize("effects", [[], ["region[t]", "g"]], ids=str)
def test_negative_binomial_equals_statsmodels_with_dummies(effects):
    result = pf.fit(formula_of("poisson", "x + z", effects), DATA, "negative_binomial", ssc="none")
    peer = sm.NegativeBinomial(DATA.y.to_numpy(), dense_design(DATA, ["x", "z"], effects))
    right = peer.fit(peer.fit(disp=0, maxiter=200).params, method="newton", disp=0)
    np.testing.assert_allclose(result.params[["x", "z"]], right.params[:2], rtol=1e-7)
    np.testing.assert_allclose(result.bse[["x", "z"]], right.bse[:2], rtol=1e-6)
    np.testing.assert_allclose([result.dispersion, result.aic], [right.params[-1], right.aic], 1e-7)
    assert f"(std. error {right.bse[-1]:.4f})" in str(result)
    influence = peer.score_obs(right.params) @ right.cov_params()
    robust = result.with_vcov("HC0").bse[["x", "z"]]
    np.testing.assert_allclose(robust, np.linalg.norm(influence, axis=0)[:2], rtol=1e-5)


@pytest.mark.parametrize("model", ["poisson", "logit"])
def test_the_null_likelihood_is_statsmodels(model):
    result = pf.fit(formula_of(model, "x + offset(w)", []), DATA, model)
    peer = {"poisson": sm.Poisson, "logit": sm.Logit}[model]
    right = peer(DATA[outcome_of(model)], sm.add_constant(DATA.x), offset=DATA.w).fit(disp=0)
    for name in ("llf", "llnull", "prsquared", "aic", "bic"):
        assert getattr(result, name) == pytest.approx(getattr(right, name), rel=1e-5)


@pytest.mark.parametrize("effects", [["id"], ["id", "t"], ["region[t]", "g"]], ids=str)
@pytest.mark.parametrize("model", BINARY)
def test_the_analytic_correction_is_fernandez_val_and_weidners(model, effects):
    plain = pf.fit(formula_of(model, "x + z", effects), DATA, model, correction="none")
    used, eta = DATA.loc[plain.resid.index], plain.predict(which="linear").to_numpy()
    link = FAMILIES[model].link
    p, f, f_prime = link.inverse(eta), link.inverse_deriv(eta), link.inverse_deriv2(eta)
    w, root = f**2 / (p * (1 - p)), f / np.sqrt(p * (1 - p))
    x, dummies = used[["x", "z"]].to_numpy(), dummy_columns(used, effects)
    x = x - dummies @ np.linalg.lstsq(dummies * root[:, None], x * root[:, None], rcond=1e-10)[0]
    variance = 0  # of each row's estimated effects, one effect at a time
    for own in (dummy_columns(used, [effect]) for effect in effects):
        variance += ((own @ np.linalg.inv((own.T * w) @ own)) * own).sum(axis=1)
    right = plain.params + np.linalg.solve((x.T * w) @ x, x.T @ (variance * w / f * f_prime) / 2)
    result = plain.update(correction=None)
    np.testing.assert_allclose(result.params, right, rtol=1e-6)
    # The effects are fitted again beside the corrected coefficients.
    p = result.fittedvalues.to_numpy()
    scores = result.resid * link.inverse_deriv(link(p)) / (p * (1 - p))
    np.testing.assert_allclose(dummies.T @ scores, 0, atol=1e-7)


@pytest.mark.parametrize(
    ("model", "options"),
    [(model, {}) for model in COUNTS + BINARY] + [("logit", {"correction": "conditional"})],
)
def test_a_units_weight_is_so_many_copies_of_it(model, options):
    frame = DATA.assign(times=1 + DATA.id % 3)
    copies = pd.concat(
        frame[frame.times > k].assign(id=lambda f, k=k: f.id + 100 * k) for k in range(3)
    )
    formula = formula_of(model, "x + z", ["id"])
    weighted = pf.fit(
        formula, frame, model, weights="times", vcov="classical", ssc="none", **options
    )
    copied = pf.fit(formula, copies, model, vcov="classical", ssc="none", **options)
    pd.testing.assert_frame_equal(weighted.tidy(), copied.tidy(), rtol=1e-5)
    assert weighted.llf == pytest.approx(copied.llf)
    with pytest.warns(pf.PanelformWarning, match="weights as numbers of observations"):
        rescaled = weighted.update(data=frame.assign(times=frame.times * 1e-7))
    np.testing.assert_allclose(rescaled.params, weighted.params, rtol=1e-7)


def test_the_conditional_logits_clustered_errors_equal_a_listing_of_every_sequence():
    frame = DATA[DATA.t <= 7]
    result = pf.fit("yes ~ x + z | id", frame, "logit", correction="conditional", ssc="none")
    scores, information = [], 0
    for _, unit in frame.loc[result.resid.index].groupby("id"):
        x = unit[["x", "z"]].to_numpy()
        sums = np.array(
            [x[list(c)].sum(axis=0) for c in combinations(range(len(x)), unit.yes.sum())]
        )
        chances = special.softmax(sums @ result.params.to_numpy())
        scores.append(unit.yes.to_numpy() @ x - chances @ sums)
        information += np.cov(sums.T, aweights=chances, ddof=0)
    np.testing.assert_allclose(np.sum(scores, axis=0), 0, atol=1e-9)
    right = np.linalg.norm(np.array(scores) @ np.linalg.inv(information), axis=0)
    for vcov in ("robust", "cluster"):
        np.testing.assert_allclose(result.with_vcov(vcov).bse, right, rtol=1e-8)
