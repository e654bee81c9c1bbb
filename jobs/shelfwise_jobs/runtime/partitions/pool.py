"""Worker processes, so that a crash in native code takes one partition with it and not the run.

Each is a loky executor of one process, since a crash breaks a whole executor. They are kept for later stages and
runs, as importing the solvers takes seconds.
"""

import faulthandler
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from loky import BrokenProcessPool, ProcessPoolExecutor
from pyspark import cloudpickle

from shelfwise.errors import ShelfwiseError
from shelfwise_jobs.runtime.workers import importing, may_have_children, new_worker, take_early

_results: Iterator[Any]  # in a worker: those of its current task


@dataclass(frozen=True)
class Crash:
    """Stands in for the result that a process died over."""

    cause: str


class Pool:
    """At most `size` processes, each started when first needed."""

    def __init__(self, size: int) -> None:
        self._size, self._seats, self._lock = size, threading.Semaphore(size), threading.Lock()
        self._idle: list[ProcessPoolExecutor] = []
        self._busy: dict[ProcessPoolExecutor, str] = {}
        self._abandoned: set[str] = set()

    def results[Result](
        self, stage: str, task: Callable[[int], Iterator[Result]], count: int
    ) -> Iterator[Result | Crash]:
        """The `count` results of `task(0)`. After a crash over result n, a fresh process runs `task(n + 1)`."""
        packed, done = cloudpickle.dumps(task), 0
        with self._seats:
            while done < count:
                worker = self._begin(stage, packed, done)
                try:
                    while done < count:
                        done += 1
                        yield worker.submit(_next_result).result()
                except BrokenProcessPool as error:
                    yield Crash(_cause(error))
                finally:
                    with self._lock:
                        del self._busy[worker]
                        self._idle.append(worker)

    def warm(self, module: str) -> None:
        """Start the processes, and have them import `module` while the driver reads the input."""
        with self._lock:
            missing = self._size - len(self._idle) - len(self._busy)
        early = take_early(missing)
        started = early + importing(module, missing - len(early))
        with self._lock:
            self._idle[:0] = reversed(started)  # the last is taken first

    def abandon(self, stage: str) -> None:
        """Stop a stage's work, which the engine would otherwise carry on with after an interruption."""
        with self._lock:
            self._abandoned.add(stage)
            for worker, serving in self._busy.items():
                if serving == stage:
                    worker.shutdown(wait=False, kill_workers=True)

    def _begin(self, stage: str, packed: bytes, first: int) -> ProcessPoolExecutor:
        """A worker that has loaded the task. An idle one that has died or been stopped is dropped."""
        while True:
            with self._lock:
                if stage in self._abandoned:
                    raise ShelfwiseError("The run was stopped.")
                fresh = not self._idle
                worker = new_worker() if fresh else self._idle.pop()
                self._busy[worker] = stage
            try:
                with may_have_children():  # the first call starts the process
                    loaded = worker.submit(_load, sys.path, packed, first)
                loaded.result()
                return worker
            except Exception as error:
                with self._lock:
                    del self._busy[worker]
                if fresh:
                    raise ShelfwiseError(
                        f"A worker process could not start ({_cause(error)}). "
                        f"Check that {sys.executable} can run and import shelfwise_jobs, and that memory is free."
                    ) from error


_pools, _LOCK = cache(Pool), threading.Lock()


def pool(size: int) -> Pool:
    """This process's pool of that size."""
    with _LOCK:
        return _pools(size)


def _cause(error: Exception) -> str:
    """Loky gives a dead process's exit code only in its message, as in {SIGSEGV(-11)}."""
    if (found := re.search(r"\((-?\d+)\)\}", str(error))) is None:
        return f"{type(error).__name__}: {error}"
    code = int(found[1])
    return f"exit code {code}" if code >= 0 else signal.strsignal(-code) or f"signal {-code}"


def _load(path: list[str], packed: bytes, first: int) -> None:
    global _results
    sys.path[:] = path
    faulthandler.disable()  # loky turns it on, but the partition's status reports a crash
    _results = cloudpickle.loads(packed)(first)


def _next_result() -> Any:
    return next(_results)
