"""How each variable becomes columns, fixed on the rows of the fit and replayed on new ones."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelform.design.margins import is_bare
from panelform.errors import DataError, listing
from panelform.formula import Formula, Variable
from panelform.formula.values import Basis, Categories, Indicators, find_level, level_text
from panelform.panel.factor import places_in

_NUMBER = re.compile(r"\s*[-+]?[$€£]?(\d[\d,]*\.?\d*|\.\d+)([eE][-+]?\d+)?%?\s*")


@dataclass(frozen=True, eq=False)
class Coding:
    """`levels` belong to categories and to `i()`, whose `columns` are the levels with a dummy."""

    kind: str  # "number", "basis", "categories" or "indicators"
    width: int = 1
    levels: pd.Index | None = None
    columns: tuple[int, ...] = ()
    contrasts: Any = None  # formulaic's, from C(g, contr.sum); None for plain dummies
    marks_contrasts: bool = True  # g[T.b], where i() has i(g)[b]

    def label(self, column: int) -> str:
        return str(column + 1) if self.levels is None else level_text(self.levels[column])

    def codes(self, value: Categories | Indicators) -> np.ndarray:
        """Each row's place among the fitted levels; -1 if missing or never seen."""
        categories = value.categories if isinstance(value, Indicators) else value
        assert self.levels is not None
        return np.append(match_levels(self.levels, categories.levels), -1)[categories.codes]


def match_levels(known: pd.Index, new: pd.Index) -> np.ndarray:
    """Where each new level stands among the known ones, or -1."""
    if known.nlevels != new.nlevels:
        return np.full(len(new), -1)
    if isinstance(known, pd.MultiIndex):  # level by level, then by the combination
        codes = [
            match_levels(a, b)[c]
            for a, b, c in zip(known.levels, new.levels, new.codes, strict=True)
        ]
        return pd.MultiIndex.from_arrays(known.codes).get_indexer(pd.MultiIndex.from_arrays(codes))
    is_number = [levels.dtype.kind in "iuf" for levels in (known, new)]
    if all(is_number) and known.dtype != new.dtype:  # a common float type would merge large ids
        known, new = (pd.Index(levels.tolist(), dtype=object) for levels in (known, new))
    elif any(is_number) and "string" in (known.inferred_type, new.inferred_type):
        known, new = _as_codes(known), _as_codes(new)  # 6 is the code "06"
    return places_in(known, new)


def _as_codes(levels: pd.Index) -> pd.Index:
    return pd.Index([re.sub(r"^0+(?=\d+$)", "", level_text(level)) for level in levels])


def learn_coding(variable: Variable, value: Any, needs_base: bool = True) -> Coding:
    if isinstance(value, Basis):
        width = value.values.shape[1]
        return Coding("basis", width, columns=tuple(range(width)))
    if isinstance(value, Categories):
        levels = _levels_in_use(value)
        if not value.declared:
            _check_plain_labels(variable, levels)
        if len(levels) < 2:  # it has no contrast, and stays as a constant for the fit to name
            return Coding("indicators", 1, levels, (0,))
        return Coding("categories", len(levels), levels, contrasts=value.contrasts)
    if isinstance(value, Indicators):
        return _indicator_coding(variable, value, needs_base)
    return Coding("number")


def as_factor(coding: Coding) -> Coding:
    """The coding of a bare `i(g)` that is to have a base only in the terms that need one."""
    assert coding.levels is not None
    return Coding("categories", len(coding.levels), coding.levels, marks_contrasts=False)


def in_place_of_constant(
    formula: Formula, values: Mapping[Variable, Any], rows: np.ndarray | slice
) -> set[Variable]:
    """The first bare `i(g)` keeps every level, where no other term allows for a constant."""

    def spans(variable: Variable) -> bool:
        value = values[variable]
        if isinstance(value, np.ndarray):  # the user's own column of ones
            return bool(value[rows].min() == value[rows].max() != 0)
        return isinstance(value, Categories)

    if formula.spans_constant:
        return set()
    found = set()
    for terms in (formula.terms, (*formula.exogenous, *formula.instruments)):
        alone = (term.variables[0] for term in terms if len(term.variables) == 1)
        bare = [variable for variable in alone if is_bare(values[variable])]
        if bare and not any(all(map(spans, term.variables)) for term in terms):
            found.add(bare[0])
    return found


def _levels_in_use(categories: Categories) -> pd.Index:
    return categories.levels[np.bincount(categories.codes, minlength=len(categories.levels)) > 0]


def _indicator_coding(variable: Variable, value: Indicators, needs_base: bool) -> Coding:
    levels = _levels_in_use(value.categories)
    left_out = {0} if needs_base and is_bare(value) else set()
    for reference in value.reference or ():
        left_out.add(find_level(levels, reference))
        if -1 in left_out:
            raise variable.node.span.error(
                f"ref={level_text(reference)} is not a level in the rows used, which have "
                f"{listing(map(level_text, levels), 10)}."
            )
    if value.kept is not None:
        left_out |= set(range(len(levels))) - {find_level(levels, level) for level in value.kept}
    columns = tuple(level for level in range(len(levels)) if level not in left_out)
    if not columns:
        raise variable.node.span.error("Every level is a reference, so no dummy is left.")
    return Coding("indicators", len(columns), levels, columns)


def _check_plain_labels(variable: Variable, levels: pd.Index) -> None:
    """Only words turn into dummies unasked: never dates, nor numbers stored as text."""
    name, examples = variable.text, listing(map(repr, levels[:3].astype(str)), 3)
    if pd.api.types.infer_dtype(levels).startswith(("date", "time", "period")):
        raise DataError(
            f"{name} holds dates or durations ({examples}). Write factor({name}) for a dummy "
            "each, absorb it after the bar, or make a numeric column for a trend."
        )
    sample = [str(level) for level in levels[:: 1 + len(levels) // 10_000]]
    words = [label for label in sample if not _NUMBER.fullmatch(label)]
    if 2 * len(words) <= len(sample):
        cause = f"numbers and also the text {listing(map(repr, words), 3)}"
        raise DataError(
            f"{name} holds {cause if words else f'numbers stored as text ({examples})'}. Convert "
            'it with pandas.to_numeric (errors="coerce" makes words missing; pf.read also reads '
            f"1,234.5), or write factor({name}) if they are categories."
        )
