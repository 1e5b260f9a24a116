"""What must not change a fit, and the identities that tie the estimators together."""

import pickle

import numpy as np
import pandas as pd
import pytest
from linear_cases import FULL, PANELS, close, fit

import panelform as pf
from panelform.models.linear.arrays import Arrays
from panelform.models.linear.components import estimate_variances
from panelform.panel import Factor

HOLED = PANELS["holed"]
OLS, IV = "y ~ x1 + x2", "y ~ [d1 ~ z1 + z2] + x1"
CASES = [
    (OLS, {"vcov": "HC3"}),
    (OLS + " | id + t", {"vcov": "~id + t"}),
    (OLS + " | id + state^t", {"vcov": "CR2"}),
    (OLS + " | id + t", {"vcov": pf.Bootstrap(draws=8)}),
    (OLS + " | fd + t", {"vcov": "driscoll_kraay"}),
    (OLS + " | id", {"vcov": "beck_katz"}),
    (OLS + " | between", {"vcov": "~state"}),
    (OLS + " | re + t", {"vcov": "newey_west"}),
    (OLS + " | re", {"effect": "twoways", "random_method": "walhus"}),
    (OLS + " | cre", {"random_method": "swar"}),
    (IV + " | id + t", {"vcov": "cluster"}),
    (IV + " | fd", {"vcov": "robust"}),
    (IV + " | between", {}),
    (IV + " | re", {"iv_method": "ec2sls", "vcov": "cluster"}),
    (IV + " | cre + t", {}),
]
each_case = pytest.mark.parametrize(("formula", "options"), CASES)


def same(found, expected, rtol=1e-7):
    close(found.params, expected.params, rtol=rtol)
    close(found.bse, expected.bse, rtol=rtol)


@each_case
def test_row_order_and_the_size_of_weights_change_nothing(formula, options):
    base = fit(formula, weights="w", **options)
    shuffled = HOLED.sample(frac=1, random_state=1).assign(w=lambda d: d.w * 1e9)
    result = fit(formula, shuffled, weights="w", **options)
    same(result, base)
    close(result.resid.sort_index(), base.resid, rtol=1e-6)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


@each_case
def test_units_of_measurement_change_nothing(formula, options):
    base = fit(formula, **options)
    scaled = HOLED.assign(y=HOLED.y * 1e-11, x1=HOLED.x1 * 1e13, z1=HOLED.z1 * 1e-14)
    result = fit(formula, scaled, weights=np.full(len(HOLED), 3.0), **options)
    close(result.tvalues, base.tvalues)
    close(result.params["x1"] * 1e24, base.params["x1"])


@each_case
def test_least_squares_on_the_transformed_data_repeats_the_fit(formula, options):
    result = fit(formula, weights="w", **options)
    data = result.transformed_data()
    root = np.sqrt(data.pop("weights").to_numpy())[:, None]
    y, instruments = data.pop("y"), result.equation.instrument_names
    x = data.drop(columns=instruments)
    regressors = x.to_numpy() * root
    if instruments:
        z = (data[instruments] if "iv_method" in options else data.drop(columns="d1")) * root
        regressors = z @ np.linalg.lstsq(z, regressors, rcond=None)[0]
    coef = np.linalg.lstsq(regressors, y * root[:, 0], rcond=None)[0]
    close(pd.Series(coef, x.columns)[list(result.names)], result.params)


@pytest.mark.parametrize("terms", [OLS, IV])
@pytest.mark.parametrize("effects", ["t", "id + t", "fd + t", "re + t", "cre + t", "between + t"])
def test_a_listed_effect_is_honoured(terms, effects):
    shocked = HOLED.assign(y=HOLED.y + 50 * np.sin(HOLED.t))
    same(fit(f"{terms} | {effects}", shocked), fit(f"{terms} | {effects}"))


@pytest.mark.parametrize("vcov", ["classical", "robust", "HC3", pf.CR2("state")])
@pytest.mark.parametrize("terms", [OLS, IV])
def test_absorbing_equals_dummies(terms, vcov):
    for effects, dummies in [
        ("id + t", "factor(id) + factor(t)"),
        ("id + t + third", "factor(id) + factor(t) + factor(third)"),
    ]:
        data = HOLED.assign(third=np.arange(len(HOLED)) % 3)
        absorbed = fit(f"{terms} | {effects}", data, vcov=vcov, weights="w")
        explicit = fit(f"{terms} + {dummies}", data, vcov=vcov, weights="w")
        close(absorbed.pvalues, explicit.pvalues[list(absorbed.names)], rtol=1e-6)
        close(absorbed.fittedvalues, explicit.fittedvalues)


def test_disconnected_panels_count_their_effects_exactly():
    split = FULL[(FULL.id <= 12) == (FULL.t <= 4)]
    result = fit(OLS + " | id + t", split)
    assert result.df_resid == len(split) - 2 - (24 + 9 - 2)
    assert result.fixef("t")[[1, 5]].tolist() == [0, 0]
    with pytest.warns(pf.PanelformWarning, match="no chain of fitted rows"):
        prediction = result.predict(FULL)
    close(prediction.dropna(), result.fittedvalues)


