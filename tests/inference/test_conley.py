"""Conley's errors against fixest and against all pairs."""

import numpy as np
import pandas as pd
import pytest
from linear_cases import APPLIED, PANELS, close, fit, same_table

import panelform as pf

FITS = {
    "pooled": ("y ~ x1 + x2", {}),
    "within": ("y ~ x1 + x2 | id + t", {"weights": "w"}),
    "iv": ("y ~ [d1 ~ z1 + z2] + x1 | id", {}),
}


def placed(panel):
    return panel.assign(lat=48 + panel.id * 37 % 23 / 4, lon=5 + panel.id * 53 % 19 / 3)


@pytest.mark.parametrize("panel", PANELS)
@pytest.mark.parametrize("distance", ["spherical", "triangular"])
def test_conley_equals_fixest(panel, distance):
    errors = pf.Conley("lat", "lon", 90, distance=distance)
    for name, (formula, options) in FITS.items():
        result = fit(formula, placed(PANELS[panel]), vcov=errors, **options)
        same_table(result, APPLIED[panel]["conley"][name][distance], name)


@pytest.mark.parametrize("seed", range(6))
def test_the_tree_finds_every_pair_across_poles_and_the_date_line(seed):
    rng, n = np.random.default_rng(seed), 500
    lat = rng.uniform(*[(-90, 90), (75, 90), (-10, 10)][seed % 3], n)
    lon = rng.uniform(*[(-180, 180), (0, 360), (165, 195)][seed % 3], n)
    rows = rng.integers(n, size=700)  # some places have several rows
    data = pd.DataFrame({"lat": lat[rows], "lon": lon[rows]})
    data[["y", "x", "w"]] = rng.uniform(1, 2, size=(700, 3))
    cutoff, kernel = [1500, 200, 150][seed % 3], ["uniform", "bartlett"][seed % 2]
    errors = pf.Conley("lat", "lon", cutoff, kernel)
    result = pf.fit("y ~ x", data, vcov=errors, weights="w", ssc="none")

    north, east = np.radians(data[["lat", "lon"]].to_numpy().T)
    half = np.sin((north - north[:, None]) / 2) ** 2
    half += np.outer(np.cos(north), np.cos(north)) * np.sin((east - east[:, None]) / 2) ** 2
    km = 2 * 6376 * np.arcsin(np.sqrt(half.clip(max=1)))
    weights = km <= cutoff if kernel == "uniform" else (1 - km / cutoff).clip(0)
    x = np.column_stack([np.ones(700), data.x])
    influence = np.linalg.solve(
        x.T * data.w.to_numpy() @ x, x.T * (data.w * result.resid).to_numpy()
    )
    close(result.cov_params(), influence @ weights @ influence.T)


def test_a_tiny_cutoff_clusters_by_place():
    for effects in ("id + t", "fd", "re", "between"):
        result = fit(f"y ~ x1 | {effects}", placed(PANELS["holed"]), ssc="none")
        close(result.with_vcov(pf.Conley("lat", "lon", 0.001)).bse, result.with_vcov("cluster").bse)


def test_rows_without_coordinates_are_dropped_and_counted():
    data = placed(PANELS["holed"])
    data.loc[data.id == 3, "lat"] = np.nan
    result = fit("y ~ x1 | id", data, vcov=pf.Conley("lat", "lon", 100))
    assert sum(result.dropped_rows.values()) == (data.id == 3).sum()


@pytest.mark.parametrize(
    ("change", "cutoff", "message"),
    [
        ({"lat": 91.0}, 100, "latitude must lie between -90 and 90"),
        ({"lon": 500_000.0}, 100, "longitude must lie between"),
        ({"lat": "48N"}, 100, "number of degrees"),
        ({}, 5000, "more than the cutoff apart"),
        ({}, 0, "positive number"),
        ({}, "100km", "positive number"),
    ],
)
def test_bad_places_are_refused(change, cutoff, message):
    data = placed(PANELS["holed"]).assign(**change)
    with pytest.raises(pf.PanelformError, match=message):
        fit("y ~ x1 | id", data, vcov=pf.Conley("lat", "lon", cutoff))


def test_a_wide_cutoff_is_noted():
    result = fit(
        "y ~ x1 | id", placed(PANELS["holed"]), vcov=pf.Conley("lat", "lon", 300, "bartlett")
    )
    assert any("few are independent" in note for note in result.notes)


def test_a_model_without_conley_errors_says_so():
    firms = pf.datasets.load("grunfeld").eval("lat = 40 + firm / 2").eval("lon = firm % 3")
    errors = pf.Conley("lat", "lon", cutoff=100)
    with pytest.raises(pf.ModelError, match="no Conley errors"):
        pf.fit("inv ~ value + capital + lon | re", firms, "hausman_taylor", vcov=errors)


def test_too_many_pairs_are_refused(monkeypatch):
    monkeypatch.setattr("panelform.inference.conley._MOST_PAIRS", 1000)
    rows = pf.datasets.load("produc").assign(lat=lambda d: d.index / 100, lon=0.0)
    with pytest.raises(pf.DataError, match="pairs of places"):
        pf.fit("gsp ~ emp", rows, vcov=pf.Conley("lat", "lon", cutoff=100))
