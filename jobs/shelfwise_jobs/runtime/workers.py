"""Starting a worker process. This imports little, so that a command can start one before its own slow imports."""

import atexit
import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

from loky import ProcessPoolExecutor
from loky.backend import resource_tracker

from shelfwise_jobs.runtime.variables import ONE_THREAD, environment

# Loky would replace a worker whose memory has grown, and so lose the task that it is in the middle of.
_VARIABLES = ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}
_LOCK = threading.Lock()
_early: list[ProcessPoolExecutor] = []


def new_worker() -> ProcessPoolExecutor:
    """An executor of one process, which its first call starts. Make that call under `may_have_children`."""
    # After a terminated run the tracker frees the semaphores, and need not warn that it has.
    with _LOCK, environment({"PYTHONWARNINGS": "ignore"}):
        resource_tracker.ensure_running()
    return ProcessPoolExecutor(1, initializer=_detach, initargs=(os.getpid(),), env=_VARIABLES)


def importing(module: str, count: int) -> list[ProcessPoolExecutor]:
    """Workers that have begun to import `module`. There are fewer if some cannot start, and a stage will say why."""
    started = []
    for _ in range(count):
        with suppress(Exception):
            worker = new_worker()
            with may_have_children():
                worker.submit(_import, sys.path, module)
            started.append(worker)
    return started


def start_early(module: str) -> None:
    """Use a core that is idle while this process imports. The run will take the worker, or dismiss it."""
    _early.extend(importing(module, 1))


def take_early(most: int) -> list[ProcessPoolExecutor]:
    """Up to so many of the workers that were started early. The rest are dismissed."""
    with _LOCK:
        found, _early[:] = _early.copy(), []
    for worker in found[most:]:
        worker.shutdown(wait=False, kill_workers=True)
    return found[:most]


@contextmanager
def may_have_children() -> Iterator[None]:
    """Python forbids a daemonic process children, lest they be orphaned. These end with their parent."""
    with _LOCK:
        process = multiprocessing.current_process()
        daemon, process.daemon = process.daemon, False
        try:
            yield
        finally:
            process.daemon = daemon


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
