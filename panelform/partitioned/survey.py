"""The second pass: which rows are dropped and why, and the levels of the factors and groups."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from panelform.design import Design, build_design
from panelform.design.missing import UNDEFINED
from panelform.design.sample import undefined_note
from panelform.errors import DataError, warn
from panelform.formula.limits import MAX_COLUMNS
from panelform.formula.values import Categories, Indicators
from panelform.parallel import recorded_warnings
from panelform.partitioned.passes import Partitions, union
from panelform.partitioned.rows import Recipe, Rows

_FIRST_ROWS = 1000
_FEW_LABELS = 1000


@dataclass(frozen=True)
class Survey:
    n_levels: int  # rows before differencing
    n_rows: int
    dropped: Counter[str]
    levels: dict[str, pd.Index]  # of each effect and cluster, on the rows of the fit
    moves: dict[str, pd.DataFrame]  # under fd, each effect's distinct steps between two levels
    examples: pd.DataFrame  # enough rows to code the formula as all of them would


def survey(partitions: Partitions, recipe: Recipe) -> Survey:
    examine, merge = partial(_examine, recipe), partial(_merge, recipe)
    return partitions.run("counting", examine, merge, recipe.whole_groups)


def _examine(recipe: Recipe, part: pd.DataFrame) -> Survey:
    rows = Rows(recipe, part)
    names = dict.fromkeys([*recipe.effects, *_clusters(recipe)])
    levels = {name: rows.groups(name).levels for name in names}
    moves = {name: _moves(rows, name) for name in recipe.effects if rows.pairs is not None}
    return Survey(rows.n_levels, rows.n_rows, rows.dropped, levels, moves, _examples(rows))


def _clusters(recipe: Recipe) -> list[str]:
    return [*recipe.clusters, *([recipe.sample.unit.name] if recipe.need != "none" else [])]


def _moves(rows: Rows, name: str) -> pd.DataFrame:
    """A level that stays is listed only once: it is enough to know that some do."""
    assert rows.pairs is not None
    effect = rows.source.table.group(name).take(rows.in_levels)
    now, before = effect.codes[rows.pairs.current], effect.codes[rows.pairs.previous]
    kept = np.append(np.flatnonzero(now != before), np.flatnonzero(now == before)[:1])
    steps = np.divmod(
        np.unique(now[kept] * effect.n_levels + before[kept]), max(effect.n_levels, 1)
    )
    labels = effect.levels.to_flat_index()
    return pd.DataFrame({"now": labels[steps[0]], "before": labels[steps[1]]})


def _merge(recipe: Recipe, found: list[Survey]) -> Survey:
    moving = [each.moves for each in found if each.moves]
    return Survey(
        n_levels=sum(each.n_levels for each in found),
        n_rows=sum(each.n_rows for each in found),
        dropped=_added([each.dropped for each in found]),
        levels={name: union(each.levels[name] for each in found) for name in found[0].levels},
        moves={
            name: pd.concat([each[name] for each in moving]).drop_duplicates()
            for name in (moving[0] if moving else ())
        },
        examples=_examples(Rows(recipe, pd.concat([each.examples for each in found]))),
    )


def _added(counts: list[Counter[str]]) -> Counter[str]:
    """With the causes in the order in which the mask tries them, as far as the partitions show."""
    order: list[str] = []
    for causes in sorted(counts, key=len, reverse=True):
        place = 0
        for cause in causes:
            if cause not in order:
                order.insert(place, cause)
            place = order.index(cause) + 1
    return Counter({cause: sum(each[cause] for each in counts) for cause in order})


def _examples(rows: Rows) -> pd.DataFrame:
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
    for name in table.columns:  # the labels that a condition may name
        if (
            table.column(name).dtype.kind == "O"
            and (groups := table.factor(name)).n_levels <= _FEW_LABELS
        ):
            chosen[_one_row_each(groups.codes, groups.n_levels, np.arange(len(table)))] = True
    for name in rows.recipe.whole_groups:
        units = table.factor(name).codes
        chosen |= np.isin(units, units[chosen & (units >= 0)])
    return table.frame[chosen]


def _one_row_each(codes: np.ndarray, n_levels: int, among: np.ndarray) -> np.ndarray:
    row_of = np.full(n_levels + 1, -1)
    row_of[codes[among[::-1]]] = among[::-1]
    return row_of[:-1][row_of[:-1] >= 0]


def example_design(recipe: Recipe, found: Survey) -> tuple[Design, tuple[str, ...]]:
    """The design of the example rows, whose coding is the whole data's, and the whole's notes."""
    source = recipe.sample.on_new_data(found.examples)
    with recorded_warnings() as raised:
        design = build_design(recipe.formula, source, **recipe.arguments(source))
    of_examples = {undefined_note(*entry) for entry in design.dropped_rows.items()}
    for message in dict.fromkeys(map(str, raised)):
        if message not in of_examples:
            warn(message)
    undefined = [entry for entry in found.dropped.items() if entry[0].startswith(UNDEFINED)]
    notes = [*recipe.sample.notes, *(warn(undefined_note(*entry)) for entry in undefined)]
    notes += [note for note in design.notes if note not in of_examples]
    return design, tuple(dict.fromkeys(notes))
