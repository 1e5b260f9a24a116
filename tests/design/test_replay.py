"""Offsets, varying slopes and products of factors, in the fit's rows and in new ones."""

import pickle

import numpy as np
import pytest
from small_panels import columns_of, design_of, small_panel

import panelform as pf
from panelform import limits
from panelform.design import Source, Table, build_design
from panelform.formula import parse
from panelform.panel import Absorber


def test_offsets_add_up_and_follow_the_rows():
    data = small_panel().sample(frac=1, random_state=0)
    data.loc[5, "w"] = np.nan
    design, total = design_of("y ~ x + offset(log(w)) + offset(z)", data), np.log(data.w) + data.z
    assert design.dropped_rows == {"missing value in w": 1}
    for narrower in (design, design.sorted(), design.keep(design.y > 0, "negative")):
        np.testing.assert_allclose(narrower.offset, total.to_numpy()[narrower.rows])
    differenced, pairs, _ = design.differenced()
    np.testing.assert_allclose(differenced.offset, pairs.apply(design.offset))
    np.testing.assert_allclose(design.replay(data.drop(columns="y")).offset, total)
    assert design_of("y ~ x", data).offset is None


@pytest.mark.parametrize("text", ["y ~ offset(g)", "y ~ x | id[g]", "y ~ x | id[poly(z, 2)]"])
def test_offsets_and_slopes_are_numbers(text):
    with pytest.raises(pf.FormulaError, match="one numeric column"):
        design_of(text, small_panel())


def test_slopes_are_effects_that_replay():
    data = small_panel(6, 8).sample(frac=0.9, random_state=0)
    design = design_of("y ~ x | id[t, log(w)] + g[[z]]", data, weights="w").sorted()
    assert [e.name for e in design.effects] == ["id", "id[[t]]", "id[[log(w)]]", "g[[z]]"]
    assert design.effects[0] is design.unit
    absorber, new = design.absorber(), design.replay(data.iloc[design.rows])
    fitted = sum(map(new.spread, design.effects, absorber.effects(design.y)))
    np.testing.assert_allclose(fitted, design.y - absorber.residualize(design.y))
    with pytest.warns(pf.PanelformWarning, match="levels of id: 99"):
        assert np.isnan(
            design.replay(data.assign(id=99)).spread(design.effects[1], np.ones(6))
        ).all()


def test_the_intercept_stays_where_slopes_do_not_span_it():
    data = small_panel()
    assert design_of("y ~ x | id[[t]]", data).regressors.names == ("Intercept", "x")
    assert design_of("y ~ x | fd + id[t]", data).differenced()[0].regressors.names == ("x",)
    assert design_of("y ~ x | fd + id[z]", data).differenced()[0].regressors.has_intercept


@pytest.mark.parametrize("terms", ["g * h", "g:h", "x + x:g:h"])
def test_a_cell_that_the_fit_never_saw_is_not_predicted(terms):
    data = small_panel(12, 4).assign(h=lambda d: np.where(d.z > 0, "u", "v"))
    is_unseen = (data.g == "b") & (data.h == "v")
    with pytest.warns(pf.PanelformWarning, match="no row in some cells"):
        new = design_of(f"y ~ {terms}", data[~is_unseen]).replay(data)
    np.testing.assert_array_equal(np.isnan(new.regressors.values[:, -1]), is_unseen)


def test_indicators_in_a_product_keep_every_level_that_nothing_else_spans():
    data = small_panel().assign(treated=lambda d: 1.0 * (d.id > 3))
    for terms in ("i(g):x", "i(g) + i(g):x"):
        columns = columns_of(f"y ~ {terms} | id", data)
        np.testing.assert_array_equal(
            columns, columns_of(f"y ~ {terms.replace('i(g)', 'g')} | id", data)
        )
        assert list(columns)[-3:] == ["i(g)[a]:x", "i(g)[b]:x", "i(g)[c]:x"]
    assert columns_of("y ~ x + i(g):x", data).shape[1] == 4
    assert columns_of("y ~ i(t):treated | id + t", data).shape[1] == 3


def test_a_boolean_in_a_product_is_noted_only_where_r_fits_another_model():
    data = small_panel().assign(treated=lambda d: d.id > 3, post=lambda d: d.t > 2)
    assert "factor(treated)" in design_of("y ~ treated + g:treated", data).notes[0]
    for text in ("y ~ treated:post | id + t", "y ~ treated * post", "y ~ x * post"):
        assert design_of(text, data).notes == ()


def test_too_large_a_matrix_is_refused_before_it_is_built(monkeypatch):
    with pytest.raises(pf.PanelformError, match="600 columns"):
        pf.fit("y ~ bs(x, df=600)", small_panel(50, 10))
    monkeypatch.setattr(limits, "memory_left", lambda: 2**28)
    with pytest.raises(pf.DataError, match=r"from factor\(id\).*GiB.*after the bar"):
        pf.fit("y ~ x + factor(id)", small_panel(2000, 10))


def test_designs_on_one_table_absorb_a_common_column_once(monkeypatch):
    table, widths, remove = Table(small_panel()), [], Absorber._remove
    table.shared_work = {}
    monkeypatch.setattr(
        Absorber, "_remove", lambda a, *x: widths.append(x[0].shape[1]) or remove(a, *x)
    )
    calls = [("x + z", None), ("z + v + x", None), ("x", "w")]
    for terms, weights in calls:
        design = build_design(parse(f"y ~ {terms} | id + t"), Source(table), weights=weights)
        absorber, values = design.absorber(), design.regressors.values
        found = absorber.residualize(values)
        assert absorber.factors == design.effects
        np.testing.assert_allclose(found, pickle.loads(pickle.dumps(absorber)).residualize(values))
    assert widths == [2, 2, 1, 3, 1, 1]
