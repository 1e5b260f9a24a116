import numpy as np
import pandas as pd
import pytest
from plpr_panels import confounded
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor

import panelform as pf

PANEL = confounded().assign(b=lambda f: (f.d > 0) * 1, one=1.0)
FOLDS = pd.Series(np.arange(60) % 3)
USUAL = "y ~ d + x1 + x2 | id"


class Fails(LinearRegression):
    def fit(self, x, y):
        raise RuntimeError("out of ink")


class PredictsNaN(LinearRegression):
    def predict(self, x):
        return np.full(len(x), np.nan)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ d | id", {}, "no controls"),
        ("y ~ d + one | id", {}, "no controls"),
        ("y ~ d + x1 | id", {"treatment": ["d", "x1"]}, "no controls"),
        ("y ~ state + x1 | id", {}, "treatment state has no variation left"),
        ("y ~ state + x1 | cre", {}, "treatment state has no variation left"),
        ("y ~ I(t^2) + x1 | id + t", {}, "has no variation left"),
        ("y ~ I(x1 - x2) + x1 + x2 | id", {}, "linear function of them"),
        ("y ~ I(x1 * x2) + x1 + x2 | id", {"learner": "lasso"}, "controls determine it"),
        ("y ~ d + I(2 * d) + x1 | id", {}, "repeats another treatment"),
        ("state ~ d + x1 | id", {}, "outcome state has no variation"),
        (USUAL, {"subset": "id < 4"}, "4 values for n_folds=5"),
        (USUAL, {"subset": "t == 1"}, "No rows"),
        (USUAL, {"folds": FOLDS.drop(7)}, "misses 1 unit: id 7"),
        (USUAL, {"folds": FOLDS * 0}, "one fold"),
        (USUAL, {"folds": 5}, "use n_folds="),
        (USUAL, {"folds": pd.concat([FOLDS, FOLDS + 1])}, "gives several"),
        (USUAL, {"folds": FOLDS, "n_rep": 2}, "implies n_rep=1"),
        (USUAL, {"folds": pd.Series(np.arange(60) % 5), "vcov": "~state"}, "splits a cluster"),
        (USUAL, {"learner": "laso"}, "Did you mean 'lasso'"),
        (USUAL, {"learner": {"m": 3}}, r"learner\['m'\].*no fit or predict"),
        (USUAL, {"learner": {"ml_m": "lasso"}}, "Did you mean 'm'"),
        (USUAL, {"learner": {"g": "lasso"}}, "iv_type"),
        (USUAL, {"learner": LinearRegression}, r"pass LinearRegression\(\)"),
        (USUAL, {"learner": []}, "empty list"),
        (USUAL, {"learner": Fails()}, r"Fails failed on l \(y\) in fold 1 of 5.*out of ink"),
        (USUAL, {"learner": {"l": "mean", "m": PredictsNaN()}}, r"m \(d\) in fold 1.*NaN"),
        (USUAL, {"learner": KNeighborsRegressor(), "weights": "w"}, "no sample_weight"),
        ("y ~ b + x1 | fd", {"learner": {"l": "mean", "m": LogisticRegression()}}, "not binary"),
        ("y ~ d + x1 | fd", {"approach": "cre_normal"}, "means approach='fd_exact'"),
        (USUAL, {"approach": "pooled"}, "keeps unit effects in"),
        ("y ~ d + x1 | pooled + id", {}, "keeps unit effects in"),
        ("y ~ d + x1 | re", {}, "cannot treat the unit effect"),
        (USUAL, {"treatment": "dd"}, "no term of the formula"),
        (USUAL, {"outcome_only": "d"}, "named as two"),
        (USUAL, {"outcome_only": ["x1", "x2"]}, "treatment's equation no controls"),
        (USUAL, {"vcov": "robust"}, "cluster sandwich"),
        (USUAL, {"ssc": "plm"}, "ssc='none'"),
        (USUAL, {"n_folds": 1}, "2 or more"),
        *((USUAL, {"n_rep": n}, '"auto" or a whole') for n in (0, 10**9, 2.5, True, "many", None)),
        (USUAL, {"adjustment": "kernal"}, "Did you mean 'kernel'"),
        (USUAL, {"learner": {"r": "lasso"}}, "only with an instrument block"),
        ("y ~ [d ~ state] + x1 | id", {}, "instrument state has no variation left after"),
        ("y ~ [d ~ I(t^2)] + x1 | id + t", {}, "has no variation left after"),
        ("y ~ [d ~ I(2 * x1)] + x1 | id", {}, "linear function of the controls"),
        ("y ~ [d ~ I(x1 * x2)] + x1 + x2 | id", {"learner": "lasso"}, "controls determine it"),
        ("y ~ [d + x2 ~ w] + x1 | id", {}, "1 usable instrument for d, x2"),
        ("y ~ [d ~ w] | id", {}, 'no controls.*model="iv"'),
        ("y ~ [d ~ w] + x1 + d:x1 | id", {}, "both endogenous and exogenous"),
        ("y ~ [d ~ w] + x1 | id", {"treatment": "x1"}, "Leave treatment= out"),
        ("y ~ [d ~ w + x2] + x1 | id", {"score": "iv_type"}, "exactly one instrument"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises((pf.ModelError, pf.DataError), match=message):
        pf.fit(formula, PANEL, model="plpr", **{"learner": "linear", "n_jobs": 1, **options})


def test_a_constant_control_is_dropped_and_a_lasting_one_is_kept():
    with pytest.warns(pf.PanelformWarning, match="one"):
        result = pf.fit("y ~ d + x1 + one + state | id", PANEL, learner="linear")
    assert result.dropped_terms == {"one": "no variation"}
    assert "absorb state" in result.notes[0]


@pytest.mark.parametrize("outcome", ["y", "diff(y)"])
def test_a_lagged_outcome_is_warned_about(outcome):
    with pytest.warns(pf.PanelformWarning, match=r"static model: lag\(y\) is"):
        pf.fit(f"{outcome} ~ d + lag(y) + lag(d) | id", PANEL, learner="linear")


def test_very_uneven_folds_are_warned_about():
    with pytest.warns(pf.PanelformWarning, match="from 6 to 53 id.*1.65 times"):
        pf.fit(USUAL, PANEL, learner="linear", folds=pd.Series(np.arange(60) < 6))


def test_a_later_cluster_may_lack_rows_that_only_the_linear_model_uses():
    data = PANEL.assign(pair=(PANEL.id // 2).where(PANEL.t > 0))
    result = pf.fit(USUAL, data, learner="linear", n_rep=1).with_vcov("~pair")
    assert result.linear_estimate.notna().all(axis=None)
    assert "with the within transform" in str(result)


@pytest.mark.parametrize("arguments", [{"cf_y": 1}, {"cf_d": "a"}, {"rho": 2}, {"alpha": 0.7}])
def test_sensitivity_checks_its_arguments(arguments):
    with pytest.raises(pf.ModelError, match=next(iter(arguments))):
        pf.fit(USUAL, PANEL, learner="linear").sensitivity(**arguments)
