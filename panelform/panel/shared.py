"""One absorber for several fits on one table, which absorbs each distinct column once."""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np

from panelform.panel.absorb import Absorber
from panelform.panel.effect import Effect

_MOST_CELLS = 50_000_000  # of remembered columns


class SharedAbsorber(Absorber):
    """Remembers columns in `work`, for as long as its owner has not cleared that."""

    _work: dict[Any, Any]
    _key: object

    @classmethod
    def like(cls, wanted: Absorber, work: dict[Any, Any]) -> Absorber:
        """`wanted`, with the set-up and the memory of an equal absorber in `work`."""
        known = next((a for a in work.setdefault("absorbers", []) if _are_equal(a, wanted)), None)
        if known is None:
            known = cls.__new__(cls)
            _ = wanted.rank  # sets up the solver, which the copies then share
            vars(known).update(vars(wanted), _work=work, _key=object())
            work["absorbers"].append(known)
            work[known._key] = []
        shared = copy(known)
        vars(shared).update(factors=wanted.factors, _work=work)
        return shared

    def residualize(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        memory = self._work.get(self._key)
        if memory is None:
            return super().residualize(values, out)
        columns = values[:, None] if values.ndim == 1 else values
        found = [next((rest for c, rest in memory if _same(c, v)), None) for v in columns.T]
        new = [j for j, rest in enumerate(found) if rest is None]
        if new:
            given = np.asfortranarray(columns[:, new])
            for j, column, rest in zip(new, given.T, super().residualize(given).T, strict=True):
                found[j] = rest
                if 2 * len(memory) * len(rest) < _MOST_CELLS:
                    memory.append((column, rest))
        out = np.empty(values.shape, order="F") if out is None else out
        for column, rest in zip([out] if out.ndim == 1 else out.T, found, strict=True):
            column[...] = rest
        return out

    def __getstate__(self) -> dict[str, Any]:
        """A copy, reweighted or pickled, remembers nothing."""
        return vars(self) | {"_work": {}}


def _are_equal(one: Absorber, other: Absorber) -> bool:
    if len(one.factors) != len(other.factors) or not _same(one.weights, other.weights):
        return False
    pairs = zip(map(Effect.of, one.factors), map(Effect.of, other.factors), strict=True)
    return all(a.has_groups_of(b) and _same(a.slope, b.slope) for a, b in pairs)


def _same(one: np.ndarray | None, other: np.ndarray | None) -> bool:
    if one is None or other is None:
        return one is other
    return np.array_equal(one[:64], other[:64]) and np.array_equal(one, other)
