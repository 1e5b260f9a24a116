"""Rows that the terms and effects predict perfectly, so that no finite estimate fits them.

Rows are separated if some combination z of the columns moves them toward their `limit` (see
`Family.limit`), and moves no row in any other way (Correia, Guimaraes and Zylkin 2021). The other
rows then hold all that can be estimated. A row is dropped only once such a z has been found.
"""

from collections.abc import Sequence

import numpy as np

from panelform.models.glm.problem import Problem
from panelform.panel import Effect

_ROUNDING, _CLEAR = 1e-9, 1e-6  # of z, relative to the largest entry that it was made from
_MOST_ROUNDS = 8


def separated_by_one_effect(effects: Sequence[Effect], limit: np.ndarray) -> np.ndarray:
    """For each row, the place of the effect that alone separates it, or -1.

    Without a slope these are the groups whose outcome is always at one limit. Dropping rows can
    leave other groups so, hence the loop.
    """
    cause, rows = np.full(len(limit), -1), np.arange(len(limit))
    place = n_quiet = 0
    while n_quiet < len(effects) and len(rows):
        effect = effects[place]
        taken = slice(None) if len(rows) == len(limit) else rows
        codes, limits = effect.codes[taken], limit[taken]
        if effect.slope is None:
            found = _at_one_limit(codes, limits, effect.n_levels)
        else:
            has_level = any(e.slope is None and e.has_groups_of(effect) for e in effects)
            found = _beyond_a_threshold(codes, limits, effect.slope[taken], has_level)
        n_quiet += 1
        if found.any():
            cause[rows[found]], rows, n_quiet = place, rows[~found], 0
        place = (place + 1) % len(effects)
    return cause


def _at_one_limit(codes: np.ndarray, limit: np.ndarray, n_levels: int) -> np.ndarray:
    sums = np.bincount(codes, limit, n_levels)
    return (np.abs(sums) == np.bincount(codes, minlength=n_levels))[codes]


def _beyond_a_threshold(
    codes: np.ndarray, limit: np.ndarray, slope: np.ndarray, has_level: bool
) -> np.ndarray:
    """Separation by z = slope - c, or its negative, inside a group. With no level, c is zero."""
    found = np.zeros(len(codes), dtype=bool)
    for values in (slope, -slope):
        # c must be at or below each row that may not fall, and at or above each that may not rise.
        most = np.full(codes.max() + 1, np.inf if has_level else 0.0)
        least = -most
        np.minimum.at(most, codes[limit >= 0], values[limit >= 0])
        np.maximum.at(least, codes[limit <= 0], values[limit <= 0])
        found |= (least < most)[codes] | ((least == most)[codes] & (values != most[codes]))
    return found


def separated_rows(
    problem: Problem, limit: np.ndarray, suspects: np.ndarray, guesses: Sequence[np.ndarray]
) -> np.ndarray:
    """The rows among `suspects` that a z made from one of the `guesses` proves to be separated.

    A guess is a combination of the columns, such as a Newton step of a fit that is diverging. Less
    its fit on the other rows, it is zero on those. Suspects that it moves the wrong way join them.
    """
    for guess in guesses:
        size, left = np.abs(guess).max(), suspects.copy()
        if (limit * guess > _CLEAR * size).all():
            return np.ones(len(guess), dtype=bool)
        for _ in range(_MOST_ROUNDS):
            toward = limit * _less_its_fit(problem, guess, ~left) * left
            found, wrong = toward > _CLEAR * size, toward < -_ROUNDING * size
            if not found.any():
                break
            if not wrong.any():
                return found
            left &= ~wrong
    return np.zeros(len(limit), dtype=bool)


def _less_its_fit(problem: Problem, guess: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(fitted)
    if not len(rows):
        return guess
    part = problem.take(rows)
    coef, effects = part.decompose(guess[rows])
    z = guess - problem.x @ coef
    for effect, taken, values in zip(problem.effects, part.effects, effects, strict=True):
        by_level = np.zeros(effect.n_levels)
        by_level[taken.first(effect.codes[rows])] = values
        z -= effect.spread(by_level)
    # A nearly collinear term can leave a remainder on the fitted rows, and then z proves nothing.
    return z if np.abs(z[rows]).max() <= _ROUNDING * np.abs(guess).max() else np.zeros(len(z))
