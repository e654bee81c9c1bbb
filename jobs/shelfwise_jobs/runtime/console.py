"""What a run says while it works: a line for each stage, and progress by partition."""

import json
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

import rich.console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

LOG_FORMAT = "SHELFWISE_LOG_FORMAT"
_LOG_EVERY = 30.0  # seconds between progress lines when there is no terminal to redraw


class Console:
    """Writes to stderr, so that stdout holds results alone. Users' text is never read as markup."""

    def __init__(self, quiet: bool = False) -> None:
        self._out = rich.console.Console(
            file=sys.stderr, quiet=quiet, markup=False, highlight=False, emoji=False
        )
        self._json = os.environ.get(LOG_FORMAT) == "json"
        self.timings: dict[str, float] = {}
        self.context: dict[str, str] = {}  # goes on every JSON line

    def say(self, text: str) -> None:
        self._emit(text, None, event="message")

    def note(self, text: str) -> None:
        self._emit(f"  note: {text}", None, event="note", message=text)

    def warn(self, text: str) -> None:
        self._emit(f"  warning: {text}", "yellow", event="note", level="warning", message=text)

    def error(self, text: str, exit_code: int) -> None:
        self._emit(text, "red", event="error", level="error", exit_code=exit_code)

    def _emit(self, text: str, style: str | None, **fields: object) -> None:
        if self._json:
            now = datetime.now(UTC).isoformat(timespec="milliseconds")
            record = {"time": now, "level": "info", "message": text.strip(), **self.context, **fields}
            text, style = json.dumps(record), None
        self._out.print(text, style=style, soft_wrap=True)

    @contextmanager
    def stage(self, name: str) -> Iterator[list[str]]:
        """Time a stage. What is added to the yielded list goes on its line."""
        remarks: list[str] = []
        started = time.perf_counter()
        yield remarks
        seconds = time.perf_counter() - started
        self.timings[name] = round(self.timings.get(name, 0) + seconds, 2)
        line = f"  {name:<9}{seconds:7.1f} s  {', '.join(remarks)}".rstrip()
        self._emit(line, None, event="stage", stage=name, seconds=round(seconds, 2))

    @contextmanager
    def progress(self, label: str, total: int, done: Callable[[], int]) -> Iterator[None]:
        """Show `done()` out of `total` partitions for as long as the block runs."""
        columns = TextColumn("  {task.description}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        live = self._out.is_terminal and not self._json
        finished = threading.Event()
        with Progress(*columns, console=self._out, transient=True, disable=not live) as bar:
            task = bar.add_task(label, total=total)

            def watch() -> None:
                while not finished.wait(0.25 if live else _LOG_EVERY):
                    bar.update(task, completed=min(done(), total))
                    if not live:
                        self.say(f"  {label}: {min(done(), total):,} of {total:,} partitions")

            watcher = threading.Thread(target=watch, daemon=True)
            watcher.start()
            try:
                yield
            finally:
                finished.set()
                watcher.join()
