"""Folds that hold whole units or clusters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import DataError, ModelError, check_count, counted, listing
from panelform.panel import Factor
from panelform.parallel import spawn_seeds

_FOLD_STREAM = 1


def choose_folds(
    unit: Factor,
    clusters: Sequence[Factor],
    folds: Any,
    n_folds: int,
    n_rep: int | str,
    seed: int,
    given: Mapping[str, Any],
) -> tuple[Factor, list[np.ndarray]]:
    """What folds keep whole (the coarsest cluster of whole units), and each repetition's folds.

    `given` holds the arguments that the user passed, which must agree with their `folds`.
    With n_rep="auto" only the first repetition is drawn.
    """
    whole = [cluster for cluster in clusters if unit.is_nested_in(cluster)]
    groups = min(whole, key=lambda cluster: cluster.n_levels, default=unit)
    if folds is None:
        return groups, draw_folds(groups, n_folds, 1 if n_rep == "auto" else int(n_rep), seed)
    found = read_folds(folds, unit, groups)
    for name, count in [("n_rep", len(found)), ("n_folds", int(found[0].max()) + 1)]:
        if given.get(name, count) not in (count, "auto"):
            raise ModelError(
                f"folds= implies {name}={count}, but the call has {name}={given[name]}. "
                f"Leave {name}= out; for several repetitions pass a list of folds."
            )
    return groups, found


def draw_folds(groups: Factor, n_folds: int, n_rep: int, seed: int) -> list[np.ndarray]:
    """For each repetition, every row's fold. Folds differ in size by at most one group."""
    check_count("n_folds", n_folds, 2)
    check_count("n_rep", n_rep, 1)
    if groups.n_levels < n_folds:
        raise DataError(
            f"Cross-fitting needs at least as many units (or clusters) as folds, but "
            f"{groups.name} has {counted(groups.n_levels, 'value')} for n_folds={n_folds}. "
            "Lower n_folds, or use more units."
        )
    generators = map(np.random.default_rng, spawn_seeds(seed, n_rep, _FOLD_STREAM))
    return [(rng.permutation(groups.n_levels) % n_folds)[groups.codes] for rng in generators]


def read_folds(folds: Any, unit: Factor, groups: Factor) -> list[np.ndarray]:
    """Every row's fold from the user's map of unit to fold, or from a list of them."""
    maps = list(folds) if isinstance(folds, list | tuple) and len(folds) else [folds]
    return [_read_one(entry, unit, groups) for entry in maps]


def _read_one(folds: Any, unit: Factor, groups: Factor) -> np.ndarray:
    if isinstance(folds, Mapping):
        folds = pd.Series(folds)
    if not isinstance(folds, pd.Series):
        raise ModelError(
            f"folds= must be a Series or dict from each {unit.name} to its fold, or a list of "
            f"them, one for each repetition; received {type(folds).__name__}. For a number of "
            "random folds use n_folds=."
        )
    folds = folds[~pd.MultiIndex.from_arrays([folds.index, folds]).duplicated()]
    if folds.index.has_duplicates:
        raise DataError(
            f"folds= must give each unit one fold, but gives several to {unit.name} "
            f"{listing(folds.index[folds.index.duplicated()].unique())}."
        )
    found = folds.reindex(unit.levels)
    if found.isna().any():
        missing = unit.levels[found.isna().to_numpy()]
        raise DataError(
            f"folds= must give every unit a fold, but misses {counted(len(missing), 'unit')}: "
            f"{unit.name} {listing(missing)}. Its index must hold the values of {unit.name}."
        )
    fold = Factor.from_values("fold", found).take(unit.codes)
    if fold.n_levels < 2:
        raise DataError("folds= puts every unit in one fold; cross-fitting needs at least two.")
    if not groups.is_nested_in(fold):
        raise DataError(
            f"folds= splits a cluster of {groups.name} between folds. Errors are clustered by "
            f"{groups.name}, so all units of one cluster must share a fold."
        )
    return fold.codes


def unit_splits(groups: np.ndarray, n_folds: int, seed: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Training and test rows in scikit-learn's form, with at most one fold for each group."""
    factor = Factor.from_codes("the training sample's units", groups)
    n_folds = max(min(n_folds, factor.n_levels), 2)
    (fold,) = draw_folds(factor, n_folds, 1, seed)
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(n_folds)]
