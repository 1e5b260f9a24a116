"""The one policy for resampling, whatever the model.

- A draw takes whole clusters with replacement, within strata if there are any.
- Each draw has its own seed, spawned from the call's, so workers change no number.
- A draw that cannot be fitted is left out and noted. With under a quarter left, the fit is refused.
- Tests have one degree of freedom less than the clusters or placebos that they learn from.
- Long runs show progress, as `parallel_map` decides.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from panelform.errors import ModelError, PanelformError, warn
from panelform.parallel import parallel_map, spawn_seeds

_LEAST_USABLE_SHARE = 0.25


class Draws(NamedTuple):
    estimates: np.ndarray  # a row for each draw that could be fitted
    notes: tuple[str, ...]


def draw_clusters(n_clusters: int, rng: np.random.Generator) -> np.ndarray:
    """The numbers of the clusters in one draw."""
    return rng.integers(n_clusters, size=n_clusters)


def draw_within_strata(strata: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """One draw that takes from each stratum as many clusters as it has."""
    return np.concatenate([s[draw_clusters(len(s), rng)] for s in strata if len(s)])


def placebo_sets(
    controls: np.ndarray, size: int, most: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Every way to put `size` controls in the treated clusters' places, or `most` at random."""
    if math.perm(len(controls), size) <= most:
        return [np.array(chosen) for chosen in permutations(controls, size)]
    # Dealing from shuffled decks uses the controls about equally often.
    sets: list[np.ndarray] = []
    while len(sets) < most:
        sets += list(rng.permutation(controls)[: len(controls) // size * size].reshape(-1, size))
    return sets[:most]


def degrees_of_freedom(n_clusters: int) -> int:
    return max(n_clusters - 1, 1)


def run_draws(
    estimate: Callable[[Any, int], np.ndarray],
    shared: Any,
    n_draws: int,
    seed: int,
    *,
    way_out: str,
    stream: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Draws:
    """`estimate(shared, seed)` for each draw. It raises a PanelformError if the draw has no fit.

    `stream` keeps these seeds apart from other uses of `seed`, such as folds.
    """
    seeds = spawn_seeds(seed, n_draws, stream)
    found = parallel_map(
        _attempt, (estimate, shared), seeds, n_jobs=n_jobs, progress=progress, label="bootstrap"
    )
    failures = [outcome for outcome in found if isinstance(outcome, str)]
    usable = [outcome for outcome in found if not isinstance(outcome, str)]
    cause = failures[0] if failures else ""
    return Draws(np.array(usable), failure_notes(len(usable), n_draws, cause, way_out))


def failure_notes(
    n_usable: int, n_draws: int, cause: str, way_out: str | None = None
) -> tuple[str, ...]:
    """Warn of draws that failed for `cause`, a sentence.

    Too many are refused, with the `way_out`. A model that has no other errors to offer gives
    none, and keeps its estimate.
    """
    if n_usable == n_draws:
        return ()
    failed = f"{n_draws - n_usable} of {n_draws} bootstrap draws could not be fitted"
    if way_out is not None and n_usable < max(_LEAST_USABLE_SHARE * n_draws, 2):
        raise ModelError(f"{failed}. {cause} {way_out}")
    return (warn(f"{failed} and were left out, so the errors may be too small. {cause}"),)


def _attempt(work: tuple[Callable[[Any, int], np.ndarray], Any], seed: int) -> np.ndarray | str:
    estimate, shared = work
    try:
        return estimate(shared, seed)
    except PanelformError as error:
        return str(error)
