"""The first pass: the columns' types, and a sample in which to find the index and the calendar."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from panelform.design import Table
from panelform.design.find_index import named_index
from panelform.design.index_evidence import hints_at_time, hints_at_unit, is_time_name, is_unit_name
from panelform.errors import DataError, PanelformError, listing
from panelform.formula import Formula
from panelform.partitioned.checks import calls_in, check_request, refusal
from panelform.partitioned.comparisons import compared_labels
from panelform.partitioned.passes import AS_GIVEN, Partitions, free_read_buffers, row_hashes
from panelform.results import Settings

SAMPLE_ROWS = 20_000  # of whole units, for each column that may be the unit
MOST_PERIODS = 50_000  # the sample has a row for each level of a column with no more than these
_FIRST_ROWS = 200
_LAST_HASH = 2**64 - 1
GIVEN = {"weights": "(weights)", "subset": "(subset)"}  # the columns of those that are Series


class Outline(Table):
    """The sample, as the table in which a fit looks for its index. Unread columns are empty."""

    def __init__(self, data: Any, partitions: Partitions, found: _Findings) -> None:
        names = dict.fromkeys(
            [*data.columns, *found.sample.columns.drop(list(GIVEN.values()), errors="ignore")]
        )
        super().__init__(found.sample.reindex(columns=list(names)))
        self.partitions, self.too_many_levels = partitions, found.crowded


def outline_of(
    data: Any,
    formulas: list[Formula],
    settings: Settings,
    wanted: Collection[str] | None,
    split: str | None,
) -> tuple[Table, tuple[str, ...]]:
    """Read the `wanted` columns (None is all) and those that may be the index.

    It gives the Outline, and the index that the frame records, if any.
    """
    if split is not None:
        raise refusal("split=", "Make a fit for each level with subset=")
    for formula in formulas:
        check_request(formula, settings)
    named = named_index(settings.index, formulas[0])
    listed = {column for f in formulas for effect in f.effects for column in effect.columns}
    usual = tuple(data._meta.attrs.get("panel_index", ()))
    usual = usual if set(usual) <= set(data.columns) else ()
    listed |= set(usual)
    listed |= {named.unit, named.time or ""} if named else set()
    calls = (call for formula in formulas for call in calls_in(formula, settings))
    compared = {name for columns in compared_labels(calls, data._meta).values() for name in columns}
    listed |= {name for name in compared if data.dtypes[name].kind in "OU"}
    listed |= {name for name, dtype in data.dtypes.items() if dtype.kind == "M"}
    names = [*data.columns, *filter(None, [data.index.name])]
    keys = [name for name in dict.fromkeys(names) if name in listed or _may_be_index(str(name))]
    read = [name for name in data.columns if wanted is None or str(name) in wanted or name in keys]
    given = {name: getattr(settings, argument) for argument, name in GIVEN.items()}
    given = {name: value for name, value in given.items() if not isinstance(value, str | None)}
    frame = (data.assign(**given) if given else data)[[*read, *given] or list(data.columns[:1])]
    partitions = Partitions(frame, settings.n_jobs, settings.progress)

    keys = [str(name) for name in keys]
    found = _findings(partitions, keys)
    if not len(found.sample):
        raise DataError("The data has no rows.")
    types = {name: _common_type(name, kinds) for name, kinds in found.types.items()}
    sample = _typed(types, found.sample)
    frame = frame.map_partitions(partial(_typed, types), meta=sample.iloc[:0], **AS_GIVEN)
    partitions = replace(
        partitions,
        frame=frame,
        n_bytes=found.n_bytes,
        largest=found.largest,
        largest_read=found.largest,
    )
    return Outline(data, partitions.in_pieces(), replace(found, sample=sample)), usual


def _may_be_index(name: str) -> bool:
    return any(test(name) for test in (is_unit_name, is_time_name, hints_at_unit, hints_at_time))


class _Kind(NamedTuple):
    """A column's type in some partitions."""

    dtype: Any
    content: str  # numbers, text, dates and so on; "" if every value is missing
    partition: int  # the first with this type


@dataclass(frozen=True)
class _Findings:
    sample: pd.DataFrame
    cuts: dict[str, int]  # the sample has every row of each level whose hash is below the cut
    crowded: frozenset[str]  # columns with too many levels to have a row for each
    types: dict[Any, list[_Kind]]
    n_bytes: int
    largest: int
    n_partitions: int = 1


def _findings(partitions: Partitions, keys: list[str]) -> _Findings:
    """If the pass fails, the partitions are read one at a time to name the first that does."""
    nothing = _Findings(pd.DataFrame(), dict.fromkeys(keys, _LAST_HASH), frozenset(), {}, 0, 0)
    try:
        return partitions.run("reading", partial(_examine, keys), _merge, of_empty=nothing)
    except (PanelformError, MemoryError):
        raise
    except Exception as error:
        for number in range(partitions.frame.npartitions):
            try:
                partitions.frame.partitions[number].map_partitions(len).compute()
            except Exception as reason:
                raise DataError(
                    f"Partition {number} cannot be read ({type(reason).__name__}: "
                    f"{' '.join(str(reason).split())[:600]})"
                ) from error
        raise


def _examine(keys: list[str], part: pd.DataFrame) -> _Findings:
    free_read_buffers(part)
    part = _with_index_column(part)
    types = {name: [_Kind(part[name].dtype, _content(part[name]), 0)] for name in part}
    n_bytes = int(part.memory_usage().sum())
    cuts = dict.fromkeys(keys, _LAST_HASH)
    return _thinned(_Findings(part, cuts, frozenset(), types, n_bytes, n_bytes))


