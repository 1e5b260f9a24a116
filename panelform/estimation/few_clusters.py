"""How many clusters an estimate really rests on, and when that is too few for a sandwich."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from panelform.inference.distributions import critical_value, two_sided_pvalue
from panelform.learn import Transform
from panelform.panel import Factor

_WORST_SIZE = 0.10  # of a 5% test
_FEWEST_FOR_ANY_TEST = 4.0


def changes_inside_units(values: np.ndarray, transform: Transform) -> np.ndarray:
    """For each transformed row and column, whether anything is left without the unit's level."""
    return np.abs(transform.plain.apply(values)) > 1e-12 * np.abs(values).max(axis=0)


def effective_clusters(
    columns: np.ndarray, weights: np.ndarray | None, clusters: Sequence[Factor], changes: np.ndarray
) -> np.ndarray:
    """For each column, one over the sum of the clusters' squared shares of its variation.

    `columns` hold the variation that identifies each coefficient. Equal shares give the number of
    clusters, as in Carter, Schnepel and Steigerwald (2017). A learner's noise spreads over all
    clusters, so only those with `changes` can count. The fewest over `clusters` is returned.
    """
    found = []
    for cluster in clusters:
        parts = cluster.sums(np.square(columns / np.abs(columns).max(axis=0)), weights)
        changing = np.count_nonzero(cluster.sums(changes), axis=0)
        found.append(np.minimum(parts.sum(axis=0) ** 2 / np.square(parts).sum(axis=0), changing))
    return np.min(found, axis=0)


def implied_size(effective: np.ndarray, factor: np.ndarray | float, df: object) -> np.ndarray:
    """About how often a 5% test rejects a true value, if it multiplies the sandwich by `factor`.

    With G effective clusters the sandwich is too small by (G - 1) / G, and has G - 1 degrees of
    freedom.
    """
    free = np.maximum(effective - 1, 1e-3)
    return two_sided_pvalue(critical_value(0.05, df) * np.sqrt(factor * free / effective), free)


def few_cluster_notes(
    names: Sequence[str], effective: np.ndarray, size: np.ndarray, what: str, way_out: str
) -> list[str]:
    """A note for the term that rests on the fewest clusters, if any term's test is unreliable."""
    unreliable = (effective < _FEWEST_FOR_ANY_TEST) | (size > _WORST_SIZE)
    if not unreliable.any():
        return []
    worst = int(np.where(unreliable, effective, np.inf).argmin())
    if effective[worst] < _FEWEST_FOR_ANY_TEST:
        way_out = (
            "No clustered error is reliable then. For a policy that few units adopt, see "
            'model="trop".'
        )
    return [
        f"Too few clusters for the standard error of {names[worst]}: {what} is concentrated in "
        f"the equivalent of {effective[worst]:.1f} clusters, so tests can reject a true value far "
        f"too often. {way_out}"
    ]
