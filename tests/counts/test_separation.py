import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from count_panels import COUNTS, DATA, dummy_columns, uncorrected
from scipy.optimize import linprog

import panelform as pf

EFFECTS = [[], ["id"], ["id", "t"], ["id", "t", "g"], ["id[t]"], ["id[t]", "g"], ["id[[x]]", "t"]]


def separated_by_linear_programming(columns, y, is_count):
    """The most rows that a combination of the columns moves toward their limits, and no others."""
    limit = -1.0 * (y == 0) if is_count else 2.0 * y - 1
    free, (n_rows, width) = limit != 0, columns.shape
    picks = np.eye(n_rows)[:, free]
    found = linprog(
        np.r_[np.zeros(width), -np.ones(free.sum())],
        A_ub=np.hstack([-limit[:, None] * columns, picks])[free],
        b_ub=np.zeros(free.sum()),
        A_eq=np.hstack([columns, picks])[~free],
        b_eq=np.zeros(n_rows - free.sum()),
        bounds=[(None, None)] * width + [(0, 1)] * free.sum(),
    )
    return picks @ found.x[width:] > 0.5


def thin_panel(rng, is_count):
    n_units, n_periods = rng.integers(5, 16), rng.integers(4, 9)
    unit, t = np.divmod(np.arange(n_units * n_periods), n_periods)
    frame = pd.DataFrame({"id": unit, "t": t + 1, "g": rng.integers(5, size=len(t))})
    frame["one"] = 1
    frame["x"], frame["rare"] = rng.normal(size=len(t)), 1 * (rng.random(len(t)) < 0.06)
    frame["dose"] = rng.lognormal(sigma=2, size=len(t)) * (rng.random(len(t)) < 0.1)
    frame["sum"] = frame.x + (rng.random(len(t)) < 0.04)
    index = rng.uniform(0, 1.5) * frame.x + rng.normal(size=n_units)[unit] - rng.uniform(0, 1)
    noise = rng.logistic(size=len(t))
    frame["y"] = rng.poisson(np.exp(index)) if is_count else 1 * (index + noise > 0)
    return frame[rng.random(len(t)) > 0.1]


@pytest.mark.parametrize("seed", range(63))
def test_the_rows_dropped_are_exactly_those_that_a_linear_program_finds(seed):
    rng, model = np.random.default_rng(seed), ("poisson", "logit", "probit")[seed % 3]
    frame, effects = thin_panel(rng, model in COUNTS), EFFECTS[seed % len(EFFECTS)]
    terms = ["x", *rng.choice(["rare", "dose", "sum"], rng.integers(1, 4), replace=False)]
    columns = np.column_stack([frame[terms], dummy_columns(frame, effects or ["one"])])
    kept = ~separated_by_linear_programming(columns, frame.y.to_numpy(), model in COUNTS)
    formula = f"y ~ {' + '.join(terms)}" + (f" | {' + '.join(effects)}" if effects else "")
    warnings.simplefilter("ignore", pf.PanelformWarning)
    rank = np.linalg.matrix_rank(columns[kept], 1e-8) if kept.any() else 0
    if rank == kept.sum() or rank == np.linalg.matrix_rank(columns[kept, len(terms) :], 1e-8):
        with pytest.raises(pf.DataError, match=r"perfectly|No row|No term|No residual"):
            pf.fit(formula, frame, model, **uncorrected(model))
        return
    result = pf.fit(formula, frame, model, **uncorrected(model))
    assert list(result.resid.index) == list(frame.index[kept])
    assert result.df_resid == kept.sum() - rank


@pytest.mark.parametrize(("terms", "left"), [("ban", "x"), ("quota + cap", "x + quota")])
@pytest.mark.parametrize("model", COUNTS)
def test_a_separating_term_is_named_and_its_rows_are_counted(terms, left, model):
    frame = DATA[DATA.id != 7].assign(ban=lambda f: 1 * (f.index % 31 == 3), quota=lambda f: f.w)
    frame = frame.assign(y=frame.y * (1 - frame.ban), cap=frame.quota + frame.ban)
    named = terms.split()[-1]
    with pytest.warns(pf.PanelformWarning, match=f"Separation: {named}.* {frame.ban.sum()} rows"):
        result = pf.fit(f"y ~ x + {terms} | id + t", frame, model)
    right = pf.fit(f"y ~ {left} | id + t", frame[frame.ban == 0], model)
    pd.testing.assert_frame_equal(result.tidy(), right.tidy(), rtol=1e-6)
    assert list(result.dropped_terms) == [named]
    assert list(result.dropped_rows.values()) == [frame.ban.sum()]
    with pytest.warns(pf.PanelformWarning, match="does not identify"):
        predicted = result.predict(frame)
    assert predicted.isna().equals(frame.ban == 1)


@pytest.mark.parametrize("bar", ["", " | id", " | id + t"])
@pytest.mark.parametrize("model", ["logit", "probit"])
def test_perfect_prediction_is_an_error_that_names_the_term(model, bar):
    with pytest.raises(pf.DataError, match="predicted perfectly by x "):
        pf.fit(f"I(x > 0.1) ~ z + x{bar}", DATA, model)
    with pytest.raises(pf.DataError, match="predicted perfectly by copy"):
        pf.fit(f"yes ~ x + copy{bar}", DATA.assign(copy=DATA.yes), model)


def test_a_far_outlier_is_not_separation():
    frame = DATA.copy()
    frame.loc[frame.index[frame.yes == 1][:2], "x"] = [80, 1e6]
    frame.loc[frame.index[frame.y == 0][0], "w"] = -1e5
    logit = pf.fit("yes ~ x", frame, "logit")
    right = smf.logit("yes ~ x", frame[frame.x < 1e5]).fit(disp=0)
    np.testing.assert_allclose(logit.params, right.params, rtol=1e-6)
    assert logit.nobs == pf.fit("y ~ w", frame, "poisson").nobs == len(frame)


@pytest.mark.parametrize("model", ["poisson", "logit", "probit"])
@pytest.mark.parametrize("terms", ["ban", "w + I(w + ban)"])
def test_separation_that_the_search_missed_would_still_be_an_error(model, terms, monkeypatch):
    monkeypatch.setattr("panelform.models.glm.irls.separated_rows", lambda *_: np.zeros(1, bool))
    frame = DATA.assign(ban=1 * ((DATA.index % 9 == 0) & (DATA.yes == 0)))
    with pytest.raises(pf.DataError, match=r"did not converge.*ban"):
        pf.fit(f"yes ~ x + {terms} | t", frame, model, max_iterations=300)
