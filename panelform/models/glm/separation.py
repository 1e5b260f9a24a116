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
    cause = np.full(len(limit), -1, dtype=np.int16)
    # Ones in the rows that may not fall, and in those that may not rise. Any count may not rise.
    stops = [(limit >= 0).astype(float), *([(limit <= 0).astype(float)] if limit.max() > 0 else [])]
    place = n_quiet = 0
    while n_quiet < len(effects):
        effect, is_left = effects[place], cause < 0
        if effect.slope is None:
            is_free = np.any([effect.sums(stop) == 0 for stop in stops], axis=0)
            found = np.flatnonzero(is_free[effect.codes] & is_left)
        else:
            has_level = any(e.slope is None and e.has_groups_of(effect) for e in effects)
            rows = np.flatnonzero(is_left)
            found = rows[_beyond_a_threshold(effect, rows, limit[rows], has_level)]
        cause[found] = place
        for stop in stops:
            stop[found] = 0.0
        n_quiet = 1 if len(found) else n_quiet + 1
        place = (place + 1) % len(effects)
    return cause


def _beyond_a_threshold(
    effect: Effect, rows: np.ndarray, limit: np.ndarray, has_level: bool
) -> np.ndarray:
    """Separation by z = slope - c, or its negative, inside a group. With no level, c is zero."""
    assert effect.slope is not None
    codes, slope, found = effect.codes[rows], effect.slope[rows], np.zeros(len(rows), dtype=bool)
    for values in (slope, -slope):
        # c must be at or below each row that may not fall, and at or above each that may not rise.
        most = np.full(effect.n_levels, np.inf if has_level else 0.0)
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
