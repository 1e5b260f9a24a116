"""The three designs of Clarke and Polselli (2025) for partially linear panel regression."""

from __future__ import annotations

import math
import numbers

import numpy as np
import pandas as pd

from panelform.errors import ModelError, check_count
from panelform.limits import check_memory


def plpr_panel(
    design: int = 1,
    n_units: int = 250,
    n_periods: int = 10,
    n_controls: int = 30,
    *,
    effect: float = 0.5,
    seed: int | None = 0,
) -> pd.DataFrame:
    """Draw `y = effect * d + g(x) + a + u` and `d = m(x) + c + v`.

    Design 1 is linear, 2 is smooth, and 3 has a product and a kink. Only `x1` and `x3` matter.
    The controls are normal with variance 5, and the unit effect `a` is correlated with them and
    with `d`.

    Parameters
    ----------
    design : {1, 2, 3}
        The shapes of `g` and `m`.
    n_units, n_periods, n_controls : int
        The size of the balanced panel; at least three controls.
    effect : float
        The true coefficient of `d`.
    seed : int or None
        None draws a new panel each time.

    Returns
    -------
    DataFrame
        The columns `id`, `t`, `y`, `d`, `x1`, `x2`, ...; `attrs["effect"]` is the truth.

    References
    ----------
    Clarke and Polselli (2025), "Double machine learning for static panel models with fixed
    effects", The Econometrics Journal.

    Examples
    --------
    >>> import panelform as pf
    >>> df = pf.simulate.plpr_panel(3, n_units=10, n_periods=4, n_controls=3)
    >>> df.shape, df.attrs["effect"]
    ((40, 7), 0.5)
    """
    if isinstance(design, bool) or design not in (1, 2, 3):
        raise ModelError(f"design= must be 1, 2 or 3; received {design!r}.")
    check_count("n_units", n_units, 1)
    check_count("n_periods", n_periods, 1)
    check_count("n_controls", n_controls, 3)
    if not isinstance(effect, numbers.Real) or not math.isfinite(effect):
        raise ModelError(f"effect= must be a finite number; received {effect!r}.")
    if seed is not None:
        check_count("seed", seed, 0)
    panel_size = f"A panel of {n_units:,} units by {n_periods:,} periods"
    check_memory(
        float(n_units) * n_periods * 3 * (n_controls + 4), panel_size, "Draw a smaller one."
    )

    rng = np.random.default_rng(seed)
    shape = (n_units, n_periods)
    x = rng.normal(scale=math.sqrt(5), size=(n_controls, *shape))
    m, g = _functions(design, x[0], x[2])
    d = m + rng.normal(size=(n_units, 1)) + rng.normal(size=shape)
    unit_effect = 0.25 * (d - d.mean() + x[0] + x[2]).mean(axis=1, keepdims=True)
    unit_effect += rng.normal(scale=math.sqrt(0.95), size=(n_units, 1))
    y = effect * d + g + unit_effect + rng.normal(size=shape)

    unit, period = np.indices(shape) + 1
    columns = {"id": unit, "t": period, "y": y, "d": d}
    columns |= {f"x{k + 1}": values for k, values in enumerate(x)}
    panel = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    panel.attrs["effect"] = float(effect)
    return panel


def _functions(design: int, x1: np.ndarray, x3: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """m and g."""
    if design == 1:
        return 0.25 * x1 + x3, 0.25 * x1 + x3
    if design == 2:
        return np.cos(x1) + 0.25 / (1 + np.exp(-x3)), 1 / (1 + np.exp(-x1)) + 0.25 * np.cos(x3)
    return 0.25 * np.maximum(x1, 0) + 0.5 * x1 * x3, 0.5 * x1 * x3 + 0.25 * np.maximum(x3, 0)
