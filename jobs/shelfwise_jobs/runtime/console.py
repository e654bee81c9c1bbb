"""What a run says while it works: a line a stage, and progress by partition."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import rich.console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

_LOG_EVERY = 30.0  # seconds between progress lines when there is no terminal to redraw


class Console:
    """Writes to stderr, so that stdout holds results alone. Users' text is never read as markup."""

    def __init__(self, quiet: bool = False) -> None:
        self._out = rich.console.Console(
            file=sys.stderr, quiet=quiet, markup=False, highlight=False, emoji=False
        )
        self.timings: dict[str, float] = {}

    def say(self, text: str, style: str | None = None) -> None:
        self._out.print(text, style=style, soft_wrap=True)

    def note(self, text: str) -> None:
        self.say(f"  note: {text}", "yellow")

    @contextmanager
    def stage(self, name: str) -> Iterator[list[str]]:
        """Time a stage. What is added to the yielded list goes on its line."""
        remarks: list[str] = []
        started = time.perf_counter()
        yield remarks
        seconds = time.perf_counter() - started
        self.timings[name] = round(self.timings.get(name, 0) + seconds, 2)
        self.say(f"  {name:<9}{seconds:7.1f} s  {', '.join(remarks)}".rstrip())

    @contextmanager
    def progress(self, label: str, total: int, done: Callable[[], int]) -> Iterator[None]:
        """Show `done()` out of `total` partitions for as long as the block runs."""
        columns = TextColumn("  {task.description}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        live = self._out.is_terminal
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
