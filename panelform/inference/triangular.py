"""Compress tall data to a small triangle with the same cross-products, and find its rank."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from panelform.errors import DataError

# What is left of a column counts as rounding error below this share of the column's size.
RANK_TOLERANCE = 1e-10
_CANCELLATION = 1e-3  # the tolerance on the columns that explain it, relative to its own
_PLAINLY_INDEPENDENT = 1e-4
_WELL_CONDITIONED = 1e-5  # the least eigenvalue at which cross-products keep 10 digits
_BLOCK_ROWS = 8192
_NARROW = 8


def column_norms(values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Each column's weighted length. Taken before a transform, it is `least_squares`' scale."""
    if weights is None:
        return np.sqrt(np.einsum("ij,ij->j", values, values))
    return np.sqrt(np.einsum("ij,ij,i->j", values, values, weights))


def triangle(blocks: Sequence[np.ndarray]) -> np.ndarray:
    """An upper-triangular R with R'R = A'A, where A is the blocks side by side.

    Cross-products are several times faster than QR but square the condition number, so they
    serve only well-conditioned data.
    """
    n_rows, width = len(blocks[0]), sum(block.shape[1] for block in blocks)
    step = max(_BLOCK_ROWS, 4 * width)
    starts = range(0, n_rows, step)

    def rows(start: int) -> np.ndarray:
        return np.vstack([block[start : start + step].T for block in blocks]).T

    gram = np.zeros((width, width))
    with np.errstate(over="ignore", invalid="ignore"):
        for start in starts:
            part = rows(start)
            gram += _narrow_gram(part) if width <= _NARROW and len(part) == step else part.T @ part
    if not np.isfinite(gram).all():
        raise DataError(
            "A column is too large to square in double precision (beyond about 1e150), or is "
            "not finite. Rescale it."
        )
    norms = np.sqrt(gram.diagonal())
    if width > n_rows:
        return np.vstack([_upper(rows(0)), np.zeros((width - n_rows, width))])
    upper = np.zeros((width, width))
    live = np.ix_(norms > 0, norms > 0) if not norms.all() else (slice(None), slice(None))
    sizes = norms[norms > 0]  # a column of zeros, such as a demeaned intercept, stays one
    if len(sizes) and is_well_conditioned(gram[live], sizes):
        upper[live] = np.linalg.cholesky(gram[live]).T
        return upper
    for start in starts:
        upper = _upper(np.vstack([upper, rows(start)]))
    return upper


def is_well_conditioned(gram: np.ndarray, norms: np.ndarray) -> bool:
    """Whether the cross-products of columns with these norms can stand in for the columns."""
    return bool(np.linalg.eigvalsh(gram / norms / norms[:, None])[0] > _WELL_CONDITIONED)


def _narrow_gram(part: np.ndarray) -> np.ndarray:
    """BLAS multiplies a few long columns faster by a vector than by a matrix."""
    gram = np.empty((part.shape[1], part.shape[1]))
    for j, column in enumerate(part.T):
        gram[j, j:] = gram[j:, j] = column @ part[:, j:]
    return gram


def _upper(columns: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(columns, mode="r"))


def are_plainly_independent(diagonal: np.ndarray, scale: np.ndarray) -> bool:
    """The diagonal of a triangle is what the earlier columns leave of each."""
    return bool((np.abs(diagonal) > _PLAINLY_INDEPENDENT * scale).all())


def independent_columns(columns: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Which columns add something to those before them, beyond rounding error.

    `scale` is each column's size before any transform, so units of measurement play no part.
    """
    width = columns.shape[1]
    if width <= len(columns):
        is_triangle = not np.tril(columns, -1).any()
        if is_triangle or columns.any(axis=1).sum() >= width:
            upper = columns if is_triangle else _upper(columns)
            if are_plainly_independent(upper.diagonal(), scale):
                return np.ones(width, dtype=bool)
    columns = np.asfortranarray(columns[columns.any(axis=1)])
    most = min(columns.shape)
    kept: list[int] = []
    vectors = np.zeros((len(columns), most), order="F")
    inverse = np.zeros((most, most), order="F")  # vectors = columns[:, kept] @ inverse
    for j, column in enumerate(columns.T):
        if (rank := len(kept)) == most:
            break
        basis = vectors[:, :rank]
        loadings = basis.T @ column
        loadings += basis.T @ (column - basis @ loadings)  # twice is enough (Kahan)
        rest = column - basis @ loadings
        length, coef = float(np.sqrt(rest @ rest)), inverse[:rank, :rank] @ loadings
        # A small column that is the difference of two large ones inherits their rounding error.
        if length > RANK_TOLERANCE * (scale[j] + _CANCELLATION * np.abs(coef) @ scale[kept]):
            vectors[:, rank] = rest / length
            inverse[:rank, rank] = -coef / length
            inverse[rank, rank] = 1 / length
            kept.append(j)
    return np.isin(np.arange(width), kept)
