"""The second pass: which rows are dropped and why, and the levels of the factors and groups."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from panelform.design import Design, Source, Table, build_design
from panelform.design.labels import label_notes
from panelform.design.missing import UNDEFINED
from panelform.design.sample import undefined_note
from panelform.errors import warn
from panelform.panel import Factor
from panelform.parallel import recorded_warnings
from panelform.partitioned.checks import refusal
from panelform.partitioned.examples import example_rows
from panelform.partitioned.passes import Partitions, union
from panelform.partitioned.rows import Recipe, Rows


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
    return partitions.run("counting", examine, merge, recipe.whole_columns)


def _examine(recipe: Recipe, part: pd.DataFrame) -> Survey:
    rows = Rows(recipe, part)
    if recipe.whole_groups:
        _check_periods(rows)
    names = dict.fromkeys([*recipe.effects, *_clusters(recipe)])
    levels = {name: rows.groups(name).levels for name in names}
    moves = {name: _moves(rows, name) for name in recipe.effects if rows.pairs is not None}
    return Survey(rows.n_levels, rows.n_rows, rows.dropped, levels, moves, example_rows(rows))


def _check_periods(rows: Rows) -> None:
    """The calendar was made from the sample's periods, so those must be all of them."""
    sample = rows.recipe.sample
    name = rows.source.calendar.time.name
    if not rows.source.table.factor(name).levels.isin(sample.table.factor(name).levels).all():
        what = f"A calendar of {name}, whose periods are not all in the sample,"
        raise refusal(what, "Put the period in one column, and name it with index=")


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
        examples=example_rows(Rows(recipe, pd.concat([each.examples for each in found]))),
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


def example_design(recipe: Recipe, found: Survey) -> tuple[Design, tuple[str, ...]]:
    """The design of the example rows, whose coding is the whole data's, and the whole's notes."""
    source = recipe.sample.on_new_data(found.examples)
    with recorded_warnings() as raised:
        design = build_design(recipe.formula, source, **recipe.arguments(source))
    of_examples = {undefined_note(*entry) for entry in design.dropped_rows.items()}
    on_labels = _label_notes(found)
    starts = tuple(f"{name!r} has labels" for name in on_labels)  # the examples show only some
    of_examples |= {note for note in design.notes if note.startswith(starts)}
    for message in dict.fromkeys(map(str, raised)):
        if message not in of_examples:
            warn(message)
    undefined = [entry for entry in found.dropped.items() if entry[0].startswith(UNDEFINED)]
    notes = [*recipe.sample.notes, *(warn(undefined_note(*entry)) for entry in undefined)]
    notes += [*map(warn, on_labels.values()), *(n for n in design.notes if n not in of_examples)]
    return design, tuple(dict.fromkeys(notes))


def _label_notes(found: Survey) -> dict[str, str]:
    """Near-duplicate spellings, looked for among all the labels of each effect and cluster."""
    notes = {}
    for name, levels in found.levels.items():
        if levels.inferred_type == "string":
            alone = Source(Table(pd.DataFrame({name: levels[:1]})))
            groups = Factor(name, np.arange(len(levels)), levels.sort_values())
            for note in label_notes(alone, groups):
                notes[name] = note
    return notes
