"""Where R makes other columns of a variable than a fit does by default: `coding="R"`."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.formula import Term, Variable
from panelform.formula.alphabet import alphabetical
from panelform.formula.contrasts import CONTRASTS
from panelform.formula.values import Categories, as_categories

CODINGS = ("R", "plm")


def in_rs_order(value: Any) -> Any:
    """Text with its levels in the order of the alphabet. Categoricals keep their own."""
    if not isinstance(value, Categories) or value.declared:
        return value
    if value.levels.inferred_type != "string":
        return value
    order = sorted(range(len(value.levels)), key=lambda place: alphabetical(value.levels[place]))
    new_codes = np.append(np.argsort(order), -1)
    return replace(value, codes=new_codes[value.codes], levels=value.levels[order])


def holds_dates(value: Any) -> bool:
    is_bare = isinstance(value, Categories) and not value.declared
    return is_bare and value.levels.inferred_type.startswith("date")


def dates_as_numbers(value: Categories, state: dict[str, Any]) -> np.ndarray:
    """Days since 1970, or seconds if some have a time of day. New data gets the fit's unit."""
    dates = pd.to_datetime(value.levels).tz_localize(None)
    unit = state.setdefault("unit", "1s" if (dates != dates.normalize()).any() else "1D")
    return value.spread((dates - pd.Timestamp(0)) / pd.Timedelta(unit))


def as_variable(value: Any, is_index: bool, is_ordered: bool) -> Any:
    """Any text is a factor. `is_index` is for plm, whose index is factors."""
    value = as_categories(value) if is_index else value
    if not isinstance(value, Categories):
        return value
    contrasts = CONTRASTS["contr.poly"]() if is_ordered else value.contrasts
    return replace(in_rs_order(value), declared=True, contrasts=contrasts)


def coded_in_full(
    terms: Sequence[Term], factors: Collection[Variable], spans_constant: bool
) -> Iterator[tuple[Term, set[Variable]]]:
    """Each term, lower orders first, with the factors that have a dummy for every level in it.

    A factor loses its base level if the rest of the term is part of an earlier term.
    """
    earlier: list[frozenset[Variable]] = []
    for term in sorted(terms, key=lambda term: len(term.variables)):
        own = [variable for variable in term.variables if variable in factors]
        margins = {variable: term.key - {variable} for variable in own}
        whole = {v for v in own if margins[v] and not any(margins[v] <= key for key in earlier)}
        if own and not spans_constant:  # the first factor stands for the constant
            whole, spans_constant = whole | {own[0]}, True
        earlier.append(term.key)
        yield term, whole
