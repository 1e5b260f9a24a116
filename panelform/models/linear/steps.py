"""The steps of a linear fit that another package takes in its own way."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from panelform.errors import NotDefinedError
from panelform.panel import Absorber


@dataclass(frozen=True)
class Steps:
    """The textbook's. A subclass repeats another package's numbers by overriding some."""

    weighted_means: bool = True  # False weights each regression, but not the group means

    def fixed_effects(self, within: Absorber, errors: np.ndarray) -> list[np.ndarray]:
        """For Nerlove's variances: the effects, up to a constant, from the errors y - X b."""
        return within.effects(errors)

    def notes(self, equation: Any) -> list[str]:
        """What the summary should say about these steps."""
        return []

    def view(self, equation: Any) -> Any:
        """The solved equation under the other package's definitions."""
        raise NotDefinedError("This fit follows no other package's definitions.")
