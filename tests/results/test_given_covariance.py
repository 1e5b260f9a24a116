import numpy as np
import pandas as pd
import pytest

import panelform as pf


@pytest.fixture(scope="module")
def fit():
    return pf.fit("inv ~ value + capital", "grunfeld")


def test_a_matrix_is_read_by_name_or_by_position(fit):
    robust = fit.with_vcov("HC3")
    shuffled = robust.cov_params().iloc[::-1, [1, 0, 2]].rename({"Intercept": "(Intercept)"})
    for matrix in (shuffled, robust.cov_params().to_numpy(), robust.cov_params().values.tolist()):
        given = fit.with_vcov(matrix)
        pd.testing.assert_frame_equal(given.tidy(), robust.tidy())
        assert given.fvalue == pytest.approx(robust.fvalue)
        assert "from a given matrix" in str(given)
    assert given.with_vcov("classical").bse.equals(fit.bse)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(2), "3 by 3"),
        (np.ones(3), "numpy.diag"),
        (pd.DataFrame(np.eye(3), list("abc"), list("abc")), "named Intercept, value, capital"),
        (np.triu(np.ones((3, 3))), "symmetric"),
        (-np.eye(3), "positive diagonal"),
        (np.full((3, 3), np.nan), "finite"),
    ],
)
def test_a_bad_matrix_is_refused(fit, matrix, message):
    with pytest.raises(pf.ModelError, match=message):
        fit.with_vcov(matrix)


def test_an_indefinite_matrix_says_so(fit):
    with pytest.warns(pf.PanelformWarning, match="not positive semidefinite"):
        fit.with_vcov(2 * np.ones((3, 3)) - np.eye(3))
