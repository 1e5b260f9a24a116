"""From out-of-fold predictions to the instrument of the second stage."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from panelform.learn import CrossFit
from panelform.models.slcf.combination import Combination, combine
from panelform.models.slcf.sample import Equation, Sample

_FEW_CONTROLS = 3


@dataclass(frozen=True, eq=False)
class Split:
    """One repetition's predictions of the transformed `targets`.

    Each fold's model has its own slopes on the controls, fitted to the other folds' errors. One
    pooled regression leaves those differences in, which biases 2SLS in proportion to the number
    of controls. So the predictions are regressed on the controls fold by fold.
    """

    sample: Sample
    folds: np.ndarray
    targets: np.ndarray
    fit: CrossFit

    @cached_property
    def instrument(self) -> np.ndarray:
        """One learner with few controls keeps the textbook form, which any 2SLS routine gives."""
        n_controls = len(self.sample.equation.exogenous) - self.sample.transform.trend
        is_plain = len(self.fit.members) == 1 and n_controls <= _FEW_CONTROLS
        return self._less(None) if is_plain else self.strict_instrument

    @cached_property
    def strict_instrument(self) -> np.ndarray:
        return self._less(self.sample.equation)

    @cached_property
    def beyond_linear(self) -> np.ndarray:
        """What the predictions add to linear terms in the controls and the instruments."""
        return self._less(self.sample.equation.beside(*self.sample.typed_instruments))

    def _less(self, equation: Equation | None) -> np.ndarray:
        """The predictions less the effects and, in large enough folds, the exogenous terms."""
        transform = self.sample.transform
        values = transform.absorber.residualize(self.targets - self.fit.residuals)
        folds = self.folds[transform.rows]
        labels = np.unique(folds)
        if equation is None or len(equation.exogenous) > transform.df / len(labels) / 2:
            return values
        for label in labels:
            values[folds == label] = equation.less_controls(values, folds == label)
        return transform.absorber.residualize(values)


@dataclass(frozen=True, eq=False)
class Predictions:
    """All repetitions. None has seen a row's own unit, so neither has their mean."""

    sample: Sample
    splits: list[Split]
    keeps_linear: bool

    @property
    def targets(self) -> np.ndarray:
        return self.splits[0].targets

    @property
    def mean(self) -> np.ndarray:
        return self.targets - np.mean([split.fit.residuals for split in self.splits], axis=0)

    @property
    def learned(self) -> np.ndarray:
        """The learned instrument alone."""
        return np.mean([split.instrument for split in self.splits], axis=0)

    @cached_property
    def combination(self) -> Combination | None:
        """None unless the first stage of 2SLS is kept, and exists."""
        if not self.keeps_linear or self.sample.linear_fit is None:
            return None
        return combine(self.sample, np.mean([split.beyond_linear for split in self.splits], axis=0))

    @property
    def instrument(self) -> np.ndarray:
        """What the orthogonal score uses."""
        return self.learned if self.combination is None else self.combination.instrument

    def only(self, splits: list[Split]) -> Predictions:
        return replace(self, splits=splits)
