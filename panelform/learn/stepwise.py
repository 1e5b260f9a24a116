"""Choose columns by adding, dropping and swapping, on a Gram matrix."""

from __future__ import annotations

import numpy as np

_COLLINEAR = 2e-4  # share of a column left after the chosen ones; the Gram is single precision


def stepwise(
    gram: np.ndarray, cross: np.ndarray, penalties: np.ndarray, start: int, most: int
) -> np.ndarray:
    """The columns that locally minimise the residual sum of squares plus their penalties.

    Columns have length one, `cross` holds their products with each target, and the search starts
    from the first `start` columns.
    """
    size = len(gram)
    table = np.hstack([gram, cross]).astype(float)
    chosen = np.zeros(size, dtype=bool)
    for column in range(start):
        if table[column, column] > _COLLINEAR / 2:
            _sweep(table, chosen, column)
    for _ in range(3 * most):
        moves = _best_move(table, chosen, penalties, may_grow=chosen.sum() < most)
        if not moves:
            break
        for column in moves:
            _sweep(table, chosen, column)
    return np.flatnonzero(chosen)


def _best_move(
    table: np.ndarray, chosen: np.ndarray, penalties: np.ndarray, may_grow: bool
) -> list[int]:
    """The one or two columns whose change of status helps most; none if nothing helps."""
    pivots, slopes = table.diagonal(), table[:, len(table) :]
    inside, outside = np.flatnonzero(chosen), np.flatnonzero(~chosen & (pivots > _COLLINEAR))
    squares = np.einsum("ij,ij->i", slopes, slopes)
    adding = squares[outside] / pivots[outside] - penalties[outside]
    dropping = penalties[inside] - squares[inside] / pivots[inside]
    options: list[tuple[float, list[int]]] = [(0.3, [])]
    if len(inside):
        options.append((dropping.max(), [inside[dropping.argmax()]]))
    if len(outside) and may_grow:
        options.append((adding.max(), [outside[adding.argmax()]]))
    if len(inside) and len(outside):
        # The cost of dropping i once j is in, from i's updated coefficient and variance.
        links = table[inside][:, outside]
        ratios = links / pivots[outside]
        moved = squares[inside, None] + ratios * (
            ratios * squares[outside] - 2 * slopes[inside] @ slopes[outside].T
        )
        variances = pivots[inside, None] + links * ratios
        swapping = adding + penalties[inside, None] - moved / variances
        i, j = divmod(int(swapping.argmax()), len(outside))
        options.append((swapping[i, j], [outside[j], inside[i]]))
    return max(options, key=lambda option: option[0])[1]


def _sweep(table: np.ndarray, chosen: np.ndarray, column: int) -> None:
    """Goodnight's sweep, which moves a column into the regression or back out."""
    pivot = table[column, column]
    row, entries = table[column] / pivot, table[:, column].copy()
    table -= entries[:, None] * row
    table[column] = row
    table[:, column] = -entries / pivot
    table[column, column] = 1 / pivot
    chosen[column] = not chosen[column]
