"""The dictionary's vocabulary: shapes of one input, and terms that are products of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

_SHAPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "line": lambda u: u,
    "hinge": lambda u: np.maximum(u, 0),
    "vee": np.abs,
    "step": lambda u: (u > 0).astype(np.float32),
    "sigmoid": np.tanh,
    "wave": np.sin,
    "bump": lambda u: np.exp(-np.minimum(u * u, 30)),
    "growth": lambda u: np.exp(np.clip(u, -30, 4)),
}
_FREQUENCIES = (1.0, 1.5, 2.0, 2.5, 3.0, 3.7, 4.5, 5.5, 6.5, 8.0)  # radians a standard deviation
_QUARTER_TURN = float(np.pi / 2)
_WAVES = {1.5: _QUARTER_TURN, 2.0: 0.0, 3.0: _QUARTER_TURN, 4.0: 0.0, 5.0: _QUARTER_TURN}
_FEW_VALUES = 12


class Atom(NamedTuple):
    """shape(slope * z[column] + shift)."""

    column: int
    shape: str = "line"
    slope: float = 1.0
    shift: float = 0.0

    def neighbours(self, reach: float = 1.0) -> list[Atom]:
        """Small changes of the two parameters. A step's threshold is searched exactly instead."""
        if self.shape in ("line", "step"):
            return []
        moved = [self._replace(shift=self.shift + sign * 0.2 * reach) for sign in (1, -1)]
        if self.shape in ("hinge", "vee"):
            return moved
        change = reach * (0.12 if self.shape == "wave" else 0.25 * self.slope)
        scaled = [self._replace(slope=self.slope + sign * change) for sign in (1, -1)]
        return scaled if self.shape == "growth" else moved + scaled


Term = tuple[Atom, ...]  # sorted; the empty product is the constant


# The shapes that screen the inputs, by whether the search takes steps only.
COARSE = {
    False: (Atom(0), *(Atom(0, "wave", frequency, phase) for frequency, phase in _WAVES.items())),
    True: tuple(Atom(0, "step", 1.0, shift) for shift in (0.0, -0.8, 0.8)),
}


def times(term: Term, atom: Atom) -> Term:
    return tuple(sorted((*term, atom)))


def splits(term: Term) -> list[tuple[Term, Atom]]:
    """Each way to write a term as a shorter term times an atom."""
    return [(term[:i] + term[i + 1 :], atom) for i, atom in enumerate(term)]


def evaluate(terms: Sequence[Term], inputs: np.ndarray) -> np.ndarray:
    """A row of values for each term, from `inputs` that hold a row for each input."""
    values = np.ones((len(terms), inputs.shape[1]), dtype=np.float32)
    known: dict[Atom, np.ndarray] = {}
    for row, term in zip(values, terms, strict=True):
        for atom in term:
            value = known.get(atom)
            if value is None:
                value = _SHAPES[atom.shape](atom.slope * inputs[atom.column] + atom.shift)
                if len(term) > 1:
                    known[atom] = value
            row *= value
    return values


def coarse_shapes(inputs: np.ndarray, steps_only: bool) -> np.ndarray:
    """A few standardised shapes of every input (shape, input, row), to tell which matter."""
    shapes = np.array([_SHAPES[a.shape](a.slope * inputs + a.shift) for a in COARSE[steps_only]])
    shapes -= shapes.mean(axis=2, keepdims=True)
    shapes /= np.sqrt(np.einsum("sij,sij->si", shapes, shapes) / inputs.shape[1] + 1e-4)[..., None]
    return shapes


def atoms_of(column: int, ordered: np.ndarray, steps_only: bool) -> list[Atom]:
    """The candidate shapes of one input, from its values in increasing order."""
    gaps = np.flatnonzero(np.diff(ordered) > 0)
    if not len(gaps):
        return []
    few = len(gaps) < _FEW_VALUES
    if not few:
        wanted = np.array([0.04, *np.linspace(0.1, 0.9, 9), 0.96]) * len(ordered)
        gaps = np.unique(gaps[np.minimum(np.searchsorted(gaps, wanted), len(gaps) - 1)])
    cuts = ((ordered[gaps] + ordered[gaps + 1]) / 2).tolist()
    atoms = [Atom(column, "step", side, -side * cut) for cut in cuts for side in (1.0, -1.0)]
    if len(cuts) == 1 or steps_only:
        return atoms
    atoms.append(Atom(column))
    knots = ordered[gaps[1:]].tolist() if few else cuts[1::2]
    atoms += [Atom(column, "hinge", side, -side * knot) for knot in knots for side in (1.0, -1.0)]
    middle = knots[1:-1] or knots
    atoms += [Atom(column, "vee", 1.0, -knot) for knot in middle]
    atoms += [Atom(column, "bump", 1.0, -knot) for knot in middle]
    if not few:
        atoms += [Atom(column, "sigmoid", s, -s * knot) for knot in middle for s in (1.0, 2.5)]
        atoms += [Atom(column, "growth", slope) for slope in (0.7, -0.7)]
        atoms += [Atom(column, "wave", f, s) for f in _FREQUENCIES for s in (0.0, _QUARTER_TURN)]
    return atoms
