"""A few rows on which the formula is coded as it would be on all of them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from panelform.design.margins import is_bare, vectors_of
from panelform.errors import DataError
from panelform.formula.limits import MAX_COLUMNS
from panelform.formula.values import Categories, Indicators
from panelform.partitioned.rows import Recipe, Rows

_FIRST_ROWS = 1000
_FEW_LABELS = 1000


def example_rows(rows: Rows) -> pd.DataFrame:
    """A row for each level and for each extreme, with the rows that their lags come from."""
    table = rows.source.table
    kept = np.arange(len(table))[rows.in_levels]
    chosen = np.zeros(len(table), dtype=bool)
    chosen[kept[:_FIRST_ROWS]] = chosen[0] = True
    for variable, value in rows.values.items():
        labels = value.categories if isinstance(value, Indicators) else value
        if isinstance(labels, Categories):
            of_levels = _one_row_each(labels.codes, len(labels.levels), kept)
            if len(of_levels) > MAX_COLUMNS:
                raise DataError(
                    f"{variable.name} has more than {MAX_COLUMNS:,} levels, too many for a column "
                    "each. Absorb it after the bar."
                )
            chosen[of_levels] = True
        elif isinstance(value, np.ndarray) and len(kept):
            chosen[kept[[value[rows.in_levels].argmin(), value[rows.in_levels].argmax()]]] = True
    chosen[_of_products(rows, kept)] = True
    compared = {name for columns in rows.recipe.compared.values() for name in columns}
    for name in table.columns:  # the labels that a condition may name
        has_labels = name in compared or table.column(name).dtype.kind in "OU"
        if has_labels and (groups := table.factor(name)).n_levels <= _FEW_LABELS:
            chosen[_one_row_each(groups.codes, groups.n_levels, np.arange(len(table)))] = True
    for name in rows.recipe.whole_groups:
        units = table.factor(name).codes
        chosen |= np.isin(units, units[chosen & (units >= 0)])
    return table.frame[chosen]


def _of_products(rows: Rows, kept: np.ndarray) -> np.ndarray:
    """A row for each cell of a product's factors, and those that show if a margin is absorbed."""
    terms, found = rows.recipe.formula.terms, [kept[:0]]
    present = {term.key for term in terms}
    for term in (term for term in terms if len(term.variables) > 1 and len(kept)):
        cells = np.zeros(len(rows.source.table), dtype=np.int64)
        for variable in term.variables:
            value, margin = rows.values[variable], term.key - {variable}
            labels = value.categories if isinstance(value, Indicators) else value
            if isinstance(labels, Categories):
                cells = pd.factorize(cells * (len(labels.levels) + 1) + labels.codes)[0]
            is_boolean = isinstance(value, np.ndarray) and value.dtype.kind == "b"
            if margin not in present and (is_bare(value) or is_boolean):
                columns = [c for other in margin for c in vectors_of(rows.values[other])]
                found += [_varying_inside(rows, e, columns, kept) for e in _absorbing(rows.recipe)]
        found.append(_one_row_each(cells, int(cells.max()) + 1, kept))
    return np.concatenate(found)


def _absorbing(recipe: Recipe) -> list[str]:
    return [*recipe.effects, *(recipe.whole_groups if recipe.differences else ())]


def _varying_inside(
    rows: Rows, effect: str, columns: list[np.ndarray], kept: np.ndarray
) -> np.ndarray:
    """Two rows of one group that differ; else a row a group, for other partitions' rows to meet."""
    groups = rows.source.table.group(effect).take(kept)
    first = groups.first(kept)
    for column in columns:
        if len(differing := np.flatnonzero(column[kept] != column[first][groups.codes])):
            return np.array([kept[differing[0]], first[groups.codes[differing[0]]]])
    whole = set(rows.recipe.whole_columns)
    return kept[:0] if whole and whole <= set(rows.recipe.columns_of(effect)) else first


def _one_row_each(codes: np.ndarray, n_levels: int, among: np.ndarray) -> np.ndarray:
    row_of = np.full(n_levels + 1, -1)
    row_of[codes[among[::-1]]] = among[::-1]
    return row_of[:-1][row_of[:-1] >= 0]
