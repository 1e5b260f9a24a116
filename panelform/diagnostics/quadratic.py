"""The null distribution of ratios e'Ae / e'e in least-squares residuals, for sparse A.

With independent normal errors and the residual maker M of rank v, a ratio has mean tr(MA) / v,
and two have covariance 2 (tr(MAMB) - tr(MA) tr(MB) / v) / (v (v + 2)) (Durbin and Watson 1950).
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse

from panelform.errors import ModelError
from panelform.estimation.effect_levels import has_slope
from panelform.inference.least_squares import LeastSquares
from panelform.panel import Absorber
from panelform.panel.effect import Effect, Orthogonal, dummies

_MOST_LEVELS = 3000  # of the effects beside the largest, whose algebra is dense


class ResidualMaker:
    """M = I - UU' - ZZ' - BB', held in sparse and small pieces.

    U spans the largest effect and any slopes on its groups, Z = (S - UC) R the other effects'
    dummies S beyond them, and B spans the transformed terms. All three are orthonormal.
    """

    def __init__(self, fit: LeastSquares, absorber: Absorber | None) -> None:
        n = len(fit.y)
        if absorber is not None and absorber.weights is None and fit.weights is not None:
            raise ModelError("This test needs weighted least squares; fit without weighting='plm'.")
        blocks = [sparse.csr_array((n, 0))]
        if absorber is not None and absorber.factors:
            blocks = _dummy_blocks(absorber)
        blocks += [absorber.extra] if absorber and absorber.extra is not None else []
        if fit.weights is not None:
            blocks = [sparse.diags_array(np.sqrt(fit.weights)) @ block for block in blocks]
        self.terms = fit.basis()
        self.largest = _normalised(blocks[0])
        self.others = _normalised(sparse.hstack([sparse.csr_array((n, 0)), *blocks[1:]], "csr"))
        if self.others.shape[1] > _MOST_LEVELS:
            raise ModelError(
                f"This test allows {_MOST_LEVELS:,} levels in the effects beside the largest; the "
                f"fit has {self.others.shape[1]:,}. Use wooldridge_first_difference."
            )
        self.overlap = self.largest.T @ self.others
        gram = (self.others.T @ self.others - self.overlap.T @ self.overlap).toarray()
        values, vectors = np.linalg.eigh(gram)
        self.root = vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10])
        self.rank = n - self.largest.shape[1] - self.root.shape[1] - self.terms.shape[1]

    def moments(self, forms: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        """The ratios' means and covariance."""
        (singles, pairs), v = self.traces(forms), self.rank
        return singles / v, 2 * (pairs - np.outer(singles, singles) / v) / (v * (v + 2))

    def traces(self, forms: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        """tr(MA) for each form, and tr(MAMB) for each pair."""
        blocks = [self._blocks(form) for form in forms]
        singles = np.array([f.trace() - _trace(p) for f, p in zip(forms, blocks, strict=True)])
        pairs = np.empty((len(forms), len(forms)))
        for a, b in combinations_with_replacement(range(len(forms)), 2):
            product = forms[a] @ forms[b]
            pairs[a, b] = pairs[b, a] = (
                product.trace()
                - _trace(self._blocks(product + product.T))
                + _inner(blocks[a], blocks[b])
            )
        return singles, pairs

    def eigenvalues(self, form: Any) -> np.ndarray:
        """Those of A on the space of the residuals. Dense, so for small samples only."""
        others = (self.others - self.largest @ self.overlap).toarray() @ self.root
        spanned = np.hstack([self.largest.toarray(), others, self.terms])
        free = np.linalg.qr(spanned, mode="complete")[0][:, spanned.shape[1] :]
        return np.linalg.eigvalsh(free.T @ (form @ free))

    def _blocks(self, form: Any) -> dict[str, Any]:
        """The blocks of [U Z B]' A [U Z B], but for U'AZ, which is kept without its factor R."""
        u, s, c, root = self.largest, self.others, self.overlap, self.root
        on_terms, uu, us = form @ self.terms, u.T @ form @ u, u.T @ form @ s
        uz, ub = us - uu @ c, u.T @ on_terms
        return {
            "uu": uu,
            "zz": root.T @ (s.T @ form @ s - us.T @ c - c.T @ uz).toarray() @ root,
            "bb": self.terms.T @ on_terms,
            "uz": (uz, root),
            "ub": ub,
            "zb": root.T @ (s.T @ on_terms - c.T @ ub),
        }


def probability_below(ratio: float, eigenvalues: np.ndarray) -> float:
    """P(sum (eigenvalue - ratio) z^2 < 0) for standard normal z, to full relative accuracy.

    Imhof's (1961) inversion, on a line through the saddle point, so that tails keep their digits.
    """
    from scipy import integrate, optimize

    weights = eigenvalues - ratio
    if weights.min() > -1e-12 or weights.max() < 1e-12:
        return float(weights.max() < 1e-12)

    def log_integrand(s: Any) -> Any:
        return -0.5 * np.log(1 + 2 * s * weights).sum() - np.log(s)

    edge = -0.5 / weights.min()
    saddle = optimize.minimize_scalar(log_integrand, bounds=(1e-9 * edge, (1 - 1e-9) * edge)).x
    peak = log_integrand(saddle)

    def height(t: float) -> float:
        return float(np.exp(log_integrand(saddle * (1 + 1j * t)) - peak).real)

    area = integrate.quad(height, 0, np.inf, epsabs=1e-11, limit=500, full_output=True)[0]
    return float(np.clip(np.exp(peak) * saddle * area / np.pi, 0, 1))


def _dummy_blocks(absorber: Absorber) -> list[Any]:
    """First the orthogonal columns of the effects on the most groups, then each other effect's."""
    effects = sorted(map(Effect.of, absorber.factors), key=lambda e: (-e.n_levels, has_slope(e)))
    largest = [effect for effect in effects if effect.has_groups_of(effects[0])]
    slopes = [effect for effect in largest[1:] if has_slope(effect)]
    first = map(dummies, Orthogonal([largest[0], *slopes], absorber.weights).effects)
    others = (dummies(effect) for effect in effects if effect not in largest)
    return [sparse.hstack(list(first), "csr"), *others]


def _normalised(columns: Any) -> Any:
    """Columns of length one, without those that are zero."""
    lengths = np.sqrt(columns.multiply(columns).sum(axis=0))
    return sparse.csr_array(columns[:, lengths > 0].multiply(1 / lengths[lengths > 0]))


def _trace(blocks: dict[str, Any]) -> float:
    return float(sum(blocks[key].diagonal().sum() for key in ("uu", "zz", "bb")))


def _inner(one: dict[str, Any], other: dict[str, Any]) -> float:
    """The trace of the product of two symmetric matrices that are given in blocks."""
    total = sum((one[key] * other[key]).sum() for key in ("uu", "zz", "bb"))
    total += 2 * sum((one[key] * other[key]).sum() for key in ("ub", "zb"))
    (left, root), (right, _) = one["uz"], other["uz"]
    return float(total + 2 * np.sum(root * ((left.T @ right) @ root)))
