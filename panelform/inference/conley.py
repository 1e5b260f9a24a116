"""Errors that are correlated between nearby places (Conley 1999)."""

from __future__ import annotations

import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from panelform.errors import DataError, ModelError, check_choice
from panelform.inference.vcov import Vcov
from panelform.panel import Factor

# fixest's figures, so that the same pairs of places fall within a cutoff.
_EARTH_RADIUS = 6376.0  # km
_KM_A_DEGREE = 111.0  # of the flat approximation
_LEAF_PLACES = 96
_BLOCK_PLACES = 2048
_MOST_PAIRS = 20_000_000_000


@dataclass(frozen=True)
class Conley(Vcov):
    """Errors correlated in any way between rows within `cutoff` kilometres, in any two periods.

    Parameters
    ----------
    lat, lon : str
        The columns with each row's latitude and longitude, in degrees.
    cutoff : float
        The distance in kilometres beyond which errors are uncorrelated.
    kernel : {"uniform", "bartlett"}
        Whether every pair within the cutoff counts fully, or with a weight that falls linearly
        to zero at the cutoff.
    distance : {"spherical", "triangular"}
        The great-circle distance, or the flat approximation that is fixest's default.

    References
    ----------
    Conley (1999), GMM estimation with cross sectional dependence, Journal of Econometrics 92.

    Examples
    --------
    >>> import panelform as pf
    >>> firms = pf.datasets.load("grunfeld").eval("lat = 40 + firm / 2").assign(lon=-80.0)
    >>> errors = pf.Conley("lat", "lon", cutoff=100)
    >>> pf.fit("inv ~ value + capital | firm", firms, vcov=errors).bse.round(3).to_dict()
    {'value': 0.013, 'capital': 0.052}
    """

    name = "conley"
    lat: str
    lon: str
    cutoff: float
    kernel: str = "uniform"
    distance: str = "spherical"

    def __post_init__(self) -> None:
        lat, lon, cutoff = self.lat, self.lon, self.cutoff
        if not (isinstance(lat, str) and isinstance(lon, str)) or lat == lon:
            raise ModelError(
                "Conley() takes the names of two columns, latitude and then longitude, as in "
                'pf.Conley("lat", "lon", cutoff=100).'
            )
        is_number = isinstance(cutoff, numbers.Real) and not isinstance(cutoff, bool)
        if not is_number or not 0 < cutoff < np.inf:
            raise ModelError(f"cutoff= must be a positive number of km; received {cutoff!r}.")
        check_choice("kernel", self.kernel, ("uniform", "bartlett"))
        check_choice("distance", self.distance, ("spherical", "triangular"))

    @property
    def columns(self) -> tuple[str, ...]:
        return self.lat, self.lon


@dataclass(frozen=True, eq=False)
class Places:
    """Which place each row is at, and each place's coordinates in radians."""

    of_row: Factor
    lat: np.ndarray
    lon: np.ndarray

    @classmethod
    def at(cls, lat: Factor, lon: Factor) -> Places:
        degrees = _degrees(lat, "latitude", -90, 90), _degrees(lon, "longitude", -180, 360)
        of_row = Factor.from_codes("place", lat.codes * lon.n_levels + lon.codes)
        north, east = (
            np.radians(values[of_row.first(factor.codes)])
            for values, factor in zip(degrees, (lat, lon), strict=True)
        )
        return cls(of_row, north, east)


def spatial_meat(sums: np.ndarray, places: Places, rule: Conley) -> tuple[np.ndarray, float]:
    """The sum over pairs of places of kernel(distance) s_i s_j', for a row of `sums` a place.

    Also returns the mean share of the places within the cutoff of one. A k-d tree gives each leaf
    of nearby places its candidates, so the work follows the pairs that are near, not all pairs.
    """
    from scipy.spatial import cKDTree

    lat, lon = places.lat, places.lon
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    tree = cKDTree(points, leafsize=_LEAF_PLACES)
    margin = 1.0 if rule.distance == "spherical" else 1.05  # for the flat approximation's error
    reach = 2 * np.sin(min(margin * rule.cutoff / _EARTH_RADIUS, np.pi) / 2)  # as a chord
    if len(points) ** 2 > _MOST_PAIRS:
        some = points[:: len(points) // 200]
        _check_pairs(len(points) * tree.query_ball_point(some, reach, return_length=True).mean())
    meat, n_pairs = np.zeros((sums.shape[1], sums.shape[1])), 0
    for leaf in _leaves(tree.tree):
        centre = points[leaf].mean(axis=0)
        radius = np.linalg.norm(points[leaf] - centre, axis=1).max()
        found = tree.query_ball_point(centre, (radius + reach) * (1 + 1e-9), return_sorted=False)
        for near in np.array_split(np.array(found), 1 + len(found) // _BLOCK_PLACES):
            if rule.distance == "spherical":
                weights = _spherical_weights(points[leaf], points[near], reach, rule)
            else:
                weights = _kernel(_flat_km(places, leaf, near), rule)
            meat += sums[leaf].T @ (weights @ sums[near])
            n_pairs += int(np.count_nonzero(weights))
    return meat, n_pairs / len(points) ** 2


def _check_pairs(n_pairs: float) -> None:
    if n_pairs > _MOST_PAIRS:
        raise DataError(
            f"Conley errors would add up about {n_pairs:.1e} pairs of places, and the limit is "
            f"{_MOST_PAIRS:.0e}. Lower cutoff=, or round the coordinates so that rows share places."
        )


def _spherical_weights(
    points: np.ndarray, others: np.ndarray, reach: float, rule: Conley
) -> np.ndarray:
    from scipy.spatial.distance import cdist

    squared_chords = cdist(points, others, "sqeuclidean")
    if rule.kernel == "uniform":
        return (squared_chords <= reach**2 * (1 + 1e-12)).astype(float)
    return _kernel(2 * _EARTH_RADIUS * np.arcsin(np.minimum(np.sqrt(squared_chords) / 2, 1)), rule)


def _flat_km(places: Places, some: np.ndarray, others: np.ndarray) -> np.ndarray:
    lat, other_lat = places.lat[some, None], places.lat[others]
    east = (places.lon[some, None] - places.lon[others] + np.pi) % (2 * np.pi) - np.pi
    angles = np.hypot(lat - other_lat, east * np.cos((lat + other_lat) / 2))
    return _KM_A_DEGREE * np.degrees(angles)


def _kernel(km: np.ndarray, rule: Conley) -> np.ndarray:
    if rule.kernel == "uniform":
        return (km <= rule.cutoff).astype(float)
    return np.maximum(1 - km / rule.cutoff, 0)


def _leaves(node: Any) -> Iterator[np.ndarray]:
    if node.lesser is None:
        yield node.indices
    else:
        yield from _leaves(node.lesser)
        yield from _leaves(node.greater)


def _degrees(column: Factor, role: str, low: int, high: int) -> np.ndarray:
    try:
        values = np.asarray(column.levels, dtype=float)
    except (TypeError, ValueError):
        raise DataError(
            f"Conley() needs the {role} as a number of degrees, but {column.name} holds values "
            f"such as {column.levels[-1]!r}. Convert it to numbers."
        ) from None
    outside = values[~((low <= values) & (values <= high))]
    if len(outside):
        raise DataError(
            f"The {role} must lie between {low} and {high} degrees, but {column.name} has "
            f"{outside[0]:g}. Conley() takes the latitude first and the longitude second; convert "
            "projected coordinates to degrees."
        )
    return values
