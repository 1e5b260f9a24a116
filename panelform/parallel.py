"""The one way to run many tasks: a joblib map with seeds and a progress bar."""

from __future__ import annotations

import math
import numbers
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from panelform.errors import ModelError

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

# Workers take a second or two to start and import; less work than this stays in the process.
_SECONDS_WORTH_WORKERS = 6.0
_SECONDS_OF_IMPORTS = 1.0
_SECONDS_BEFORE_PROGRESS = 3.0
_BATCHES_PER_WORKER = 16

_inside_task: ContextVar[bool] = ContextVar("inside_task", default=False)


def spawn_seeds(seed: int, count: int, stream: int = 0) -> list[int]:
    """Independent seeds, one a task. Different `stream`s keep the uses of one seed apart."""
    sequence = np.random.SeedSequence(seed, spawn_key=(stream,))
    return [int(word) for word in sequence.generate_state(count)]


def check_workers(n_jobs: object, progress: object) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise ModelError(
            f"n_jobs= takes a number of workers, or -1 for every core; received {n_jobs!r}."
        )
    if progress is not None and not (np.isscalar(progress) and progress in (True, False)):
        raise ModelError(f"progress= takes True or False; received {progress!r}.")


def parallel_map(
    function: Callable[[Shared, Task], Outcome],
    shared: Shared,
    tasks: Sequence[Task],
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    label: str = "fitting",
) -> list[Outcome]:
    """`[function(shared, task) for task in tasks]`, the same whatever `n_jobs` is.

    `shared` holds the large inputs, which a Dask worker receives once; a task is small and
    carries its own seed. `n_jobs=None` follows `joblib.parallel_config`, or else starts workers
    only when the first tasks show that they would pay. `progress=None` draws a bar on long runs
    in a terminal or notebook. A map inside another's task runs serially and silently.
    """
    if _inside_task.get():
        return [function(shared, task) for task in tasks]
    outcomes = _outcomes(_Work(function, shared), tasks, n_jobs)
    if (bar := progress_options(progress, label)) is None:
        return list(outcomes)
    from tqdm import tqdm

    return list(tqdm(outcomes, total=len(tasks), **bar))


def progress_options(progress: bool | None, label: str) -> dict[str, Any] | None:
    """tqdm's arguments, or None for no bar. A program without a console has no standard error."""
    stream = sys.stderr
    if stream is None or getattr(stream, "closed", False):
        return None
    is_watched = "ipykernel" in sys.modules or (hasattr(stream, "isatty") and stream.isatty())
    if not (is_watched if progress is None else progress):
        return None
    return {"desc": label, "delay": 0 if progress else _SECONDS_BEFORE_PROGRESS, "leave": False}


class _WarningRecorder:
    """`warnings.catch_warnings(record=True)` for threads, each of which gets only its own.

    The warnings module has one state for the process. The first thread to record replaces it, and
    the last one to finish puts it back.
    """

    def __init__(self) -> None:
        self._lock, self._n_recording, self._replaced = threading.Lock(), 0, ExitStack()
        self._record: ContextVar[list[Warning] | None] = ContextVar("record", default=None)

    @contextmanager
    def recording(self) -> Iterator[list[Warning]]:
        with self._lock:
            if not self._n_recording:
                self._replaced.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", UserWarning)
                warnings.showwarning = partial(self._show, warnings.showwarning)
            self._n_recording += 1
        raised: list[Warning] = []
        token = self._record.set(raised)
        try:
            yield raised
        finally:
            self._record.reset(token)
            with self._lock:
                self._n_recording -= 1
                if not self._n_recording:
                    self._replaced.close()

    def _show(self, usual: Callable[..., None], message: Warning, *where: Any) -> None:
        if (raised := self._record.get()) is None:
            usual(message, *where)
        else:
            raised.append(message)


_RECORDER = _WarningRecorder()


def recorded_warnings() -> AbstractContextManager[list[Warning]]:
    """Collect the warnings that this thread raises, in place of showing them."""
    return _RECORDER.recording()


