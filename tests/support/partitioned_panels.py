"""A messy panel, and the comparison of a fit on a Dask frame with the same fit in memory."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
from pandas.testing import assert_frame_equal, assert_series_equal

import panelform as pf


def messy_panel(n_units=45, seed=0):
    """With holes, missing values, movers between firms and a level that occurs in one year."""
    rng = np.random.default_rng(seed)
    unit, year = np.repeat(np.arange(n_units), 6), np.tile(np.arange(2001, 2007), n_units)
    frame = pd.DataFrame({"id": unit, "year": year, "state": unit % 9})
    frame["firm"] = np.where(
        rng.random(len(frame)) < 0.3, rng.integers(0, 12, len(frame)), unit % 12
    )
    frame["g"] = rng.choice(["b", "c", "d"], len(frame))
    frame.loc[(year == 2004) & (unit < 7), "g"] = "a"
    frame[["x", "z", "z2", "e"]] = rng.normal(size=(len(frame), 4))
    frame["w"], frame["fixed"] = rng.uniform(0.5, 2, len(frame)), rng.normal(size=n_units)[unit]
    frame["d"] = frame.z + frame.z2 + frame.e + frame.fixed
    frame["y"] = frame.x + frame.d + frame.e + year % 3 + rng.normal(size=len(frame))
    for name in ("x", "y", "w", "g"):
        frame.loc[rng.random(len(frame)) < 0.02, name] = np.nan
    return frame[rng.random(len(frame)) < 0.92]


def from_parts(parts):
    return dd.from_map(
        lambda k: parts[k], range(len(parts)), meta=parts[0].iloc[:0], enforce_metadata=False
    )


def by_year(frame):
    return from_parts([rows for _, rows in frame.groupby("year")])


def fit_and_warnings(*arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as raised:
        return pf.fit(*arguments, **options), sorted(str(entry.message) for entry in raised)


def assert_same_fit(formula, frame, partitioned, **options):
    expected, expected_warnings = fit_and_warnings(formula, frame, **options)
    result, result_warnings = fit_and_warnings(formula, partitioned, **options)
    assert_series_equal(result.params, expected.params, rtol=1e-8, atol=1e-10)
    assert_frame_equal(result.cov_params(), expected.cov_params(), rtol=1e-8, atol=1e-12)
    for name in ("nobs", "df_resid", "dropped_rows", "dropped_terms", "title"):
        assert getattr(result, name) == getattr(expected, name), name
    assert result.covariance.description == expected.covariance.description
    assert result_warnings == expected_warnings
    return result, expected
