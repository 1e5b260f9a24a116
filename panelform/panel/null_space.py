"""The null space of a large sparse Gram matrix, found by solving for random vectors."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from panelform.errors import DataError

_ROUNDING = 1e-5  # a null direction keeps a part of size 1 of a random vector; others far less
_MOST_PROBES = 512


def null_basis(
    null_part: Callable[[np.ndarray], np.ndarray], labels: np.ndarray, live: np.ndarray
) -> Any:
    """Orthonormal sparse columns that span the null space of S among the `live` levels.

    `null_part` projects vectors on the null space. S is block diagonal with blocks `labels`, so
    one random vector probes every block, and a block is done once it has more probes than rank.
    """
    from scipy import sparse

    rng, levels = np.random.default_rng(0), np.flatnonzero(live)
    levels = levels[np.argsort(labels[levels], kind="stable")]
    blocks = np.split(levels, np.flatnonzero(np.diff(labels[levels])) + 1)
    probes = np.empty((len(labels), 0))
    while probes.shape[1] < _MOST_PROBES:
        drawn = rng.normal(size=(len(labels), max(probes.shape[1], 4)))
        probes = np.hstack([probes, null_part(drawn * live[:, None])])
        bases = [_column_space(probes[block]) for block in blocks]
        if all(basis.shape[1] < probes.shape[1] - 1 for basis in bases):
            stacked = sparse.coo_array(sparse.block_diag(bases))
            entries = (stacked.data, (levels[stacked.row], stacked.col))
            return sparse.csr_array(entries, shape=(len(labels), stacked.shape[1]))
    raise DataError(
        f"The effects and their slopes repeat one another in more than {_MOST_PROBES - 2} ways, "
        "so their degrees of freedom cannot be counted. Leave out those that others contain."
    )


def _column_space(matrix: np.ndarray) -> np.ndarray:
    vectors, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
    return vectors[:, sizes > _ROUNDING]
