"""The search for a sparse sum of terms that serves all targets."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from panelform.learn.candidates import Proposer
from panelform.learn.stepwise import stepwise
from panelform.learn.terms import Atom, Term, evaluate, splits, times
from panelform.learn.thresholds import sharpened, tied
from panelform.learn.training import Training, least_squares

_MOST_TERMS = 60
_MOST_LINEAR_TERMS = 40  # linear terms on offer in the first round
_MOST_REFINED = 12  # terms whose atoms are varied in one round
_WORTH_SHARPENING = 30.0  # the strength of a term whose thresholds are searched exactly
SETTLED = 4.0  # a round that gains less than this, in noise variances, has found nothing


class Search:
    """The terms chosen so far, strongest first, with their least-squares fit."""

    def __init__(self, training: Training, proposer: Proposer) -> None:
        self.training, self.proposer = training, proposer
        self.terms: list[Term] = []
        # What dropping each term would cost, in noise variances.
        self.strengths: np.ndarray = np.empty(0)
        self.coefficients: np.ndarray = np.empty((0, training.y.shape[1]), dtype=np.float32)
        self.residuals: np.ndarray = training.y
        # Residuals times this matrix are uncorrelated, with variance one.
        self.whitener = _whitener(training.y, training.loss.df)
        self._inputs = training.fit(_standardized_inputs)

    def grow(self, turn: int, offered: Sequence[Term] = (), pairs: bool = False) -> float:
        """One round of proposals and choices. Returns the fall in the cost."""
        white = self.residuals @ self.whitener
        gradient = self.training.loss.back(white)
        ranked = np.argsort(-np.square(self._inputs.T @ white).sum(axis=1), kind="stable")
        pool = [*offered, *((Atom(int(j)),) for j in ranked[: _MOST_LINEAR_TERMS // (1 + turn)])]
        pool += self.proposer.extensions(self.terms, gradient)
        pool += self._variants(gradient, 2 * 0.7**turn)
        if pairs:
            pool += self.proposer.pairs(gradient)
        before = self.cost()
        self.terms = list(dict.fromkeys(self.terms))
        self._choose(list(dict.fromkeys([*self.terms, *pool])), white)
        self._sharpen()
        gain = before - self.cost()
        self.whitener = _whitener(self.residuals, self.training.loss.df - len(self.terms))
        return gain

    def misfit(self, residuals: np.ndarray | None = None) -> float:
        """A sum of squared residuals, by default this fit's, in its noise variances."""
        residuals = self.residuals if residuals is None else residuals
        return float(np.square(residuals @ self.whitener).sum())

    def cost(self) -> float:
        return self.misfit() + float(_penalties(self.terms, self.training.z.shape[1]).sum())

    def refit(self) -> None:
        """Fit the chosen terms again, after their inputs have changed."""
        columns, multipliers = self.columns(self.terms)
        slopes = least_squares(columns, self.training.y).astype(np.float32)
        self.residuals = self.training.y - columns @ slopes
        self.coefficients = slopes * multipliers[:, None]

    def columns(self, terms: Sequence[Term]) -> tuple[np.ndarray, np.ndarray]:
        return self.training.unit_columns(evaluate(terms, self.proposer.inputs).T)

    def padded(self, extra: Sequence[Term]) -> list[Term]:
        """The terms, then their lower-order parts and near neighbours, as far as there is room.

        A neighbour stands for the derivative in an atom's parameter, so each target settles that
        parameter for itself, and the targets' errors stay uncorrelated.
        """
        parts = [split for term in self.terms[:_MOST_REFINED] for split in splits(term)]
        nearby = [times(rest, other) for rest, atom in parts for other in atom.neighbours(0.5)[::2]]
        lower = [rest for rest, _ in parts if rest]
        room = max(len(self.terms), self.training.loss.df // 15)
        return list(dict.fromkeys([*self.terms, *extra, *lower, *nearby]))[:room]

    def _choose(self, pool: list[Term], white: np.ndarray) -> None:
        y = self.training.y
        columns, multipliers = self.columns(pool)
        penalties = _penalties(pool, self.training.z.shape[1]) * _noise_ratios(columns, white)
        gram, cross = columns.T @ columns, columns.T @ y
        most = int(np.clip(self.training.loss.df // 8, 1, _MOST_TERMS))
        chosen = stepwise(gram, cross @ self.whitener, penalties, len(self.terms), most)
        inverse = np.linalg.inv(gram[np.ix_(chosen, chosen)] + 1e-6 * np.eye(len(chosen)))
        slopes = (inverse @ cross[chosen]).astype(np.float32)
        self.residuals = y - columns[:, chosen] @ slopes
        strengths = np.square(slopes @ self.whitener).sum(axis=1) / inverse.diagonal()
        order = np.argsort(-strengths, kind="stable")
        self.terms, self.strengths = [pool[i] for i in chosen[order]], strengths[order]
        self.coefficients = (slopes * multipliers[chosen, None])[order]

    def _sharpen(self) -> None:
        strong = self.terms[: np.count_nonzero(self.strengths > _WORTH_SHARPENING)]
        loss, inputs = self.training.loss, self.proposer.inputs
        for column in dict.fromkeys(a.column for term in strong for a in term if a.shape == "step"):
            kept, before = (self.terms, self.coefficients, self.residuals), self.cost()
            self.terms = tied(self.terms, column)
            if self.terms != kept[0]:
                self.refit()
            gradient = loss.back(self.residuals @ self.whitener)
            slopes, order = self.coefficients @ self.whitener, self.proposer.order(column)
            moved = sharpened(self.terms, slopes, column, inputs, order, gradient, loss.curvature)
            if moved != self.terms:
                self.terms = moved
                self.refit()
            # A tie is worth a small loss: it frees a parameter, and often a whole term.
            if self.cost() > before + 2 * SETTLED:
                self.terms, self.coefficients, self.residuals = kept

    def _variants(self, gradient: np.ndarray, reach: float) -> list[Term]:
        """Candidates to take the place of the strongest terms."""
        terms, loss = self.terms[:_MOST_REFINED], self.training.loss
        pulls = loss.back(loss.forward(evaluate(terms, self.proposer.inputs).T))
        counterparts = self.training.scaler.counterparts
        found: list[Term] = []
        slopes = self.coefficients @ self.whitener
        for term, slope, pull in zip(terms, slopes, pulls.T, strict=False):
            along = gradient @ slope / (slope @ slope + 1e-12)
            found += self.proposer.replacements(term, along, pull)
            found += [times(rest, a) for rest, atom in splits(term) for a in atom.neighbours(reach)]
            found += [
                times(rest, Atom(counterparts[atom.column]))
                for rest, atom in splits(term)
                if atom.column in counterparts
            ]
        return found


def _standardized_inputs(training: Training) -> np.ndarray:
    return training.unit_columns(training.z)[0]


def _whitener(residuals: np.ndarray, df: int) -> np.ndarray:
    """Turns the targets' residuals into uncorrelated ones with variance one."""
    covariance = residuals.T.astype(float) @ residuals / max(df, 1)
    root = np.linalg.cholesky(covariance + 1e-5 * np.eye(len(covariance)))
    return np.linalg.inv(root).T.astype(np.float32)


def _penalties(terms: Sequence[Term], n_inputs: int) -> np.ndarray:
    """The chi-square that a term must reach, which grows with the number of candidates."""
    rivals = np.log(n_inputs)
    freedom = {"line": 1.5, "step": 4.0}
    costs = [sum(1.7 * rivals + freedom.get(atom.shape, 5.0) for atom in term) for term in terms]
    return 2 - rivals / 2 + np.array(costs)


def _noise_ratios(columns: np.ndarray, white: np.ndarray) -> np.ndarray:
    """The noise where each column is large, over the average; it keeps out fits to outliers."""
    noise = np.square(white).mean(axis=1)
    return np.clip(noise @ np.square(columns) / max(float(noise.mean()), 1e-12), 1, 5)
