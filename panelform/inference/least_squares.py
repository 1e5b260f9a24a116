"""Weighted least squares and two-stage least squares on arrays. OLS is IV with empty blocks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelform.errors import ModelError, counted, listing
from panelform.inference.grouped_columns import GroupedColumns
from panelform.inference.triangular import (
    RANK_TOLERANCE,
    are_plainly_independent,
    column_norms,
    independent_columns,
    triangle,
)
from panelform.panel import Factor

NO_VARIATION = "no variation"
COLLINEAR = "collinear with other terms"
_BLOCK_ROWS = 2**13


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """A solved equation. Every array with a row per observation is multiplied by sqrt(weights).

    `x` holds the columns `kept` of those given, and `endogenous` counts among them. `projected`
    is `x` with its endogenous columns replaced by their first-stage fit. `dropped` and
    `dropped_instruments` map a given column's position to NO_VARIATION or COLLINEAR.
    """

    y: np.ndarray
    x: np.ndarray
    projected: np.ndarray
    instruments: np.ndarray
    weights: np.ndarray | None
    coef: np.ndarray
    root: np.ndarray  # `projected @ root` has orthonormal columns
    kept: list[int]
    endogenous: list[int]
    dropped: dict[int, str]
    dropped_instruments: dict[int, str]

    @cached_property
    def resid(self) -> np.ndarray:
        resid = self.x @ -self.coef
        resid += self.y
        return resid

    @property
    def ssr(self) -> float:
        return float(self.resid @ self.resid)

    @property
    def bread(self) -> np.ndarray:
        """The inverse of the projected regressors' cross-product."""
        return self.root @ self.root.T

    @property
    def exogenous(self) -> list[int]:
        return [j for j in range(len(self.coef)) if j not in self.endogenous]

    def basis(self) -> np.ndarray:
        """Orthonormal columns that span the projected regressors."""
        return (self.root.T @ self.projected.T).T

    def scores(self, resid: np.ndarray | None = None) -> np.ndarray:
        """Each row's residual times its row of `basis`, where sums of products are accurate."""
        scores = self.basis()
        scores *= (self.resid if resid is None else resid)[:, None]
        return scores

    def meat(self, sums: np.ndarray) -> np.ndarray:
        """The cross-product of sums of `projected` times residuals, in the basis of `scores`."""
        parts = (sums[rows] @ self.root for rows in row_blocks(len(sums)))
        return sum((part.T @ part for part in parts), np.zeros_like(self.root))

    def score_sums(self, groups: Factor) -> np.ndarray:
        """Each group's sum of `projected` times the residuals."""
        if isinstance(self.projected, GroupedColumns):
            return self.projected.sums(groups, self.resid)
        return groups.sums(self.projected, self.resid)

    def scores_on(self, rows: slice | np.ndarray, resid: np.ndarray) -> np.ndarray:
        """Some rows of `scores`, so that no copy of all the columns is needed."""
        return (self.root.T @ (self.projected[rows].T * resid[rows])).T

    def row_meat(self, resid: np.ndarray) -> np.ndarray:
        """The cross-product of `scores`."""
        parts = (self.scores_on(rows, resid) for rows in row_blocks(len(resid)))
        return sum((part.T @ part for part in parts), np.zeros_like(self.root))

    def sandwich(self, meat: np.ndarray) -> np.ndarray:
        """The coefficients' covariance, from the covariance `meat` of the summed `scores`."""
        return self.root @ meat @ self.root.T

    def unweighted(self, values: np.ndarray) -> np.ndarray:
        """One of this fit's arrays, such as `resid`, without the factor sqrt(weights)."""
        return values if self.weights is None else (values.T / np.sqrt(self.weights)).T


