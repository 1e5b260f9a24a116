"""The four likelihoods, as functions of each row's index eta = x'b + effects + offset."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

_MOST_INDEX = 300.0  # its exponential can still be squared


class Family:
    """A row's log likelihood and its derivatives in eta. Each is concave in eta."""

    is_binary: ClassVar[bool] = False

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(eta, _MOST_INDEX))

    def slope(self, eta: np.ndarray) -> np.ndarray:
        """The mean's derivative."""
        return self.mean(eta)

    def derivatives(self, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, ...]:
        """The log likelihood less terms that are free of eta, the score, and minus its slope."""
        raise NotImplementedError

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return self.derivatives(y, eta)[0]

    def saturated(self, y: np.ndarray) -> np.ndarray:
        """The log likelihood of a perfect fit."""
        return np.where(y > 0, self.log_likelihood(y, np.log(np.where(y > 0, y, 1.0))), 0.0)

    def limit(self, y: np.ndarray) -> np.ndarray:
        """-1 or 1 for a row whose likelihood is greatest as eta goes to that infinity, else 0."""
        return -(y == 0).astype(np.int8)

    def refitted(self, y: np.ndarray, eta: np.ndarray, weights: np.ndarray | None) -> Family:
        """The family with the best value of any parameter of its own."""
        return self


class Poisson(Family):
    def derivatives(self, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, ...]:
        mu = self.mean(eta)
        return y * eta - mu, y - mu, mu

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return y * eta - self.mean(eta) - special.gammaln(y + 1)


@dataclass(frozen=True)
class NegativeBinomial(Family):
    """The variance is mu + mu^2 / theta."""

    theta: float

    def derivatives(self, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, ...]:
        mu, theta = self.mean(eta), self.theta
        shrunk = theta / (theta + mu)
        kernel = y * eta - (y + theta) * np.log1p(mu / theta)
        return kernel, (y - mu) * shrunk, mu * shrunk * (y + theta) / (theta + mu)

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        # The log of Gamma(y + theta) / (Gamma(theta) y!), in a form that holds at a large theta.
        ways = -special.betaln(self.theta, y + 1) - np.log(y + self.theta)
        return self.derivatives(y, eta)[0] + ways - y * np.log(self.theta)

    def theta_score(self, y: np.ndarray, mu: np.ndarray) -> np.ndarray:
        theta = self.theta
        gain = special.digamma(y + theta) - special.digamma(theta)
        return gain - np.log1p(mu / theta) + (mu - y) / (theta + mu)

    def theta_information(self, y: np.ndarray, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Minus the second derivatives in theta twice, and in theta and eta."""
        theta, (values, codes) = self.theta, np.unique(y, return_inverse=True)
        loss = special.polygamma(1, theta) - special.polygamma(1, values + theta)[codes]
        own = loss - mu / (theta * (theta + mu)) + (mu - y) / (theta + mu) ** 2
        return own, mu * (mu - y) / (theta + mu) ** 2

    def refitted(self, y: np.ndarray, eta: np.ndarray, weights: np.ndarray | None) -> Family:
        from scipy.optimize import brentq

        mu = self.mean(eta)

        def score(log_theta: float) -> float:
            scores = NegativeBinomial(np.exp(log_theta)).theta_score(y, mu)
            return float(np.average(scores, weights=weights))

        near = np.log(self.theta)
        direction = 1.0 if score(near) > 0 else -1.0
        for distance in (0.01, 0.5, 3.0, 6.0):
            far = near + direction * distance
            if direction * score(far) <= 0:
                return NegativeBinomial(np.exp(brentq(score, near, far, xtol=1e-11)))
            near = far
        return NegativeBinomial(np.exp(near))  # the next step of the fit goes on from here


class Binary(Family):
    """P(y = 1) = F(eta), for a symmetric F with density f."""

    is_binary = True

    def saturated(self, y: np.ndarray) -> np.ndarray:
        return np.zeros(len(y))

    def limit(self, y: np.ndarray) -> np.ndarray:
        return (2 * y - 1).astype(np.int8)

    def expected(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With s the score and primes for derivatives in eta: E[-s'], E[s s'] and E[s'']."""
        raise NotImplementedError


class Logit(Binary):
    def mean(self, eta: np.ndarray) -> np.ndarray:
        return special.expit(eta)

    def slope(self, eta: np.ndarray) -> np.ndarray:
        return special.expit(eta) * special.expit(-eta)

    def derivatives(self, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, ...]:
        sign = 2 * y - 1
        log_seen = special.log_expit(sign * eta)
        other = -np.expm1(log_seen)  # the probability of the outcome that was not seen
        return log_seen, sign * other, other * np.exp(log_seen)

    def expected(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        information = self.slope(eta)
        return information, np.zeros(len(eta)), information * np.tanh(eta / 2)


class Probit(Binary):
    def mean(self, eta: np.ndarray) -> np.ndarray:
        return special.ndtr(eta)

    def slope(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)

    def derivatives(self, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, ...]:
        sign = 2 * y - 1
        index = sign * eta
        ratio = _inverse_mills(index)
        return special.log_ndtr(index), sign * ratio, ratio * (ratio + index)

    def expected(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        # The score is H (y - F), with H = f / (F (1 - F)), so E[s s'] = H'f.
        of_one, of_zero = _inverse_mills(eta), _inverse_mills(-eta)
        information = of_one * of_zero
        with_slope = information * (of_zero - of_one - eta)
        return information, with_slope, eta * information - 2 * with_slope


def _inverse_mills(index: np.ndarray) -> np.ndarray:
    """f / F, without underflow in either tail."""
    return np.sqrt(2 / np.pi) / special.erfcx(-index / np.sqrt(2))
