"""The triangular panel of Avila Márquez (2025), whose first stage is nonlinear."""

from __future__ import annotations

import math
import numbers

import numpy as np
import pandas as pd

from panelform.errors import ModelError, check_count
from panelform.limits import check_memory


def slcf_panel(
    a: float = 5.0, n_units: int = 1000, n_periods: int = 2, *, seed: int | None = 0
) -> pd.DataFrame:
    """Draw `y = x1 + x2 + unit + error`, where `x1 = -a |z| - 2 tanh(x2) + z / a + unit + u`.

    The error is `0.9 u` plus noise, which makes `x1` endogenous, and `z` is its instrument. The
    larger `a`, the more `z` says of `x1` and the less of that is linear. The unit effect, `u` and
    the noise are uniform on (-1, 1); `x2` and `z` are the unit effect plus uniforms on (-2, 2).

    Parameters
    ----------
    a : float
        How nonlinear the first stage is; not zero.
    n_units, n_periods : int
        The size of the balanced panel.
    seed : int or None
        None draws a new panel each time.

    Returns
    -------
    DataFrame
        The columns `id`, `t`, `y`, `x1`, `x2` and `z`; `attrs["effect"]` is the truth, one.

    References
    ----------
    Avila Márquez (2025), "Weak instrumental variables due to nonlinearities in panel data".

    Examples
    --------
    >>> import panelform as pf
    >>> list(pf.simulate.slcf_panel(a=5, n_units=10).columns)
    ['id', 't', 'y', 'x1', 'x2', 'z']
    """
    if isinstance(a, bool) or not isinstance(a, numbers.Real) or not 0 < abs(float(a)) < math.inf:
        raise ModelError(f"a= must be a finite number other than zero; received {a!r}.")
    check_count("n_units", n_units, 1)
    check_count("n_periods", n_periods, 1)
    if seed is not None:
        check_count("seed", seed, 0)
    panel_size = f"A panel of {n_units:,} units by {n_periods:,} periods"
    check_memory(float(n_units) * n_periods * 20, panel_size, "Draw a smaller one.")

    rng = np.random.default_rng(seed)
    shape = (n_units, n_periods)
    effect = rng.uniform(-1, 1, (n_units, 1))
    x2, z = effect + rng.uniform(-2, 2, (2, *shape))
    u, noise = rng.uniform(-1, 1, (2, *shape))
    x1 = -a * np.abs(z) - 2 * np.tanh(x2) + z / a + effect + u
    y = x1 + x2 + effect + 0.9 * u + noise
    unit, period = np.indices(shape) + 1
    columns = {"id": unit, "t": period, "y": y, "x1": x1, "x2": x2, "z": z}
    panel = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    panel.attrs["effect"] = 1.0
    return panel