def least_squares(
    y: np.ndarray,
    x: np.ndarray,
    *,
    endogenous: Sequence[int] = (),
    instruments: np.ndarray | None = None,
    weights: np.ndarray | None = None,
    scale: np.ndarray | None = None,
    names: Sequence[str] | None = None,
) -> LeastSquares:
    """Regress `y` on `x`, whose columns `endogenous` have the excluded `instruments`.

    Of collinear columns the later is dropped, and an endogenous one before an exogenous one.
    `scale` holds `column_norms` of `x` and then of `instruments` from before any transform, so
    that a column which the transform wiped out is recognised. `names`, in the same order, word
    the error when the equation is not identified.
    """
    z = np.empty((len(y), 0)) if instruments is None else instruments
    if weights is not None:
        y, x, z = (weighted(values, weights) for values in (y, x, z))
    n_terms = x.shape[1]
    upper = triangle([x, z, y[:, None]])
    norms = column_norms(upper)[:-1]
    scale = norms if scale is None else np.maximum(scale, norms)

    def independent(order: list[int]) -> list[int]:
        keep = independent_columns(upper[:, order], scale[order])
        return [j for j, is_kept in zip(order, keep, strict=True) if is_kept]

    def reasons(columns: range, used: list[int]) -> dict[int, str]:
        return {
            j - columns.start: NO_VARIATION if norms[j] <= RANK_TOLERANCE * scale[j] else COLLINEAR
            for j in sorted(set(columns).difference(used))
        }

    kept = list(range(n_terms))
    if endogenous or not are_plainly_independent(upper.diagonal()[:n_terms], scale[:n_terms]):
        kept = sorted(independent([j for j in kept if j not in endogenous] + [*endogenous]))
    exogenous = [j for j in kept if j not in endogenous]
    instrumented = [place for place, j in enumerate(kept) if j in endogenous]
    small, x = upper[:, kept], _columns(x, kept)
    projected, dropped_instruments = x, {}
    if instrumented:
        offered = range(n_terms, len(norms))
        every = independent([*exogenous, *offered])
        dropped_instruments = reasons(offered, every)
        z = _columns(z, [j - n_terms for j in every[len(exogenous) :]])
        span, inner = np.linalg.qr(upper[:, every])
        loadings = span.T @ small[:, instrumented]
        small[:, instrumented] = span @ loadings
        order = sorted(range(len(kept)), key=instrumented.__contains__)
        if not independent_columns(small[:, order], scale[kept][order]).all():
            labels = names or [f"column {j}" for j in range(len(norms))]
            lost = {labels[n_terms + j]: why for j, why in dropped_instruments.items()}
            raise _not_identified([labels[kept[j]] for j in instrumented], z.shape[1], lost)
        projected = _project(x, z, instrumented, np.linalg.solve(inner, loadings))
    if instrumented or len(kept) < len(norms):  # else `upper` is already the triangle
        upper = np.asarray(np.linalg.qr(np.column_stack([small, upper[:, -1]]), mode="r"))
    inner, rotated = upper[: len(kept), : len(kept)], upper[: len(kept), -1]
    return LeastSquares(
        y=y,
        x=x,
        projected=projected,
        instruments=z if instrumented else z[:, :0],
        weights=weights,
        coef=np.linalg.solve(inner, rotated),
        root=np.linalg.inv(inner),
        kept=kept,
        endogenous=instrumented,
        dropped=reasons(range(n_terms), kept),
        dropped_instruments=dropped_instruments,
    )


def weighted(values: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """A vector or matrix with each row multiplied by the root of its weight."""
    if weights is not None and isinstance(values, GroupedColumns):
        return values.scaled(np.sqrt(weights))
    return values if weights is None else (values.T * np.sqrt(weights)).T


def row_blocks(n_rows: int) -> list[slice]:
    """Stretches of rows whose temporaries stay in the processor's cache."""
    return [slice(start, start + _BLOCK_ROWS) for start in range(0, n_rows, _BLOCK_ROWS)]


def _columns(values: np.ndarray, chosen: list[int]) -> np.ndarray:
    """Some columns, without a copy when they are neighbours."""
    if chosen and chosen[-1] - chosen[0] + 1 == len(chosen):
        return values[:, chosen[0] : chosen[-1] + 1]
    return values[:, chosen]


def _project(x: np.ndarray, z: np.ndarray, endogenous: list[int], coef: np.ndarray) -> np.ndarray:
    """`x` with first-stage fits in place; the rows of `coef` are the exogenous terms, then `z`."""
    n_exogenous = x.shape[1] - len(endogenous)
    on_x = np.zeros((x.shape[1], len(endogenous)))
    on_x[[j for j in range(x.shape[1]) if j not in endogenous]] = coef[:n_exogenous]
    projected = np.array(x, order="F")
    projected[:, endogenous] = x @ on_x + z @ coef[n_exogenous:]
    return projected


def _not_identified(terms: list[str], n_instruments: int, lost: dict[str, str]) -> ModelError:
    if n_instruments >= len(terms):
        return ModelError(
            f"The instruments do not identify {listing(terms)}: once the other terms and the "
            "effects are removed, they predict nothing, or nothing that tells these terms apart. "
            "Add an instrument that moves each of them."
        )
    causes = {
        NO_VARIATION: "is absorbed by the effects or has no variation",
        COLLINEAR: "is collinear with the exogenous terms or the other instruments",
    }
    why = "".join(f" The instrument {name} {causes[cause]}." for name, cause in lost.items())
    return ModelError(
        f"Too few instruments: each endogenous term needs one, but there "
        f"{'is' if n_instruments == 1 else 'are'} {counted(n_instruments, 'usable instrument')} "
        f"for {counted(len(terms), 'endogenous term')} ({listing(terms)}).{why} "
        "Add an instrument, or treat fewer terms as endogenous."
    )
