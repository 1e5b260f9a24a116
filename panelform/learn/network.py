"""One hidden layer, fitted by Levenberg-Marquardt steps under priors that tune themselves.

Each weight has a normal prior whose variance is re-estimated from the evidence (MacKay, 1992),
so there is no penalty or stopping time to choose, and idle inputs and units drop out.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from panelform.learn.dictionary import relevant_inputs
from panelform.learn.training import Training

_MOST_UNITS = 12
_MOST_INNER_WEIGHTS = 200
_MOST_STEPS = 18
_STEPS_ON_FIXED_PRIOR = 4  # before the fit has taken shape, the evidence would prune everything


@dataclass(frozen=True)
class Network:
    """f = outer' act(inner u) + skip' u, where u = [1, x[columns]] and act is a sine or a tanh."""

    columns: np.ndarray
    n_units: int
    parameters: np.ndarray

    def parts(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The inner, outer and skip entries of a vector laid out like `parameters`."""
        first = self.n_units * (len(self.columns) + 1)
        second = first + self.n_units
        return vector[:first].reshape(self.n_units, -1), vector[first:second], vector[second:]

    def inputs(self, x: np.ndarray) -> np.ndarray:
        return np.vstack([np.ones(len(x)), x.T[self.columns]], dtype=np.float32)

    def hidden(self, inputs: np.ndarray, slopes: bool = False) -> np.ndarray:
        """The units' values or slopes, a row for each unit. The first half are sines."""
        sums = self.parts(self.parameters)[0].astype(np.float32) @ inputs
        waves, sigmoids = sums[: self.n_units // 2], np.tanh(sums[self.n_units // 2 :])
        return np.vstack([np.cos(waves), 1 - sigmoids**2] if slopes else [np.sin(waves), sigmoids])

    def output(self, inputs: np.ndarray) -> np.ndarray:
        _, outer, skip = self.parts(self.parameters.astype(np.float32))
        return outer @ self.hidden(inputs) + skip @ inputs[1:]

    def derivatives(self, inputs: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The output's derivative in each of the parameters at the sorted positions `wanted`."""
        inner, outer, _ = self.parts(self.parameters.astype(np.float32))
        unit, column = np.divmod(wanted[wanted < inner.size], len(inputs))
        slopes = self.hidden(inputs, slopes=True) * outer[:, None]
        others = np.vstack([self.hidden(inputs), inputs[1:]])[wanted[len(unit) :] - inner.size]
        return np.vstack([slopes[unit] * inputs[column], others]).T


@dataclass(frozen=True)
class Networks:
    """A network for each target. Shared units would give the targets correlated errors."""

    networks: list[Network]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.column_stack([network.output(network.inputs(x)) for network in self.networks])


def fit_network(training: Training) -> Networks:
    most = int(np.clip(training.loss.df // 20, 2, 32))
    columns, scores = relevant_inputs(training, min(8, most), most)
    share = np.sqrt(scores + 1) / np.sqrt(scores + 1).sum()
    rng = np.random.default_rng(training.seed)
    starts = [_start(training, y, columns, share, rng) for y in training.y.T]
    pairs = zip(training.y.T, starts, strict=True)
    return Networks([_Trainer(training, y, *start).run() for y, start in pairs])


def _start(
    training: Training,
    y: np.ndarray,
    columns: np.ndarray,
    share: np.ndarray,
    rng: np.random.Generator,
) -> tuple[Network, np.ndarray]:
    """Random units that lean on each input by its `share`, and the prior variances."""
    room = min(_MOST_INNER_WEIGHTS // (len(columns) + 1), training.loss.df // 30)
    n_units = int(np.clip(room, 3, _MOST_UNITS))
    inner = 1.2 * rng.standard_normal((n_units, len(columns) + 1)) * np.sqrt([1, *share])
    z = training.z[:, columns]
    pull = z * training.loss.back(y[:, None])
    values, vectors = np.linalg.eigh(pull.T @ z)
    inner[0] = [np.pi / 2, *(1.2 * vectors[:, np.abs(values).argmax()])]  # most curvature
    inner[-1] = [0, *(pull.sum(axis=0) / (np.linalg.norm(pull.sum(axis=0)) + 1e-12))]  # most slope
    parameters = np.concatenate([inner.ravel(), np.zeros(n_units + len(columns))])
    prior = [np.tile([2, *(2 * share)], n_units), np.full(n_units, 0.3), np.full(len(columns), 0.1)]
    return Network(columns, n_units, parameters), np.concatenate(prior)


class _Trainer:
    """A parameter whose prior variance is zero has been pruned, for good."""

    def __init__(
        self, training: Training, y: np.ndarray, start: Network, prior: np.ndarray
    ) -> None:
        self.loss, self.y, self.network, self.prior = training.loss, y, start, prior
        self.inputs = start.inputs(training.z)
        self.damping = 1.0
        self.n_determined = 0.0  # the effective number of parameters

    def run(self) -> Network:
        calm = 0
        for step in range(_MOST_STEPS):
            live = np.flatnonzero(self.prior)
            gram, gain = self._step(live)
            calm = calm + 1 if gain < 0.5 and step >= _STEPS_ON_FIXED_PRIOR else 0
            if calm == 2 or step == _MOST_STEPS - 1:
                break
            if step >= _STEPS_ON_FIXED_PRIOR:
                self._update_prior(live, gram)
            if not self.prior.any():
                break
        return self.network

    def _residuals(self, network: Network) -> np.ndarray:
        return self.y - self.loss.forward(network.output(self.inputs)[:, None])[:, 0]

    def _step(self, live: np.ndarray) -> tuple[np.ndarray, float]:
        """One damped step, in units of the prior's deviations. Returns its Gram matrix and gain."""
        residuals = self._residuals(self.network)
        jacobian = self.loss.forward(self.network.derivatives(self.inputs, live))
        df = max(self.loss.df - self.n_determined, self.loss.df / 4)
        noise = max(float(residuals @ residuals) / df, 1e-4)
        root = np.sqrt(self.prior[live])
        gram = (jacobian.T @ jacobian) * (root * root[:, None] / noise)
        weights = self.network.parameters[live] / root
        descent = (residuals @ jacobian) * root / noise - weights
        objective = float(residuals @ residuals) / noise + weights @ weights
        for _ in range(6):
            damped = gram + (1 + self.damping) * np.eye(len(live))
            factor, failed = lapack.dpotrf(damped, lower=True)
            if not failed:
                moved = weights + lapack.dpotrs(factor, descent, lower=True)[0]
                parameters = np.zeros(len(self.prior))
                parameters[live] = moved * root
                trial = replace(self.network, parameters=parameters)
                errors = self._residuals(trial)
                gain = objective - float(errors @ errors) / noise - moved @ moved
                if gain > 0:
                    self.network, self.damping = trial, self.damping / 3
                    return gram, gain
            self.damping = 5 * self.damping + 1
        return gram, 0.0

    def _update_prior(self, live: np.ndarray, gram: np.ndarray) -> None:
        """MacKay's rule: variance = squared weight / its share determined by the data.

        The weights on one input, and the outer ones, are partly pooled.
        """
        factor, failed = lapack.dpotrf(gram + np.eye(len(live)), lower=True)
        if failed:
            return
        determined = np.zeros(len(self.prior))
        determined[live] = 1 - np.square(lapack.dtrtri(factor, lower=True)[0]).sum(axis=0)
        self.n_determined = float(determined.sum())
        network = self.network
        inner, outer, skip = network.parts(np.square(network.parameters))
        inner_share, outer_share, skip_share = network.parts(np.maximum(determined, 1e-9))
        inner = (inner + 0.5 * inner.sum(axis=0) / inner_share.sum(axis=0)) / (inner_share + 0.5)
        inner[inner_share < 0.005] = 0
        inner[:, 0] = 2 + np.square(network.parts(network.parameters)[0][:, 0])  # the biases
        outer = (outer + 0.1 * outer.sum() / outer_share.sum()) / (outer_share + 0.1)
        inner[outer_share < 0.02], outer[outer_share < 0.02] = 0, 0
        skip = np.where(skip_share < 0.02, 0, skip / skip_share)
        updated = np.concatenate([np.minimum(inner, 100).ravel(), np.minimum(outer, 30), skip])
        self.prior = np.where(self.prior > 0, updated, 0)
        self.network = replace(network, parameters=network.parameters * (self.prior > 0))
