"""Rows that are alone in a group, which the group's effect fits exactly."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from panelform.design import Design
from panelform.estimation.effect_levels import has_slope
from panelform.panel import Factor


def without_singletons(design: Design, groups: Sequence[Factor]) -> Design:
    """Drop rows that are alone in a group, and those that this leaves alone, until none is."""
    groups = [group for group in groups if not has_slope(group)]
    keep = np.ones(design.n_rows, dtype=bool)
    while True:
        n_kept = keep.sum()
        for group in groups:
            keep &= group.sums(keep)[group.codes] > 1
        if keep.sum() == n_kept:
            break
    return design.keep(keep, "singleton: alone in its group")
