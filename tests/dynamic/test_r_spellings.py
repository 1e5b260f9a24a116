"""What the R names warn of and refuse. Their numbers are in test_against_plm.py."""

import pickle

import pytest
from dynamic_cases import dynamic_panel, panel

import panelform as pf
from panelform.compat import plm

DATA = dynamic_panel(100, 6)
LONG = dynamic_panel(12, 25, holes=0.05)
DYNAMIC = "y ~ lag(y) + x | lag(y, 2:99)"
HT = {"model": "random", "random_method": "ht"}


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: plm.mtest(plm.pgmm(DYNAMIC, DATA)), "not scaled"),
        (lambda: plm.mtest(plm.pgmm(DYNAMIC, DATA, model="two"), 2, plm.vcovHC), "Pass the matrix"),
        (lambda: plm.pgmm(DYNAMIC + " + lag(x, 3:4)", DATA), "lag 2 of x instruments"),
        (lambda: plm.pgmm(DYNAMIC + " + lag(x, 1:2)", DATA, transformation="ld"), "for lag 0"),
        (lambda: plm.pgmm(DYNAMIC, DATA, effect="ind", transformation="ld"), "no intercept"),
        (lambda: plm.pggls("y ~ x", DATA[1:]), "demeaned over different rows"),
        (lambda: plm.pggls("inv ~ value", panel("grunfeld")), "singular"),
        (lambda: plm.pcce("y ~ x", LONG, model="p"), "times too large"),
        (lambda: plm.pmg("y ~ x", LONG, trend=True), "ignores holes"),
        (lambda: plm.pgrangertest("y ~ x", LONG), "across the holes"),
        (
            lambda: plm.plm("y ~ x + z | z | x", DATA[1:], inst_method="baltagi", **HT),
            "all the periods",
        ),
    ],
)
def test_plms_faults_are_warned_of(call, words):
    with pytest.warns(pf.PanelformWarning, match=words):
        call()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: plm.pgmm("y ~ lag(y) + x", DATA), "after a bar"),
        (lambda: plm.pgmm(DYNAMIC, DATA, collapse=[True, False]), "collapse="),
        (lambda: plm.sargan(plm.pmg("y ~ x", LONG)), "needs a fit of pgmm"),
        (lambda: plm.pmg("y ~ x | z", LONG), "no instruments"),
        (lambda: plm.plm("y ~ x + z | z", DATA, **HT), "inst_method='baltagi'"),
        (lambda: plm.purtest("y ~ x", LONG), "y ~ trend"),
        (lambda: plm.purtest("y ~ 0", LONG, test="ips"), "exo="),
    ],
)
def test_refusals(call, words):
    with pytest.raises(pf.PanelformError, match=words):
        call()


def test_coefficients_keep_rs_order_and_update_speaks_r():
    fit = plm.pgmm("y ~ lag(y) + z + x | lag(y, 2:3) + lag(x, 1:2)", DATA, collapse={"x": True})
    assert fit.names == ("lag(y)", "z", "x", "3", "4", "5", "6")
    again = pickle.loads(pickle.dumps(fit)).update(". ~ . - z", effect="individual")
    assert (again.names, again.n_instruments) == (("lag(y)", "x"), 9)


def test_a_list_of_collapse_flags_follows_the_alphabet_as_in_r():
    formula = "y ~ lag(y) + x | lag(y, 2:4) + lag(x, 2:3)"
    with pytest.warns(pf.PanelformWarning, match="follows the alphabet"):
        listed = plm.pgmm(formula, DATA, collapse=[False, True])
    assert listed.params.equals(plm.pgmm(formula, DATA, collapse={"y": True}).params)


def test_purtest_reads_a_table_a_column_and_a_formula_alike():
    frame, settings = panel("grunfeld"), {"pmax": 4, "test": "madwu"}
    wanted = plm.purtest("inv ~ 1", frame, **settings).statistic
    for form in (
        frame.pivot(index="year", columns="firm", values="inv"),
        plm.pdata_frame(frame).inv,
    ):
        assert plm.purtest(form, exo="intercept", **settings).statistic == pytest.approx(wanted)