@pytest.mark.parametrize("terms", [OLS, IV])
@pytest.mark.parametrize(("mundlak", "within"), [("cre", "id"), ("cre + t", "id + t")])
def test_mundlak_reproduces_the_within_slopes(terms, mundlak, within):
    expected = fit(f"{terms} | {within}").params
    close(fit(f"{terms} + c | {mundlak}").params[expected.index], expected)


@pytest.mark.parametrize("terms", [OLS, IV])
def test_two_way_mundlak_reproduces_them_on_a_holed_panel(terms):
    expected = fit(f"{terms} | id + t", weights="w").params
    result = fit(f"{terms} + c | cre", effect="twoways", weights="w", random_method="amemiya")
    close(result.params[expected.index], expected)


def test_two_way_mundlak_adds_plain_means_on_a_balanced_panel():
    data = FULL.assign(**{f"by_{by}": FULL.groupby(by).x1.transform("mean") for by in ("id", "t")})
    explicit = fit("y ~ x1 + by_id + by_t | re", data, effect="twoways")
    same(fit("y ~ x1 | cre", data, effect="twoways"), explicit)


def test_mundlak_means_of_zero_are_not_fitted():
    data = HOLED.assign(x1=HOLED.x1 - HOLED.groupby("id").x1.transform("mean"))
    same(fit("y ~ x1 | cre", data), fit("y ~ x1 | re", data))


def test_weighted_swamy_arora_honours_its_variants():
    plain, exact, unweighted = (
        fit(OLS + " | re", weights="w", **options).variance_components
        for options in ({}, {"random_dfcor": 3}, {"random_method": "swar_unweighted"})
    )
    close(unweighted["idiosyncratic"], plain["idiosyncratic"])
    x = np.column_stack([np.ones(len(HOLED)), HOLED.x1, HOLED.x2])
    weights = (HOLED.w / HOLED.w.mean()).to_numpy()
    arrays = Arrays(HOLED.y.to_numpy(), x, x[:, :0], weights, [], ["a", "b", "c"])
    groups = [Factor.from_values("id", HOLED.id)]
    close(exact, estimate_variances(arrays, groups, "swar", balanced=False, intercept=True))


def test_differences_keep_their_trend_beside_an_effect_that_holds_none():
    data = HOLED.assign(season=HOLED.t % 3, y=HOLED.y + HOLED.t)
    absorbed, explicit = fit(OLS + " | fd + season", data), fit(OLS + " + C(season) | fd", data)
    close(absorbed.pvalues, explicit.pvalues[["Intercept", "x1", "x2"]])


def test_naming_the_unit_beside_re_keeps_the_intercept():
    same(fit(OLS + " | id + re"), fit(OLS + " | re"))


@pytest.mark.parametrize("flip", [False, True])
@pytest.mark.filterwarnings("ignore:index= names the unit first")  # swapped on purpose
def test_two_way_random_effects_are_dense_gls(flip):
    index = ("t", "id") if flip else ("id", "t")
    result = fit(OLS + " | re", effect="twoways", weights="w", index=index)
    variances, x = (
        result.variance_components,
        np.column_stack([np.ones(len(HOLED)), HOLED.x1, HOLED.x2]),
    )
    dummies = {name: pd.get_dummies(HOLED[name]).to_numpy(float) for name in index}
    omega = np.diag(variances["idiosyncratic"] * HOLED.w.mean() / HOLED.w)
    omega += sum(variances[name] * d @ d.T for name, d in dummies.items())
    solved = np.linalg.solve(omega, x)
    close(result.params, np.linalg.solve(solved.T @ x, solved.T @ HOLED.y))
    for name, d in dummies.items():
        close(result.ranef(name), variances[name] * d.T @ np.linalg.solve(omega, result.resid))


@pytest.mark.parametrize("method", ["swar", "amemiya", "walhus"])
@pytest.mark.parametrize("second", ["t", "state"])
def test_weighted_variance_components_are_unbiased(method, second):
    """They are quadratic in y, so their mean is their sum over a root of the errors' covariance."""
    data = HOLED[HOLED.id <= 7]
    groups = [Factor.from_values(name, data[name]) for name in ("id", second)]
    x, weights = np.column_stack([np.ones(len(data)), data.x1]), data.w.to_numpy()
    effects = [size * np.eye(g.n_levels)[g.codes] for size, g in zip((2, 3), groups, strict=True)]
    total = sum(
        estimate_variances(
            Arrays(y, x, x[:, :0], weights, [], ["a", "b"]),
            groups,
            method,
            balanced=False,
            intercept=True,
            nested=second == "state",
        )
        for y in np.hstack([np.diag(weights**-0.5), *effects]).T
    )
    close(total, [1, 4, 9])


def test_singletons_are_dropped_until_none_is_left():
    chain = pd.DataFrame({"id": [90, 91, 91], "t": [20, 20, 1], "y": [1.0, 5, 2], "x1": 0.5})
    data = pd.concat([FULL, chain.assign(x2=[3.0, 1, 2])], ignore_index=True)
    kept, dropped = (fit(OLS + " | id + t", data, singletons=how) for how in ("keep", "drop"))
    assert kept.nobs == len(data)
    assert list(dropped.dropped_rows.values()) == [3]
    same(dropped, kept)
    same(kept.with_vcov("HC3"), dropped.with_vcov("HC3"))
