"""One pass over a Dask frame: a function of each partition, and the merged results."""

from __future__ import annotations

import math
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from panelform.design import Table
from panelform.errors import DataError
from panelform.panel import Factor
from panelform.parallel import progress_options, recorded_warnings

Sums = TypeVar("Sums")

PARTITION_BYTES = 2**26  # larger partitions are split, since a task holds several copies
_MERGED_AT_ONCE = 4
_THREADS_BYTES = 1.25e9  # what the local scheduler's threads may hold between them
_COPIES = 4  # at a task's peak: of a file while it is read, and of a piece while it is fitted
_MANY_ROWS = 100_000
_FEWEST_SHUFFLED = 8
_HASH = "(hash)"


@dataclass(frozen=True, eq=False)
class Partitions:
    """A Dask frame, and how to run over it."""

    frame: Any
    n_jobs: int | None = None
    progress: bool | None = None
    n_bytes: float = 0
    largest: float = 0  # the bytes of the largest partition
    largest_read: float = math.inf  # the same before any was split; unknown in the first pass

    def in_pieces(self, growth: float = 1.0) -> Partitions:
        """Split so that a task's share stays small when dummies multiply its size by `growth`."""
        pieces = max(math.ceil(self.largest * growth / PARTITION_BYTES), 1)
        frame = self.frame
        if pieces > 1:
            frame = frame.repartition(npartitions=frame.npartitions * pieces)
        return replace(
            self, frame=frame, n_bytes=self.n_bytes * growth, largest=self.largest * growth / pieces
        )

    def together(self, columns: Sequence[str]) -> Any:
        """The frame, shuffled so that rows which agree in `columns` share a partition."""
        if not columns:
            return self.frame
        meta = _with_hash(columns, self.frame._meta)
        hashed = self.frame.map_partitions(partial(_with_hash, columns), meta=meta, **AS_GIVEN)
        fewest = min(self.frame.npartitions, _FEWEST_SHUFFLED)
        return hashed.shuffle(
            _HASH, npartitions=max(math.ceil(self.n_bytes / PARTITION_BYTES), fewest)
        )

    def run(
        self,
        label: str,
        function: Callable[[pd.DataFrame], Sums | None],
        merge: Callable[[list[Sums]], Sums],
        together: Sequence[str] = (),
        of_empty: Sums | None = None,
    ) -> Any:
        """`merge` takes neighbours' results, in order, and gives one of the same kind.

        An empty partition's result is `of_empty`. A result of None is passed over.
        """
        import dask

        parts = self.together(together).to_delayed()
        with ExitStack() as stack:
            if together:
                _spill_at_once(
                    parts[0].dask,
                    stack.enter_context(
                        tempfile.TemporaryDirectory(
                            dir=dask.config.get("temporary-directory", None)
                        )
                    ),
                )
            shared = dask.delayed(_Pass(function, merge, tuple(together), of_empty), traverse=False)
            sums = [dask.delayed(_Pass.apply)(shared, part) for part in parts]
            while len(sums) > 1:
                starts = range(0, len(sums), _MERGED_AT_ONCE)
                groups = (sums[start : start + _MERGED_AT_ONCE] for start in starts)
                sums = [dask.delayed(_Pass.merged)(shared, *group) for group in groups]
            return self.compute(sums[0], label)

    def compute(self, task: Any, label: str) -> Any:
        import dask
        from dask.system import CPU_COUNT

        bar = progress_options(self.progress, label)
        client: Any = getattr(dask.base.get_scheduler(), "__self__", None)
        if hasattr(client, "scheduler_info"):
            future = client.compute(task)
            if bar is not None:
                from distributed import progress

                progress(future, notebook=False)
            return future.result()
        room = _THREADS_BYTES / (_COPIES * (self.largest_read + self.largest))
        n_threads = dask.config.get("num_workers", None) or max(min(CPU_COUNT, int(room)), 1)
        if self.n_jobs is not None:
            n_threads = self.n_jobs if self.n_jobs > 0 else max(CPU_COUNT + 1 + self.n_jobs, 1)
        with ExitStack() as stack:
            if bar is not None:
                from tqdm import tqdm
                from tqdm.dask import TqdmCallback

                stack.enter_context(TqdmCallback(tqdm_class=tqdm, **bar))
            return task.compute(num_workers=n_threads)


AS_GIVEN = {"enforce_metadata": False, "transform_divisions": False, "clear_divisions": True}


@dataclass(frozen=True)
class _Pass:
    """What every task of a pass shares. A partition's warnings would speak of it alone."""

    function: Callable[[pd.DataFrame], Any]
    merge: Callable[[list[Any]], Any]
    together: tuple[str, ...]
    of_empty: Any

    def apply(self, part: pd.DataFrame) -> Any:
        try:
            with recorded_warnings():
                return self.function(part) if len(part) else self.of_empty
        except DataError as error:
            where = f", which holds some {'^'.join(self.together)}" if self.together else ""
            raise DataError(f"In one partition{where}: {error}") from None

    def merged(self, *results: Any) -> Any:
        found = [result for result in results if result is not None]
        with recorded_warnings():
            return self.merge(found) if len(found) > 1 else next(iter(found), None)


def free_read_buffers(part: pd.DataFrame) -> None:
    """Arrow keeps the memory in which it decoded a file, three times the size of the frame."""
    if "pyarrow" in sys.modules and len(part) > _MANY_ROWS:
        sys.modules["pyarrow"].default_memory_pool().release_unused()


def _spill_at_once(graph: Any, folder: str) -> None:
    """Dask's local shuffle holds a gigabyte back, and keeps its files until Python exits."""
    for task in graph.values():
        store = task[0] if isinstance(task, tuple) and task else getattr(task, "func", None)
        if hasattr(store, "buffer") and hasattr(store, "tempdir"):
            store.buffer, store.tempdir = False, folder  # type: ignore[union-attr]


def _with_hash(columns: Sequence[str], part: pd.DataFrame) -> pd.DataFrame:
    table, hashes = Table(part), np.zeros(len(part), dtype=np.uint64)
    for name in columns:
        hashes = hashes * np.uint64(31) + row_hashes(table, name)
    return part.assign(**{_HASH: (hashes >> np.uint64(33)).astype(np.int32)})


def row_hashes(table: Table, name: str) -> np.ndarray:
    """The same for equal values in any partition: 1 and 1.0, or labels under other categories."""
    factor = table.factor(name)
    levels = factor.levels
    if isinstance(levels, pd.DatetimeIndex):
        levels = levels.as_unit("s")
    elif pd.api.types.is_numeric_dtype(levels):
        levels = pd.Index(levels.to_numpy(float) + 0.0)  # -0.0 is 0.0
    hashes = pd.util.hash_pandas_object(levels, categorize=False).to_numpy()
    return np.append(hashes, np.uint64(0))[factor.codes]


def union(levels: Iterable[pd.Index]) -> pd.Index:
    first, *others = levels
    joined = first.append(others)
    if isinstance(joined.dtype, np.dtype) and joined.dtype.kind == "i":  # no hash table is needed
        return Factor.from_values("", joined).levels
    return joined.unique()
