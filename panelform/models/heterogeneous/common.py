"""What the units have in common, told apart from their own levels and trends.

On an unbalanced panel a plain period mean also moves with the levels and the trends of whichever
units are present. Effects that are fitted together with those do not, and on a balanced panel the
two agree.
"""

from collections.abc import Sequence

import numpy as np

from panelform.panel import Absorber, Effect, Factor


def without_effects(
    values: np.ndarray, effects: Sequence[Factor], group: Factor, trend: np.ndarray | None
) -> np.ndarray:
    """The columns less `effects` and each group's level. Each group keeps a trend of its own."""
    rest = Absorber([*effects, group]).residualize(values)
    varying = [effect for effect in effects if not group.is_nested_in(effect)]
    if trend is None or not varying:
        return rest
    lines = [group, Effect.of(group).with_slope("trend", trend)]
    trends = rest - Absorber(lines).residualize(rest)
    return trends + Absorber([*varying, *lines]).residualize(values)


def period_means(
    values: np.ndarray, time: Factor, unit: Factor, trend: np.ndarray | None
) -> np.ndarray:
    """Each column's period effects, row by row, with the column's mean level and mean trend."""
    slopes = [] if trend is None else [Effect.of(unit).with_slope("trend", trend)]
    absorber = Absorber([time, unit, *slopes])
    means = np.column_stack([absorber.effects(column)[0][time.codes] for column in values.T])
    if trend is not None:
        centred = unit.demean(trend)
        means += np.outer(trend, centred @ (values - means) / (centred @ centred or 1.0))
    return means + (values.mean(axis=0) - means.mean(axis=0))
