"""What the units have in common, told apart from their own levels and trends.

On an unbalanced panel a plain period mean also moves with the levels and the trends of whichever
units are present. Effects that are fitted together with those do not, and on a balanced panel the
two agree.
"""

from collections.abc import Sequence

import numpy as np

from panelform.errors import DataError
from panelform.panel import Absorber, Factor
from panelform.panel.schur import dummies

_TOLERANCE = 1e-14
_MOST_ITERATIONS = 20_000


def without_effects(
    values: np.ndarray, effects: Sequence[Factor], group: Factor, trend: np.ndarray | None
) -> np.ndarray:
    """The columns less `effects` and each group's level. Each group keeps a trend of its own."""
    rest = Absorber([*effects, group]).residualize(values)
    varying = [effect for effect in effects if not group.is_nested_in(effect)]
    if trend is None or not varying:
        return rest
    exact = values - _effects_beside_trends(values, varying, group, trend)
    return rest + _detrended(exact - rest, group, trend)


def period_means(
    values: np.ndarray, time: Factor, unit: Factor, trend: np.ndarray | None
) -> np.ndarray:
    """Each column's period effects, row by row, with the column's mean level and mean trend."""
    if trend is None:
        absorber = Absorber([time, unit])
        means = np.column_stack([absorber.effects(column)[0][time.codes] for column in values.T])
    else:
        means, centred = _effects_beside_trends(values, [time], unit, trend), unit.demean(trend)
        means += np.outer(trend, centred @ (values - means) / (centred @ centred or 1.0))
    return means + (values.mean(axis=0) - means.mean(axis=0))


def _effects_beside_trends(
    values: np.ndarray, effects: Sequence[Factor], group: Factor, trend: np.ndarray
) -> np.ndarray:
    """The effects' part of a fit that also has a line for each group, up to such lines."""
    from scipy import sparse
    from scipy.sparse.linalg import LinearOperator, lsmr

    levels = sparse.hstack([dummies(e) / np.sqrt(e.counts) for e in effects], format="csr")
    operator = LinearOperator(
        levels.shape,
        matvec=lambda coef: _detrended(levels @ coef, group, trend),
        rmatvec=lambda column: levels.T @ _detrended(column, group, trend),
        dtype=float,
    )
    fitted = []
    for column in _detrended(values, group, trend).T:
        coef, _, n_iterations, *_ = lsmr(
            operator, column, atol=_TOLERANCE, btol=_TOLERANCE, conlim=0, maxiter=_MOST_ITERATIONS
        )
        if n_iterations >= _MOST_ITERATIONS:
            raise DataError(
                f"The units overlap too little to tell the effects of {effects[0].name} from their "
                "own trends. Leave trend= out."
            )
        fitted.append(levels @ coef)
    return np.column_stack(fitted)


def _detrended(values: np.ndarray, group: Factor, trend: np.ndarray) -> np.ndarray:
    """A vector or matrix less each group's least-squares line."""
    centred, rest = group.demean(trend), group.demean(values)
    squares = group.sums(centred**2)
    direction = centred / np.sqrt(np.where(squares > 0, squares, 1.0))[group.codes]
    return rest - (group.sums(rest, direction)[group.codes].T * direction).T
