"""Worker processes, so that a crash in native code takes one partition with it and not the run.

Each is a loky executor of one process, since a crash breaks a whole executor. They are kept for later stages and
runs, as importing the solvers takes seconds.
"""

import atexit
import faulthandler
import gc
import multiprocessing
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

from loky import BrokenProcessPool, ProcessPoolExecutor
from loky.backend import resource_tracker
from pyspark import cloudpickle

from shelfwise.errors import ShelfwiseError
from shelfwise_jobs.runtime.engine.variables import ONE_THREAD, environment

# Loky would replace a worker whose memory has grown, and so lose the task that it is in the middle of.
_VARIABLES = ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}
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
        if size:  # after a terminated run the tracker frees the semaphores, and need not warn that it has
            with environment({"PYTHONWARNINGS": "ignore"}):
                resource_tracker.ensure_running()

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
        for _ in range(missing):
            with suppress(Exception), _may_have_children():  # a stage will say why none can start
                (worker := _worker()).submit(_import, sys.path, module)
                with self._lock:
                    self._idle.append(worker)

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
                worker = _worker() if fresh else self._idle.pop()
                self._busy[worker] = stage
            try:
                with _may_have_children():  # the first call starts the process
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


def _worker() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, initializer=_detach, initargs=(os.getpid(),), env=_VARIABLES)


@contextmanager
def _may_have_children() -> Iterator[None]:
    """Python forbids a daemonic process children, lest they be orphaned. These end with their parent."""
    with _LOCK:
        process = multiprocessing.current_process()
        daemon, process.daemon = process.daemon, False
        try:
            yield
        finally:
            process.daemon = daemon


def _cause(error: Exception) -> str:
    """Loky gives a dead process's exit code only in its message, as in {SIGSEGV(-11)}."""
    if (found := re.search(r"\((-?\d+)\)\}", str(error))) is None:
        return f"{type(error).__name__}: {error}"
    code = int(found[1])
    return f"exit code {code}" if code >= 0 else signal.strsignal(-code) or f"signal {-code}"


def _detach(driver: int) -> None:
    """Leave Ctrl-C and stdout to the driver, and end when it does, however it ends."""

    def watch() -> None:
        while os.getppid() == driver:
            time.sleep(0.5)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    gc.set_threshold(50_000)  # importing makes a million objects and no garbage
    atexit.register(os._exit, 0)  # the driver waits for this process, which has nothing to put away
    threading.Thread(target=watch, daemon=True).start()


def _import(path: list[str], module: str) -> None:
    sys.path[:] = path
    import_module(module)


def _load(path: list[str], packed: bytes, first: int) -> None:
    global _results
    sys.path[:] = path
    faulthandler.disable()  # loky turns it on, but the partition's status reports a crash
    _results = cloudpickle.loads(packed)(first)


def _next_result() -> Any:
    return next(_results)
