"""Worker processes, so that a crash in native code takes one partition with it and not the run.

They are spawned, as forking a process with threads is unsafe, and kept for later stages and runs, as
importing the solvers takes seconds.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import IO, Any, TypeVar

from pyspark import cloudpickle

from shelfwise.errors import ShelfwiseError
from shelfwise_jobs.runtime.engine.sessions import ONE_THREAD

Result = TypeVar("Result")
_SERVE = f"from {__name__} import serve; serve()"
_READY = "ready"


@dataclass(frozen=True)
class Crash:
    """Stands in for the result that a process died over."""

    cause: str


class _Process:
    def __init__(self) -> None:
        variables = os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        try:
            # A session of its own keeps Ctrl-C, which is the driver's to handle, from passing for a crash.
            self.child = subprocess.Popen(
                [sys.executable, "-c", _SERVE],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=variables,
                start_new_session=True,
            )
        except OSError as error:
            raise _cannot_start(str(error)) from error

    def send(self, message: object) -> None:
        assert self.child.stdin is not None
        with suppress(BrokenPipeError):  # the next `receive` says how it died
            _send(self.child.stdin, message)

    def receive(self) -> Any:
        assert self.child.stdout is not None
        try:
            return pickle.load(self.child.stdout)
        except (EOFError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                self.child.wait(5)
            code = self.end()
            return Crash(f"exit code {code}" if code >= 0 else signal.strsignal(-code) or f"signal {-code}")

    def end(self) -> int:
        self.child.kill()
        for pipe in filter(None, (self.child.stdin, self.child.stdout)):
            with suppress(OSError):
                pipe.close()
        return self.child.wait()


class Crew:
    """At most `size` processes, each started when first needed."""

    def __init__(self, size: int) -> None:
        self._seats, self._lock = threading.Semaphore(size), threading.Lock()
        self._idle: list[_Process] = []
        self._busy: dict[_Process, str] = {}
        self._abandoned: set[str] = set()

    def results(
        self, stage: str, task: Callable[[int], Iterator[Result]], count: int
    ) -> Iterator[Result | Crash]:
        """The `count` results of `task(0)`. After a crash over result n, a fresh process runs `task(n + 1)`."""
        packed, done = cloudpickle.dumps(task), 0
        with self._seats:
            while done < count:
                process = self._take(stage)
                try:
                    process.send((sys.path, packed, done))
                    if (answer := process.receive()) != _READY:
                        raise _cannot_start(answer.cause)
                    while done < count and not isinstance(answer, Crash):
                        answer = process.receive()
                        done += 1
                        self._check_wanted(stage)
                        yield answer
                except BaseException:
                    process.end()
                    raise
                finally:
                    with self._lock:
                        del self._busy[process]
                        self._idle.append(process)

    def abandon(self, stage: str) -> None:
        """Stop a stage's work, which the engine would otherwise carry on with after an interruption."""
        with self._lock:
            self._abandoned.add(stage)
            for process, serving in self._busy.items():
                if serving == stage:
                    process.child.kill()

    def _check_wanted(self, stage: str) -> None:
        if stage in self._abandoned:
            raise ShelfwiseError("The run was stopped.")

    def _take(self, stage: str) -> _Process:
        with self._lock:
            self._check_wanted(stage)
            while self._idle and self._idle[-1].child.poll() is not None:
                self._idle.pop().end()
            process = self._idle.pop() if self._idle else _Process()
            self._busy[process] = stage
            return process


_crews = cache(Crew)
_FINDING = threading.Lock()


def crew(size: int) -> Crew:
    """This process's crew."""
    with _FINDING:
        return _crews(size)


def serve() -> None:
    """A worker process's life."""
    orders, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a solver prints must not land among the answers
    waiting: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                waiting.put(pickle.load(orders))
        finally:
            os._exit(0)  # the pipe closes when the driver ends, however it ends

    threading.Thread(target=listen, daemon=True).start()
    with suppress(BrokenPipeError):
        while True:
            _obey(answers, *waiting.get())


def _obey(answers: IO[bytes], path: list[str], packed: bytes, first: int) -> None:
    sys.path[:] = path
    try:
        task = pickle.loads(packed)
    except Exception as error:
        _send(answers, Crash(f"{type(error).__name__}: {error}"))
        return
    _send(answers, _READY)
    for result in task(first):
        _send(answers, result)


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def _cannot_start(cause: str) -> ShelfwiseError:
    return ShelfwiseError(
        f"A worker process could not start ({cause}). "
        f"Check that {sys.executable} can run and import shelfwise_jobs, and that memory is free."
    )
