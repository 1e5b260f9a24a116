"""Sparse sums of products of hinges, steps, waves and sigmoids, grown from the residuals.

One set of terms serves all targets, as in double selection, and its coefficients are not shrunk:
what both nuisances miss alike is what biases a treatment effect.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelform.learn.candidates import Proposer
from panelform.learn.search import SETTLED, Search
from panelform.learn.terms import Atom, Term, evaluate
from panelform.learn.training import Training, least_squares

_MOST_ROUNDS = 8
_FOUND_IN_EVERY_FOLD = 60  # the strength of a term that every fold will find
_BEYOND_CHANCE = 15  # a relevance that noise seldom reaches


@dataclass(frozen=True)
class TermSum:
    terms: list[Term]
    coefficients: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        inputs = np.ascontiguousarray(x.T, dtype=np.float32)
        return evaluate(self.terms, inputs).T @ self.coefficients


def fit_dictionary(training: Training) -> TermSum:
    return _finished(training.fit(search_shapes))


def fit_rules(training: Training) -> TermSum:
    """Linear terms and products of steps only, so that no smooth term displaces a step."""
    return _finished(training.fit(search_rules))


def weak_linear_part(training: Training) -> TermSum:
    """The dictionary's linear terms that only just passed the test for being chosen."""
    fit, search = training.fit(fit_dictionary), training.fit(search_shapes)
    strengths = zip(search.terms, search.strengths, strict=True)
    linear = {(Atom(column),) for column in range(training.n_inputs)}
    linear -= {term for term, strength in strengths if strength >= _FOUND_IN_EVERY_FOLD}
    weak = [place for place, term in enumerate(fit.terms) if term in linear]
    return TermSum([fit.terms[place] for place in weak], fit.coefficients[weak])


def count_borderline_curves(training: Training) -> int:
    """How many nonlinear terms only just passed the test for being chosen."""
    search = training.fit(search_shapes)
    return sum(
        term != (Atom(term[0].column),) and strength < _FOUND_IN_EVERY_FOLD
        for term, strength in zip(search.terms, search.strengths.tolist(), strict=True)
    )


def search_shapes(training: Training) -> Search:
    return _searched(Search(training, Proposer(training.z.T, training.loss.curvature)))


def search_rules(training: Training) -> Search:
    proposer = Proposer(training.z.T, training.loss.curvature, steps_only=True)
    return _searched(Search(training, proposer), rival=training.fit(search_shapes))


def relevant_inputs(training: Training, least: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The inputs that the dictionary's search found of use, with their scores, for screening."""
    scores = _relevance(training.fit(search_shapes))
    count = int(np.clip((scores > _BEYOND_CHANCE).sum(), least, most))
    columns = np.sort(np.argsort(-scores, kind="stable")[:count])
    return columns, scores[columns]


def _relevance(search: Search) -> np.ndarray:
    scores = search.proposer.relevance.copy()
    for term, strength in zip(search.terms, search.strengths, strict=True):
        scores[[atom.column for atom in term]] += 10 + strength
    return scores


def _searched(search: Search, rival: Search | None = None) -> Search:
    """Grow until nothing is gained, or too little to catch up with `rival`."""
    for turn in range(_MOST_ROUNDS):
        gain = search.grow(turn, pairs=turn in (0, 2))
        behind = 0.0 if rival is None else search.misfit() - search.misfit(rival.residuals)
        if turn >= 2 and gain < max(SETTLED, behind / 2):
            break
    search.proposer.release()
    return search


def _finished(search: Search) -> TermSum:
    leading = np.argsort(-_relevance(search), kind="stable")[:8]
    terms = search.padded([(Atom(int(j)),) for j in leading])
    columns, multipliers = search.columns(terms)
    return TermSum(terms, least_squares(columns, search.training.y, 1e-5) * multipliers[:, None])