def _merge(found: list[_Findings]) -> _Findings:
    types: dict[Any, list[_Kind]] = {}
    starts = np.cumsum([0, *(each.n_partitions for each in found)])
    for start, each in zip(starts, found, strict=False):
        for name, kinds in each.types.items():
            known = types.setdefault(name, [])
            fresh = [kind for kind in kinds if not any(_is_alike(kind, old) for old in known)]
            known += [kind._replace(partition=int(start) + kind.partition) for kind in fresh]
    merged = _Findings(
        sample=pd.concat([each.sample for each in found if len(each.sample)] or [pd.DataFrame()]),
        cuts={name: min(each.cuts[name] for each in found) for name in found[0].cuts},
        crowded=frozenset().union(*(each.crowded for each in found)),
        types=types,
        n_bytes=sum(each.n_bytes for each in found),
        largest=max(each.largest for each in found),
        n_partitions=int(starts[-1]),
    )
    return _thinned(merged)


def _thinned(found: _Findings) -> _Findings:
    """Keep the units with the lowest hashes, on which all partitions agree, and every period."""
    table, cuts, crowded = Table(found.sample), dict(found.cuts), set(found.crowded)
    if len(table) <= SAMPLE_ROWS:
        return found
    keep = np.arange(len(table)) < _FIRST_ROWS
    times = [name for name in cuts if is_time_name(name) or table.column(name).dtype.kind == "M"]
    for name in cuts.keys() - times:
        hashes = row_hashes(table, name)
        cuts[name] = min(cuts[name], int(np.partition(hashes, SAMPLE_ROWS)[SAMPLE_ROWS]))
        keep |= hashes < np.uint64(cuts[name])
    # A period may take several columns, as year and quarter do, or fyear and fqtr.
    joined = {tuple(filter(test, cuts)) for test in (is_time_name, hints_at_time)}
    for columns in [*((n,) for n in sorted(cuts.keys() - crowded)), *sorted(joined - {()})]:
        groups = table.factor(*columns)
        if groups.n_levels > MOST_PERIODS:
            crowded.add(groups.name)
            continue
        row_of = np.zeros(groups.n_levels + 1, dtype=np.intp)
        for rows in (np.arange(len(table)), np.flatnonzero(keep)):  # one that is kept will do
            row_of[groups.codes[rows]] = rows
        keep[row_of] = True
    return replace(found, sample=found.sample[keep], cuts=cuts, crowded=frozenset(crowded))


def _content(column: pd.Series) -> str:
    if column.isna().all():
        return ""
    values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    kind = pd.api.types.infer_dtype(
        values.iloc[:1000] if values is column and column.dtype != object else values
    )
    numbers = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
    return "numbers" if kind in numbers else {"string": "text"}.get(kind, kind)


def _is_alike(one: _Kind, other: _Kind) -> bool:
    if one.content != other.content or one.dtype != other.dtype:
        return False
    is_categorical = isinstance(one.dtype, pd.CategoricalDtype)
    return not is_categorical or one.dtype.categories.equals(other.dtype.categories)


def _common_type(name: Any, kinds: list[_Kind]) -> Any:
    """The type that joining the partitions would give."""
    filled = [kind for kind in kinds if kind.content] or kinds[:1]
    first = filled[0]
    for other in filled[1:]:
        if other.content != first.content:
            raise DataError(
                f"The column {name!r} holds {first.content} in partition {first.partition} but "
                f"{other.content} in partition {other.partition}. Convert it to one type."
            )
    types = [kind.dtype for kind in filled]
    if all(isinstance(dtype, pd.CategoricalDtype) for dtype in types):
        if len(types) > 1 and any(dtype.ordered for dtype in types):
            raise DataError(
                f"The column {name!r} has the ordered categories {listing(types[0].categories)} in "
                f"partition {first.partition}, but {listing(types[1].categories)} in partition "
                f"{filled[1].partition}. Give all of them one pandas.CategoricalDtype."
            )
        categories = types[0].categories.append([dtype.categories for dtype in types[1:]])
        return pd.CategoricalDtype(categories.unique(), types[0].ordered)
    plain = [t.categories.dtype if isinstance(t, pd.CategoricalDtype) else t for t in types]
    common = pd.concat([pd.Series([], dtype=dtype) for dtype in plain]).dtype
    has_gaps = len(filled) < len(kinds) and isinstance(common, np.dtype) and common.kind in "biu"
    return (
        np.dtype(float)
        if has_gaps or ((first.content, common) == ("numbers", object) and len(types) > 1)
        else common
    )


def _typed(types: dict[Any, Any], part: pd.DataFrame) -> pd.DataFrame:
    free_read_buffers(part)
    part = _with_index_column(part)
    changed = {}
    for name, dtype in types.items():
        column = part[name]
        if isinstance(dtype, pd.CategoricalDtype):  # astype() would keep another order
            changed[name] = column.astype("category").cat.set_categories(
                dtype.categories, ordered=dtype.ordered
            )
        elif column.dtype != dtype:
            changed[name] = (
                column.astype(object).astype(dtype) if column.isna().all() else column.astype(dtype)
            )
    part = part.copy(deep=False)
    for name, column in changed.items():
        part[name] = column
    return part


def _with_index_column(part: pd.DataFrame) -> pd.DataFrame:
    name = part.index.name
    return part if name is None or name in part.columns else part.assign(**{name: part.index})
