"""Compiling hot loops with Numba, once on each machine, even for a user with no writable home."""

import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core.compiler_lock import global_compiler_lock

_CONFIG: Any = numba.config  # its settings are made at run time
_PATIENCE = 300  # seconds to wait for another process's compiler


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` with these options, which releases the GIL and keeps the machine code on disk where it can."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(nogil=True, **options)(function)
        if not _CONFIG.DISABLE_JIT and (_caches(dispatcher, None) or _caches(dispatcher, private_folder)):
            _take_turns(dispatcher)
        return dispatcher

    return decorate


def private_folder() -> Path:
    """This user's own lasting folder among the temporary files. Cached code is run, so nobody else may write there."""
    user = os.getuid() if hasattr(os, "getuid") else None  # Windows gives each user a temporary folder
    folder = Path(tempfile.gettempdir(), f"shelfwise-cache-{user or 0}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if user is not None and (
        not stat.S_ISDIR(found.st_mode) or found.st_uid != user or found.st_mode & 0o022
    ):
        raise PermissionError(f"{folder} is open to other users")
    return folder


def _caches(dispatcher: Any, folder: Callable[[], Path] | None) -> bool:
    """Try that folder, or Numba's own: NUMBA_CACHE_DIR, beside the source, and in the user's home."""
    configured = _CONFIG.CACHE_DIR
    try:
        _CONFIG.CACHE_DIR = str(folder() / "numba") if folder else configured
        dispatcher.enable_caching()
    except (OSError, RuntimeError):
        return False
    finally:
        _CONFIG.CACHE_DIR = configured
    return True


def _take_turns(dispatcher: Any) -> None:
    """An executor's workers start together. One compiles each function, and the others wait and load its code."""
    compile_or_load = dispatcher.compile
    name = f"{dispatcher.py_func.__module__}.{dispatcher.py_func.__qualname__}.lock"
    path = Path(dispatcher.stats.cache_path, name)

    def in_turn(signature: Any) -> Any:
        with global_compiler_lock, ExitStack() as turn:
            dispatcher.targetctx.refresh()  # slow the first time, and no reason to keep others waiting
            with suppress(OSError, NotImplementedError):  # without the lock, work is only repeated
                turn.enter_context(
                    FileLock(path, _PATIENCE, is_singleton=True)
                )  # one made earlier fails after a fork
            return compile_or_load(signature)

    dispatcher.compile = in_turn
