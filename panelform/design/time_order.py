"""The index that lags step along.

Clusters and effects need only groups, and `find_index` gives those. Lags also need one row for
each unit and period, and a period that is time. That evidence is weighed here.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

from panelform.design import index_evidence as evidence
from panelform.design.find_index import WAY_OUT, IndexColumns
from panelform.design.table import Table
from panelform.errors import DataError, listing

Effects = Sequence[Sequence[str]]  # the columns of each


def in_time_order(
    table: Table, first: IndexColumns | None, effects: Effects, recorded: Sequence[str]
) -> IndexColumns | None:
    """`first`, unless the data rules it out and leaves one other reading."""
    if first is not None and first.time is not None:
        if evidence.identifies_rows(table, first.unit, first.time):
            return _checked(table, first, first.time, recorded)
        n_rows, n_cells = evidence.count_cells(table, first.unit, first.time)
        is_time = evidence.time_evidence(table, first.time) > 0
        if is_time and n_cells > 0.8 * n_rows and not evidence.with_its_year(table, first.time):
            return first  # a few repeated rows are a fault in the data, not another index
    for units in _unit_candidates(table, first, effects, recorded):
        found = _readings(table, units, recorded, first)
        if len(found) > 1:
            shown = listing(f"({unit}, {time})" for unit, time in found)
            raise DataError(f"The unit and the period could be any of {shown}. {WAY_OUT}")
        if found:
            return _instead(first, *found[0])
    return _without_cells(table, first, recorded)


def checked_as_named(table: Table, index: IndexColumns) -> IndexColumns:
    """The caller's own index stands, with a warning if its period leaves out the year."""
    joined = index.time and index.time in table and evidence.with_its_year(table, index.time)
    if not index.time or not joined or evidence.order_alike(table, index.unit, index.time, joined):
        return index
    warning = (
        f"The period {index.time!r} starts again in each year, so it does not put the rows in "
        f"time order. To step across years pass index=({index.unit!r}, {joined!r})."
    )
    return replace(index, warning=warning)


def _checked(table: Table, first: IndexColumns, time: str, recorded: Sequence[str]) -> IndexColumns:
    """A pair that identifies the rows may still have a second column that is not time."""
    unit, strength = first.unit, evidence.time_evidence(table, time)
    if joined := evidence.with_its_year(table, time):
        # A count of months since entry rises with the year; the month of the year need not.
        one_year_each = table.factor(unit).is_nested_in(table.factor(joined.partition("^")[0]))
        if one_year_each or not evidence.order_alike(table, unit, time, joined):
            return _instead(first, unit, joined, f"{time} starts again in each year")
    if strength > 0 and (year := evidence.year_that_falls(table, unit, time)):
        warning = (
            f"Time order follows {time!r}, but inside some {unit} it rises while {year!r} falls. "
            f"If it starts again in each year, make one period of the two columns. {WAY_OUT}"
        )
        return replace(first, warning=warning)
    if strength > 0:
        return _beside_record(table, first, recorded)
    for candidate in (unit, time):
        rivals = [pair for pair in _readings(table, [candidate], recorded) if pair[1] != unit]
        if len(rivals) == 1 and rivals[0][1] != time:
            if candidate == unit and evidence.order_alike(table, unit, time, rivals[0][1]):
                return first
            return _instead(first, *rivals[0], "the effects do not give the rows' time order")
    if evidence.hints_at_unit(time) and evidence.time_evidence(table, unit) >= 0:
        return _instead(first, time, unit, f"{time} is a unit's name")
    if evidence.time_evidence(table, unit) > 0 or evidence.hints_at_unit(time):
        warning = (
            f"{unit!r} is taken as the unit and {time!r} as the period, since they stand in that "
            f"order, but {time!r} does not look like time. {WAY_OUT}"
        )
        return replace(first, warning=warning)
    if evidence.time_evidence(table, unit) < 0 or tuple(recorded) == (unit, time):
        return first
    note = (
        f"Time order follows unit {unit}, time {time}, only because they stand in that order. If "
        f"{unit} is the period, pass index=({time!r}, {unit!r})."
    )
    return replace(first, note=note)


def _beside_record(table: Table, first: IndexColumns, recorded: Sequence[str]) -> IndexColumns:
    if len(recorded) < 2 or tuple(recorded) == (first.unit, first.time) or first.time is None:
        return first
    if _same_groups(table, first.unit, recorded[0]) and (
        first.time == recorded[1]
        or evidence.order_alike(table, first.unit, first.time, recorded[1])
    ):
        return first
    warning = (
        f"The index is {first} (from {first.origin}), but the data records "
        f"({listing(recorded)}), which would give other lags. {WAY_OUT}"
    )
    return replace(first, warning=warning)


