"""How a command ended, for people and for orchestrators."""

import errno
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING

from shelfwise.errors import InputError, ShelfwiseError

if TYPE_CHECKING:
    from shelfwise_jobs.runtime.pipeline import RunResult

_DISK_FULL = (
    "The disk is full. The warehouse still holds the last complete decisions. Free some space where the "
    "warehouse and the temporary folder (or engine.scratch) are, and run again."
)


def ending_of(error: Exception) -> tuple[int, str]:
    """The exit code and the message."""
    if _disk_is_full(error):
        return 1, _DISK_FULL
    if isinstance(error, ShelfwiseError):
        return 2 if isinstance(error, InputError) else 1, str(error)
    lines = str(error).strip().splitlines()
    # A worker's error arrives as a traceback, whose last line is the cause.
    cause = lines[-1] if "Traceback (most recent call last):" in lines else "\n".join(lines[:6])
    return 1, f"Failed: {type(error).__name__}: {cause[:1500]}\nSet SHELFWISE_DEBUG=1 to see the traceback."


@contextmanager
def summarised(place: str | None, job: str, as_of: str) -> Iterator["Callable[[RunResult], None]"]:
    """Keeps the summary file true: unfinished at first, then what the block reports or raises."""

    def write(outcome: str, exit_code: int | None, message: str = "", **facts: object) -> None:
        from shelfwise_jobs.runtime.paths import location, write_text

        if place:
            summary = {"version": 1, "job": job, "as_of": as_of, "outcome": outcome, "exit_code": exit_code}
            write_text(location(place), json.dumps(summary | {"message": message} | facts, default=str))

    write("unfinished", None)
    try:
        yield lambda result: write(
            "partial" if result.exit_code else "done", result.exit_code, **asdict(result)
        )
    except Exception as error:
        exit_code, message = ending_of(error)
        write("rejected" if exit_code == 2 else "failed", exit_code, message)
        raise


def _disk_is_full(error: BaseException | None) -> bool:
    """Engines pass the system's error on as text."""
    if error is None:
        return False
    signs = (os.strerror(errno.ENOSPC), os.strerror(errno.EDQUOT), "not enough space on the disk")
    return any(sign in str(error) for sign in signs) or _disk_is_full(error.__cause__)
