"""The sandwich package's covariances that weigh the scores' autocovariances by a kernel."""

from collections.abc import Callable
from typing import Any

import numpy as np

from panelform.compat.arguments import choose
from panelform.compat.r.fits.scores import Scores, sums, unit_and_period
from panelform.errors import ModelError, check_count


def _quadratic_spectral(x: np.ndarray) -> np.ndarray:
    angle = 6 * np.pi * np.maximum(x, 1e-3) / 5
    return np.where(x < 1e-3, 1.0, 3 * (np.sin(angle) / angle - np.cos(angle)) / angle**2)


def _parzen(x: np.ndarray) -> np.ndarray:
    return np.where(x < 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * np.maximum(1 - x, 0) ** 3)


# Each kernel of lag / bandwidth, with its constant in Andrews' (1991) bandwidth.
_KERNELS: dict[str, tuple[Callable[[np.ndarray], np.ndarray], float]] = {
    "Quadratic Spectral": (_quadratic_spectral, 1.3221),
    "Truncated": (lambda x: (x <= 1) * 1.0, 0.6611),
    "Bartlett": (lambda x: np.maximum(1 - x, 0), 1.1447),
    "Parzen": (_parzen, 2.6614),
    "Tukey-Hanning": (lambda x: (x <= 1) * (1 + np.cos(np.pi * x)) / 2, 1.7462),
}
_NEGLIGIBLE = 1e-7  # a kernel's weight


def newey_west(
    scores: Scores,
    lag: Any = None,
    order_by: Any = None,
    prewhite: int = 1,
    adjust: bool = False,
) -> np.ndarray:
    series, recolour = _whitened(scores, order_by, prewhite)
    if lag is None:
        pilot = int((3 if prewhite else 4) * (scores.n / 100) ** (2 / 9))
        total = series[:, _slopes(scores)].sum(axis=1)
        products = np.array([total[j:] @ total[: len(total) - j] for j in range(pilot + 1)])
        level, slope = 2 * products.sum() - products[0], 2 * np.arange(pilot + 1) @ products
        lag = int(1.1447 * ((slope / level) ** 2 * scores.n) ** (1 / 3))
    if isinstance(lag, bool) or not isinstance(lag, float | np.floating) or not lag >= 0:
        check_count("lag", lag, 0)
    return _kernel_sandwich(scores, series, recolour, "Bartlett", lag + 1, adjust)


def andrews(
    scores: Scores,
    order_by: Any = None,
    prewhite: int = 1,
    bw: float | None = None,
    kernel: str | None = None,
    adjust: bool = True,
) -> np.ndarray:
    """By default the bandwidth is Andrews', from an autoregression of each score."""
    kernel = choose("kernel", kernel, tuple(_KERNELS))
    series, recolour = _whitened(scores, order_by, prewhite)
    if bw is None:
        columns = series[:, _slopes(scores)]
        now, before = (x - x.mean(axis=0) for x in (columns[1:], columns[:-1]))
        rho = (now * before).sum(axis=0) / (before**2).sum(axis=0)
        shares = ((now - rho * before) ** 2).mean(axis=0) ** 2 / (1 - rho) ** 4
        order = 1 if kernel == "Bartlett" else 2
        roughness = 4 * rho**2 / ((1 - rho**2) ** 2 if order == 1 else (1 - rho) ** 4)
        alpha = np.average(roughness, weights=shares)
        bw = _KERNELS[kernel][1] * (len(series) * alpha) ** (1 / (2 * order + 1))
    return _kernel_sandwich(scores, series, recolour, kernel, bw, adjust)


def driscoll_kraay(
    scores: Scores,
    cluster: Any = None,
    order_by: Any = None,
    kernel: str = "Bartlett",
    lag: Any = "NW1987",
    bw: float | None = None,
    adjust: bool = True,
) -> np.ndarray:
    series = sums(scores.values, unit_and_period(scores, cluster, order_by)[1])
    n = len(series)
    rules = {"NW1987": int(n**0.25), "NW1994": int(4 * (n / 100) ** (2 / 9))}
    rules |= dict.fromkeys(["max", "P2009"], n - 1)
    lag = rules[choose("lag", lag, tuple(rules))] if isinstance(lag, str) else lag
    kernel = choose("kernel", kernel, tuple(_KERNELS))
    return _kernel_sandwich(scores, series, np.eye(scores.k), kernel, bw or lag + 1, adjust)


def _slopes(scores: Scores) -> np.ndarray:
    """The columns that a bandwidth is chosen by."""
    return np.array([name != "Intercept" or scores.k == 1 for name in scores.fit.names])


def _whitened(scores: Scores, order_by: Any, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The scores less their vector autoregression, and the matrix that undoes that filter."""
    series, order = scores.values, int(order)
    if order_by is not None:
        series = series[np.argsort(scores.groups(order_by), kind="stable")]
    if not order:
        return series, np.eye(scores.k)
    if not 0 < order * scores.k < scores.n - order:
        raise ModelError(f"{scores.n} rows are too few for prewhite={order}; pass prewhite=0.")
    sizes = np.sqrt((series**2).mean(axis=0))  # so that no column is lost to rounding
    past = np.hstack([series[order - lag : -lag] / sizes for lag in range(1, order + 1)])
    slopes = np.linalg.lstsq(past, series[order:], rcond=None)[0]
    total = slopes.reshape(order, scores.k, scores.k).sum(axis=0) / sizes[:, None]
    return series[order:] - past @ slopes, np.linalg.inv(np.eye(scores.k) - total.T)


def _kernel_sandwich(
    scores: Scores, series: np.ndarray, recolour: np.ndarray, kernel: str, bw: float, adjust: bool
) -> np.ndarray:
    weights = _KERNELS[kernel][0](np.arange(len(series)) / bw)
    meat = series.T @ series
    for lag in range(1, np.flatnonzero(np.abs(weights) > _NEGLIGIBLE)[-1] + 1):
        products = series[lag:].T @ series[:-lag]
        meat += weights[lag] * (products + products.T)
    factor = scores.n / (scores.n - scores.k) if adjust else 1.0
    return factor * scores.around(recolour @ meat @ recolour.T)
