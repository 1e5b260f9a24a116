"""Panels beyond the paper's, each with a true effect of one and a formula to fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Design:
    """x = first_stage(z, w) + effects + u, and y = x + sum(w) / 2 + effects + error."""

    first_stage: Callable[[np.ndarray, np.ndarray], np.ndarray]
    effects: str = "id"
    n_units: int = 300
    n_periods: int = 4
    n_controls: int = 2
    instrument: str = "normal"  # or "angle", "skewed" or "category"
    missing: float = 0.0
    shocks: bool = False  # by period, in the instrument, the controls, x and y
    n_states: int = 0  # with shocks by state and period
    autocorrelation: float = 0.0
    heteroskedastic: bool = False
    binary: bool = False
    curve: float = 0.0  # the size of a curve in w1 that the outcome has and the formula lacks
    vcov: str = "cluster"

    @property
    def arguments(self) -> dict[str, str]:
        controls = " + ".join(f"w{j + 1}" for j in range(self.n_controls))
        z = "factor(z)" if self.instrument == "category" else "z"
        return {"formula": f"y ~ [x ~ {z}] + {controls} | {self.effects}", "vcov": self.vcov}

    def __call__(self, seed: int) -> pd.DataFrame:
        rng, shape = np.random.default_rng(seed), (self.n_units, self.n_periods)
        unit, period = np.indices(shape)
        state = unit % max(self.n_states, 1)
        effect = rng.normal(size=(self.n_units, 1))

        def shock() -> np.ndarray:
            return rng.normal(size=(state.max() + 1, self.n_periods))[state, period] * self.shocks

        def noise() -> np.ndarray:
            values, rho = rng.normal(size=shape), self.autocorrelation
            for t in range(1, self.n_periods):
                values[:, t] = rho * values[:, t - 1] + np.sqrt(1 - rho**2) * values[:, t]
            return values

        w = np.array([(effect + shock()) / 2 + noise() for _ in range(self.n_controls)])
        z = (effect + shock()) / 2 + noise()
        spread = 0.4 + 0.6 * np.abs(z) if self.heteroskedastic else 1.0
        if self.instrument == "angle":
            z = (120 * z) % 360
        elif self.instrument == "skewed":
            z = np.exp(z)
        elif self.instrument == "category":
            z = np.floor(3 * z).astype(int) % 12
        u = spread * noise()
        x = self.first_stage(z, w) + effect + shock() + u
        x = (x > 0).astype(float) if self.binary else x
        y = x + w.sum(axis=0) / 2 + self.curve * w[0] ** 2 + effect + 2 * shock()
        y += 0.8 * u + 0.6 * spread * noise()
        columns = {"id": unit, "t": period, "state": state, "y": y, "x": x, "z": z}
        columns |= {f"w{j + 1}": values for j, values in enumerate(w)}
        kept = rng.random(shape) >= self.missing
        return pd.DataFrame({name: values[kept] for name, values in columns.items()})


def bowl(z, w):
    return np.abs(z) + np.tanh(w[0])


def wind(z, w):
    return np.sin(np.radians(2 * z)) + 0.5 * w[0]


def product(z, w):
    return 0.7 * z * w[0] + 0.5 * w[1]


def logarithm(z, w):
    return 0.4 * np.log(z) ** 2 + 0.5 * w[0]


def table(z, w):
    return 0.8 * np.cos(z**2) + 0.5 * w[0]


def dense(z, w):
    return 0.6 * np.abs(z) + 0.3 * w.sum(axis=0)


def faint(z, w):
    return 0.35 * np.abs(z) + 0.5 * w[0]


def straight_controls(z, w):
    return 0.5 * w[0]


def curved_controls(z, w):
    return w[0] ** 2 + np.sin(2 * w[1]) + w[0] * w[1]


def line(z, w):
    return 0.5 * z + 0.5 * w[0]


LINEAR = {
    "48 units, F near 44": Design(line, n_units=48, n_periods=5),
    "skewed, heteroskedastic": Design(
        line, "fd", n_units=100, instrument="skewed", heteroskedastic=True
    ),
    "300 units, period shocks": Design(line, "id + t", shocks=True),
}
NONLINEAR = {
    "12 periods": Design(bowl, n_units=100, n_periods=12),
    "holes, period shocks": Design(bowl, "fd + t", n_periods=6, missing=0.25, shocks=True),
    "wind direction": Design(wind, "id + t", instrument="angle", missing=0.15, shocks=True),
    "heteroskedastic, AR(1)": Design(bowl, "fd", autocorrelation=0.7, heteroskedastic=True),
    "faint instrument": Design(faint),
    "interaction only": Design(product),
    "skewed instrument": Design(logarithm, instrument="skewed"),
    "12 categories": Design(table, "id + t", instrument="category", shocks=True),
    "20 controls": Design(dense, n_controls=20),
    "binary term": Design(lambda z, w: 2 * bowl(z, w) - 2, binary=True),
    "state-by-period shocks": Design(bowl, "id + state^t", n_states=50, shocks=True, vcov="~state"),
}
INVALID = {
    "irrelevant, linear controls": Design(straight_controls),
    "irrelevant, curved controls": Design(curved_controls),
    "curve missing from the outcome": Design(lambda z, w: np.abs(z) + 0.5 * w[0] ** 2, curve=0.3),
}
