"""coding="R" beyond the fits that tests/reference/scripts/models.R holds against R."""

import numpy as np
import pandas as pd
import pytest

import panelform as pf


@pytest.fixture(scope="module")
def firms():
    data = pf.datasets.load("grunfeld")
    kind = np.array(["non-OECD", "OECD"])[data.firm % 2]
    return data.assign(kind=kind, when=pd.to_datetime(data.year.astype(str), format="%Y"))


def test_the_base_level_is_first_in_the_alphabet(firms):
    assert "kind[T.non-OECD]" in pf.fit("inv ~ kind", firms).params
    assert "kind[T.OECD]" in pf.fit("inv ~ kind", firms, coding="R").params


def test_new_rows_get_the_fits_columns(firms):
    fit = pf.fit("inv ~ when + value:kind:factor(year > 1945)", firms, coding="R")
    np.testing.assert_allclose(fit.predict(firms.iloc[25:35]), fit.fittedvalues.iloc[25:35])
    assert "when" in fit.update(". ~ when").params


def test_a_vector_is_matched_by_place(firms):
    vector = firms.value[::-1]
    fit = pf.fit("inv ~ v", firms, context={"v": vector}, coding="R")
    np.testing.assert_allclose(fit.params, pf.fit("inv ~ v", firms.assign(v=vector.values)).params)


def test_only_a_binary_model_takes_labels_as_its_outcome(firms):
    assert pf.fit("kind ~ value", firms, "logit", coding="R").nobs == 200
    with pytest.raises(pf.DataError, match="must be numeric"):
        pf.fit("kind ~ value", firms, coding="R")


def test_an_unknown_coding_is_refused(firms):
    with pytest.raises(pf.ModelError, match="coding"):
        pf.fit("inv ~ value", firms, coding="r")
