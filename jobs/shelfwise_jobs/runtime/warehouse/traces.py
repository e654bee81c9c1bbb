"""Leaving no empty folders behind where a command must write nothing."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from shelfwise_jobs.runtime.paths import is_remote


@contextmanager
def no_empty_folders(root: str | None) -> Iterator[None]:
    """Remove the warehouse's folder and its scratch folder afterwards, if the block made them and left them empty."""
    scratch = None if root is None or is_remote(root) else Path(root, "_scratch")
    absent = [folder for folder in (scratch, *scratch.parents) if not folder.exists()] if scratch else []
    try:
        yield
    finally:
        for folder in absent:
            with suppress(OSError):  # it holds something, or was never made
                folder.rmdir()