def _instead(first: IndexColumns | None, unit: str, time: str, reason: str = "") -> IndexColumns:
    note = ""
    if first is not None and first.time is not None:
        reason = reason or f"{first.unit} and {first.time} do not identify the rows"
        note = f"Time order follows unit {unit}, time {time}, since {reason}."
    return IndexColumns(unit, time, "the columns that identify the rows", note=note)


def _unit_candidates(
    table: Table, first: IndexColumns | None, effects: Effects, recorded: Sequence[str]
) -> Iterator[list[str]]:
    """From the strongest evidence to the weakest."""
    crossed = [columns for columns in effects if len(columns) > 1]
    for names in (
        [first.unit] if first else [],
        recorded[:1],
        [columns[0] for columns in effects if len(columns) == 1],
        filter(evidence.is_unit_name, table.names),
        filter(evidence.hints_at_unit, table.names),
        dict.fromkeys(chain.from_iterable(crossed)),  # player, under `| player^team + year`
        map("^".join, crossed),  # the pair, under `| origin^destination + year`
    ):
        yield [name for name in names if not evidence.hints_at_time(name)]


def _time_candidates(
    table: Table, recorded: Sequence[str], first: IndexColumns | None
) -> Iterator[list[str]]:
    """From the strongest evidence to the weakest. A part of a year comes with its year."""
    listed = [first.time] if first and first.time else []
    yield list(recorded[1:])
    yield [name for name in listed if _is_whole_period(table, name)]
    for is_time in (evidence.is_time_name, evidence.hints_at_time):
        joined = {
            name: evidence.with_its_year(table, name) for name in table.names if is_time(name)
        }
        yield [name for name, with_year in joined.items() if not with_year]
        # The coarsest that identifies the rows: quarters, even if a column gives their month.
        for name in sorted(filter(None, joined.values()), key=lambda n: table.factor(n).n_levels):
            yield [name]


def _is_whole_period(table: Table, name: str) -> bool:
    return evidence.time_evidence(table, name) > 0 and not evidence.with_its_year(table, name)


def _readings(
    table: Table, units: Sequence[str], recorded: Sequence[str], first: IndexColumns | None = None
) -> list[tuple[str, str]]:
    """The pairs that identify the rows. A row number is neither, and a second spelling no rival."""
    units = [unit for unit in units if 1 < table.factor(unit).n_levels < len(table)]
    for times in _time_candidates(table, recorded, first) if units else ():
        found: list[tuple[str, str]] = []
        for unit, time in ((unit, time) for unit in units for time in times if unit != time):
            if _is_like_a_row_number(table, time) or not evidence.identifies_rows(
                table, unit, time
            ):
                continue
            if not any(
                _same_groups(table, unit, u) and _same_groups(table, time, t) for u, t in found
            ):
                found.append((unit, time))
        if found:
            return found
    return []


def _is_like_a_row_number(table: Table, name: str) -> bool:
    """Hours worked, or a time taken, identify the rows with any unit."""
    return not evidence.is_time_name(name) and 2 * table.factor(name).n_levels > len(table)


def _without_cells(
    table: Table, first: IndexColumns | None, recorded: Sequence[str]
) -> IndexColumns | None:
    """Repeated cross-sections still have a period, which a second effect need not be."""
    if first is None:
        return None
    if first.time is not None and (joined := evidence.with_its_year(table, first.time)):
        return _instead(first, first.unit, joined, f"{first.time} starts again in each year")
    if first.time is not None and evidence.time_evidence(table, first.time) > 0:
        return first
    times = next(filter(None, _time_candidates(table, recorded, None)), [])
    if first.time is not None and len(times) == 1 and times[0] != first.unit:
        return _instead(first, first.unit, times[0], f"{first.time} does not look like time")
    return first


def only_period(table: Table, recorded: Sequence[str]) -> str | None:
    """The period of data that has no unit, where one column is clearly that."""
    tiers = list(filter(None, _time_candidates(table, recorded, None)))
    if not tiers or len(tiers[0]) > 1:
        return None
    finer = [names[0] for names in tiers[1:] if names[0].startswith(f"{tiers[0][0]}^")]
    return None if finer else tiers[0][0]


def _same_groups(table: Table, first: str, second: str) -> bool:
    n_levels = table.factor(first).n_levels
    return (
        n_levels == table.factor(second).n_levels == evidence.count_cells(table, first, second)[1]
    )