def _scikit_learn_settings() -> dict[str, Any] | None:
    """`sklearn.set_config` holds for one thread only."""
    return sys.modules["sklearn"].get_config() if "sklearn" in sys.modules else None


@dataclass(frozen=True)
class _Work:
    """A function with its shared input. Dask looks inside tuples and lists, but not in here."""

    function: Callable[[Any, Any], Any]
    shared: Any
    parent_process: int = field(default_factory=os.getpid)
    scikit_learn: dict[str, Any] | None = field(default_factory=_scikit_learn_settings)

    def run(self, tasks: Sequence[Any]) -> list[Any]:
        with ExitStack() as settings:
            settings.callback(_inside_task.reset, _inside_task.set(True))
            if self.scikit_learn is not None:
                from sklearn import config_context

                settings.enter_context(config_context(**self.scikit_learn))
            settings.enter_context(_one_thread())
            return [self.function(self.shared, task) for task in tasks]


def _outcomes(work: _Work, tasks: Sequence[Any], n_jobs: int | None) -> Iterator[Any]:
    import joblib

    backend, configured_jobs = joblib.parallel.get_active_backend()
    dask_client = getattr(backend, "client", None)
    if n_jobs is None:
        n_jobs = configured_jobs if dask_client is None else -1
    done = 0
    if n_jobs in (None, 1) or len(tasks) == 1:
        may_start_workers = n_jobs is None and joblib.cpu_count() > 1
        started = time.perf_counter()
        for done, task in enumerate(tasks, 1):
            yield from work.run([task])
            # The first second also pays for imports, and says little of the pace.
            pace = (time.perf_counter() - started - _SECONDS_OF_IMPORTS) / done
            left = len(tasks) - done
            if may_start_workers and left > 1 and pace * left > _SECONDS_WORTH_WORKERS:
                break
    if done == len(tasks):
        return
    n_workers = joblib.effective_n_jobs(n_jobs or -1)
    size = math.ceil((len(tasks) - done) / (_BATCHES_PER_WORKER * max(n_workers, 1)))
    batches = [partial(_run_batch, tasks[k : k + size]) for k in range(done, len(tasks), size)]
    with _one_thread():  # workers that are threads share this process's pools
        if dask_client is not None:
            finished = _on_dask(dask_client, work, batches)
        elif backend.supports_return_generator:
            run = joblib.Parallel(n_jobs=n_jobs or -1, return_as="generator")
            finished = run(joblib.delayed(batch)(work) for batch in batches)
        else:  # multiprocessing, whose plain pickle also takes no lambda
            sent = joblib.wrap_non_picklable_objects(work, keep_wrapper=False)
            finished = joblib.Parallel(n_jobs=n_jobs or -1)(
                joblib.delayed(b)(sent) for b in batches
            )
        for outcomes, raised in finished:
            for warning in raised:
                warnings.warn(warning, stacklevel=2)
            yield from outcomes


def _on_dask(client: Any, work: _Work, batches: list[Any]) -> Iterator[Any]:
    """Submit to the backend's client directly: joblib's own loop can hang when a worker dies."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # Each worker fetches this once. Unlike scattered data, it is made again if it is lost.
        sent = client.submit(lambda unchanged: unchanged, work, pure=False)
    futures = [client.submit(batch, sent, pure=False) for batch in batches]
    try:
        for future in futures:
            yield future.result()
    finally:
        client.cancel([*futures, sent])


def _run_batch(tasks: Sequence[Any], work: _Work) -> tuple[list[Any], list[Any]]:
    """The outcomes with their warnings, which would be lost in another process."""
    if os.getpid() == work.parent_process:
        return work.run(tasks), []
    with recorded_warnings() as raised:
        return work.run(tasks), raised


def _one_thread() -> AbstractContextManager[Any]:
    """One BLAS and OpenMP thread a task: no oversubscription, and sums in the same order."""
    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> Any:
    """Finding the pools takes milliseconds, so look again only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
