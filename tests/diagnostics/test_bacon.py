"""Goodman-Bacon's decomposition, and explain's note on a staggered treatment."""

import numpy as np
import pytest
from did_panels import FROM_PEERS, LINE, NEVER, staggered

import panelform as pf
from panelform.diagnostics import bacon
from panelform.treatment.staggered import staggered_notes


def test_castle_equals_diff_diff():
    table = bacon(pf.fit("l_homicide ~ post | sid + year", "castle")).table
    found = table.sort_values("estimate")[["estimate", "weight"]]
    np.testing.assert_allclose(found, FROM_PEERS["bacon"], atol=1e-7)


@pytest.mark.parametrize("starts", [(3, 6, NEVER), (2, 5, 9), (1, 4, 7), (1, 4, 9, NEVER)])
@pytest.mark.parametrize("terms", ["d", "d + x"])
@pytest.mark.parametrize("weights", [None, "size"])
def test_the_pieces_add_up(starts, terms, weights):
    data = staggered(starts, (4, 9, 6, 7)[: len(starts)], 9).eval("size = 1 + id % 5")
    result = pf.fit(f"y ~ {terms} | id + t", data, weights=weights)
    table = bacon(result).table
    assert table["weight"].min() > 0
    assert table["weight"].sum() == pytest.approx(1)
    assert table["weight"] @ table["estimate"] == pytest.approx(result.params["d"])


def test_each_piece_is_its_own_two_way_fit():
    data = staggered((1, 4, 6, NEVER))
    for piece in bacon(pf.fit(LINE, data)).table.itertuples():
        control = {"never": NEVER, "always": 1}.get(piece.control, piece.control)
        window = data.t < control if control > piece.treated else data.t >= control
        rows = data[data.g.isin([piece.treated, control]) & window]
        assert piece.estimate == pytest.approx(pf.fit(LINE, rows).params["d"])


def test_periods_may_be_text_that_is_not_in_alphabetical_order():
    data = staggered()
    found = bacon(pf.fit(LINE, data.assign(t=(data.t + 5).map("w{}".format)))).table
    np.testing.assert_allclose(found["estimate"], bacon(pf.fit(LINE, data)).table["estimate"])


def test_negative_weights_of_the_smallest_example():
    """Two units adopt in periods 2 and 3, and their three cells weigh 1, -1/2 and 1/2."""
    found = bacon(pf.fit(LINE, staggered((2, 3), size=1, n_periods=3)))
    assert (found.negative_share, found.negative_weight) == pytest.approx((1 / 3, -0.5))
    assert "33.3%" in repr(found)
    assert len(found.plot().collections) == 2


@pytest.mark.parametrize(
    ("formula", "change", "weights", "message"),
    [
        (LINE, lambda rows: rows.drop(index=9), None, "balanced panel only"),
        (LINE, lambda rows: rows.assign(d=rows.d * (rows.t != 7)), None, "absorbing"),
        (LINE, lambda rows: rows, "w", "constant within each id"),
        ("y ~ x + d | id + t", lambda rows: rows, None, "0/1 treatment"),
        ("y ~ d | id", lambda rows: rows, None, "unit and period effects"),
        ("y ~ d | re", lambda rows: rows, None, "within fit"),
    ],
)
def test_refusals(formula, change, weights, message):
    result = pf.fit(formula, change(staggered()), weights=weights)
    with pytest.raises(pf.PanelformError, match=message):
        bacon(result)


def test_only_a_staggered_treatment_under_both_effects_is_noted():
    def notes(formula, data):
        return staggered_notes(pf.fit(formula, data).design)

    data, block = staggered(), staggered((4, NEVER))
    assert "adopt in 2 different periods" in notes("y ~ x + d | id + region^t", data)[0]
    assert not notes("y ~ d | id", data)
    assert not notes(LINE, data.assign(d=data.d * (data.t != 7)))
    assert not notes(LINE, block)
    assert not notes(LINE, block.drop(index=3))
