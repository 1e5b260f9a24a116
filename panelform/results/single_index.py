"""A fit whose mean is a function of one index: E[y] = link(X b + effects + offset).

That is all that marginal effects and predictions' errors need to know of a model.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelform.design import Design

if TYPE_CHECKING:
    from panelform.design.design import Absorber


@dataclass(frozen=True, eq=False)
class SingleIndex:
    design: Design  # in levels
    values: np.ndarray | None = None  # the index on the design's rows; a `link` needs it
    _: KW_ONLY
    absorber: Absorber | None = None  # of the effects, under the information weights
    scores: np.ndarray | None = None  # each row's d log likelihood / d index, times `dispersion`
    dispersion: float = 1.0  # the error variance, in a linear model
    # The mean and its derivative at an index. None is the identity.
    link: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None
    # The index on new rows, or on the fit's for None. Without it there is no `get_prediction`.
    predict: Callable[[Any], pd.Series] | None = None
    share_of_rows: float = 1.0  # by weight; the others were dropped as perfectly predicted

    @property
    def has_effects(self) -> bool:
        return self.absorber is not None and bool(self.absorber.factors)

    @property
    def information(self) -> np.ndarray:
        """Each row's weight in the estimate of the effects."""
        weights = self.design.weights if self.absorber is None else self.absorber.weights
        return np.ones(self.design.n_rows) if weights is None else weights

    def mean(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (index, np.ones(len(index))) if self.link is None else self.link(index)

    def net_of_effects(self, columns: np.ndarray) -> np.ndarray:
        return columns if self.absorber is None else self.absorber.residualize(columns)
