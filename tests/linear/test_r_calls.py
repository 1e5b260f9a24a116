"""The R call that `explain` shows repeats the fit, or says what differs.

benchmarks/linear/r_calls.py runs such calls in R.
"""

import pytest
from linear_cases import FULL, PANELS

import panelform as pf

SINGLETON = FULL.query("id != 3 or t == 1").assign(lat=FULL.id, lon=0)


def r_call(formula, data=FULL, **options):
    return pf.explain(formula, data, index=("id", "t"), **options).plan.r_call


@pytest.mark.parametrize(
    ("formula", "options", "expected"),
    [
        ("y ~ x1 | id", {"vcov": "~id"}, 'vcov = ~id, fixef.rm = "none")'),
        ("y ~ x1 | id", {"singletons": "drop"}, 'fixef.rm = "singleton")'),
        ("y ~ x1 | t", {"vcov": "HC0"}, "ssc(adj = FALSE, cluster.adj = FALSE))"),
        ("y ~ x1 | t", {"vcov": "~id + t", "ssc": "stata"}, 'cluster.df = "conventional"'),
        ("y ~ x1 | t", {"vcov": pf.NeweyWest(2)}, "library(fixest); feols(y ~ x1 | t, data, vcov"),
        ("y ~ x1 | t", {"vcov": pf.Conley("lat", "lon", 90)}, '"spherical") ~ lat + lon'),
        ("y ~ x1 | t", {"subset": "t > 2", "weights": "w"}, "weights = ~w, subset = ~t > 2)"),
        ("y ~ lag(x1) | t", {"vcov": "cluster"}, "y ~ l(x1) | t, data, panel.id = ~id + t"),
        ("y ~ x1 | id[t]", {"vcov": "cluster"}, "feols(y ~ x1 | id[t], data"),
        ("y ~ x1 | fd", {"subset": "t > 2"}, "subset(data, subset = t > 2)"),
        ("y ~ x1 | id", {"vcov": "cluster", "ssc": "plm"}, "vcov = function(m) vcovHC(m))"),
    ],
)
def test_the_call_has_the_sample_the_weights_and_the_errors(formula, options, expected):
    text = r_call(formula, SINGLETON, **options)
    assert expected in text
    assert "#" not in text


@pytest.mark.parametrize(
    ("formula", "options", "expected"),
    [
        ("y ~ x1 | id", {"vcov": "CR2"}, "not the fit's CR2 errors"),
        ("y ~ x1 | id + state^t", {}, "redundant effects"),
        ("y ~ x1 | re", {"vcov": "cluster"}, "other small-sample factors"),
        ("y ~ x1 | re", {"effect": "twoways"}, "two random effects are wrong"),
        ("y ~ x1 | id", {"vcov": "driscoll_kraay", "subset": "t != 5"}, "other periods"),
        ("y ~ lag(x1) | id", {"subset": "t > 3"}, "leaves out the subset"),
        ("y ~ lag(x1) | id", {"periods": "rows"}, "other periods"),
    ],
)
def test_or_says_what_differs(formula, options, expected):
    assert expected in r_call(formula, PANELS["holed"], **options).partition("# nearest only:")[2]
