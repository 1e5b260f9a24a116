"""Panels with interactive fixed effects, in which parallel trends fail."""

from __future__ import annotations

import math
import numbers

import numpy as np
import pandas as pd

from panelform.errors import ModelError, check_count
from panelform.limits import check_memory


def factor_panel(
    n_units: int = 40,
    n_periods: int = 20,
    *,
    n_treated: int = 8,
    n_post: int = 4,
    effect: float = 1.0,
    rank: int = 2,
    strength: float = 1.0,
    confounding: float = 1.0,
    noise: float = 0.5,
    autocorrelation: float = 0.0,
    staggered: bool = False,
    n_covariates: int = 0,
    missing: float = 0.0,
    seed: int | None = 0,
) -> pd.DataFrame:
    """Draw a panel in which hidden factors confound a 0/1 treatment.

    `y = unit + period + strength * loadings . factors + x + effect * treated + error`, where the
    loadings are standard normal and the factors are random walks scaled to spread one.

    Parameters
    ----------
    n_units, n_periods : int
        The panel's size.
    n_treated : int
        How many units are treated: those with the highest `confounding * first loading + N(0, 1)`.
    n_post : int
        How many of the last periods are treated.
    effect : float
        The treatment's effect on every treated cell.
    rank : int
        The number of factors.
    strength : float
        The factors' multiplier.
    confounding : float
        How strongly the first loading selects the treated units; 0 assigns them at random.
    noise : float
        The errors' standard deviation.
    autocorrelation : float
        The errors' AR(1) coefficient.
    staggered : bool
        Whether each treated unit adopts in a random one of the last `n_post` periods.
    n_covariates : int
        The number of covariates `x1`, `x2`, ..., each with slope one.
    missing : float
        The probability that a row is left out.
    seed : int or None
        The seed of the draw.

    Returns
    -------
    DataFrame
        The columns `id`, `t`, `y`, `treated` and the covariates; `attrs["effect"]` is the truth.

    Examples
    --------
    >>> import panelform as pf
    >>> panel = pf.simulate.factor_panel(20, 10, n_treated=3, n_post=2)
    >>> panel.shape, int(panel["treated"].sum())
    ((200, 4), 6)
    """
    _check_part("n_treated", n_treated, "n_units", n_units)
    _check_part("n_post", n_post, "n_periods", n_periods)
    check_count("rank", rank, 0)
    check_count("n_covariates", n_covariates, 0)
    for name, value in {"effect": effect, "strength": strength, "confounding": confounding}.items():
        _check_between(name, value, -math.inf, math.inf)
    _check_between("noise", noise, 0, math.inf)
    _check_between("autocorrelation", autocorrelation, -1, 1)
    _check_between("missing", missing, 0, 1)
    if seed is not None:
        check_count("seed", seed, 0)
    n_floats = (14 + 3 * n_covariates) * n_units * n_periods + 2 * rank * (n_units + n_periods)
    what = f"A panel of {n_units:,} units by {n_periods:,} periods"
    check_memory(n_floats, what, "Ask for fewer units, periods, factors or covariates.")

    rng = np.random.default_rng(seed)
    shape = (n_units, n_periods)
    loadings = rng.normal(size=(n_units, rank))
    factors = rng.normal(size=(rank, n_periods)).cumsum(axis=1)
    factors = (factors - factors.mean(axis=1, keepdims=True)) / factors.std(axis=1, keepdims=True)
    untreated = rng.normal(size=(n_units, 1)) + rng.normal(size=n_periods)
    untreated += strength * loadings @ factors + noise * _ar1(rng, shape, autocorrelation)

    appeal = confounding * loadings[:, :1].sum(axis=1) + rng.normal(size=n_units)
    adoption = np.full(n_units, n_periods)
    delay = rng.integers(n_post, size=n_treated) if staggered else 0
    adoption[np.argsort(-appeal)[:n_treated]] = n_periods - n_post + delay
    treated = np.arange(n_periods) >= adoption[:, None]

    x = rng.normal(size=(n_covariates, *shape)) + 0.5 * treated
    unit, period = np.indices(shape) + 1
    y = untreated + x.sum(axis=0) + effect * treated
    columns = {"id": unit, "t": period, "y": y, "treated": treated.astype(int)}
    columns |= {f"x{k + 1}": values for k, values in enumerate(x)}
    kept = rng.random(shape) >= missing
    panel = pd.DataFrame({name: values[kept] for name, values in columns.items()})
    panel.attrs["effect"] = float(effect)
    return panel


def _ar1(rng: np.random.Generator, shape: tuple[int, int], rho: float) -> np.ndarray:
    errors = rng.normal(size=shape)
    for period in range(1, shape[1]):
        errors[:, period] = rho * errors[:, period - 1] + math.sqrt(1 - rho**2) * errors[:, period]
    return errors


def _check_part(part: str, some: int, whole: str, total: int) -> None:
    check_count(whole, total, 2)
    check_count(part, some, 1)
    if some >= total:
        rule = f"{part}= must be less than {whole}=, to leave something untreated"
        raise ModelError(f"{rule}; received {some} and {total}.")


def _check_between(name: str, value: object, low: float, high: float) -> None:
    if not isinstance(value, numbers.Real) or not low <= float(value) < high or math.isinf(value):
        span = "a finite number" if math.isinf(low) else f"at least {low} and less than {high}"
        raise ModelError(f"{name}= must be {span}; received {value!r}.")
