"""The steps of a linear fit that another package takes in its own way."""

from __future__ import annotations

from typing import Any

import numpy as np

from panelform.design import Design
from panelform.errors import NotDefinedError
from panelform.models.linear.components import estimate_variances


class Steps:
    """The textbook's. A subclass repeats another package's numbers by overriding some."""

    weighted_means = True  # whether the transforms subtract weighted group means

    def gls_weights(self, design: Design) -> np.ndarray | None:
        """The weights of the regression that follows the random-effects transform."""
        return relative(design.weights)

    def variances(self, design: Design, arrays: Any, groups: Any, **rules: Any) -> np.ndarray:
        """The variance components, from the arguments of `estimate_variances`."""
        return estimate_variances(arrays, groups, **rules)

    def notes(self, equation: Any) -> list[str]:
        """What the summary should say about these steps."""
        return []

    def view(self, equation: Any) -> Any:
        """The solved equation under the other package's definitions."""
        raise NotDefinedError("This fit follows no other package's definitions.")


def relative(weights: np.ndarray | None) -> np.ndarray | None:
    """Weights scaled to a mean of one. Equal weights are no weights."""
    return weights / weights.mean() if weights is not None and np.ptp(weights) > 0 else None
