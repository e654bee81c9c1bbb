"""A lock for machines that share no disk. It lapses if its holder stops renewing it.

Its state is the highest of a series of numbered marks: odd while it is held, even when it is free. A mark can be made
only once, and whoever takes or renews the lease makes the next odd one, so of two rivals one fails. A waiter times
the holder's silence on its own clock, so the machines' clocks need not agree.
"""

import random
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from shelfwise.errors import ShelfwiseError

SECONDS = 60.0  # of silence, after which the lease is taken over. Every writer must use the same.


class Marks(Protocol):
    def numbers(self) -> list[int]: ...

    def make(self, number: int) -> bool:
        """False if it is there already. Of several who try at once, one succeeds."""

    def remove(self, number: int) -> None: ...


class LeaseLost(ShelfwiseError):
    """Another writer may have taken over."""


class Lease:
    """A context manager that one thread may enter repeatedly. `waiting` is called once if the wait is long."""

    def __init__(self, marks: Marks, waiting: Callable[[], None] = lambda: None) -> None:
        self._marks, self._waiting = marks, waiting
        self._turn, self._depth = threading.RLock(), 0
        self._number, self._renewed = 0, (0.0, 0.0)

    def __enter__(self) -> None:
        self._turn.acquire()
        try:
            if not self._depth:
                self._take()
                self._leaving = threading.Event()
                self._keeper = threading.Thread(target=self._keep, args=(self._leaving,), daemon=True)
                self._keeper.start()
        except BaseException:
            self._turn.release()
            raise
        self._depth += 1

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        try:
            if not self._depth:
                self._leaving.set()
                self._keeper.join(SECONDS)
                with suppress(Exception):  # then it lapses instead
                    self._marks.make(self._own() + 1)
        finally:
            self._turn.release()

    def confirm(self) -> None:
        """Call before a write. Even if the store is lost at once, a third of the lease's time is left for it."""
        if self._depth and self._overdue():
            raise LeaseLost(
                "The warehouse's lease could not be renewed, so another writer may hold it, and nothing more "
                "was written. Check the connection to the store, and try again."
            )

    def _overdue(self) -> bool:
        # The monotonic clock stands still while a laptop sleeps, and the wall clock can be set back.
        return max(now - then for now, then in zip(_clocks(), self._renewed, strict=True)) > SECONDS * 2 / 3

    def _own(self) -> int:
        """The holder's latest mark. One whose making seemed to fail is its own too, while no rival can have come."""
        highest = max([self._number, *(number for number in self._marks.numbers() if number % 2)])
        return self._number if self._overdue() else highest

    def _take(self) -> None:
        began = since = time.monotonic()
        seen, told = -1, False
        while True:
            asked = time.monotonic()
            if (number := max(self._marks.numbers(), default=0)) != seen:
                seen, since = number, time.monotonic()
            if (number % 2 == 0 or asked - since > SECONDS) and self._advance(number + 1 + number % 2):
                return
            if not told and asked - began > SECONDS / 6:
                told = True
                self._waiting()
            time.sleep(random.uniform(0.5, 1.5) * min(SECONDS / 60, 0.1 + (asked - began) / 5))

    def _keep(self, leaving: threading.Event) -> None:
        while not leaving.wait(SECONDS / 6):
            with suppress(Exception):  # `confirm` notices if the store stays out of reach
                self._advance(self._own() + 2)

    def _advance(self, number: int) -> bool:
        started = _clocks()
        if not self._marks.make(number):
            return False
        # Old marks are removed, so a slow rival can make one of them again. The highest never is.
        if max(numbers := self._marks.numbers(), default=0) != number:
            return False
        self._number, self._renewed = number, started
        for old in numbers:
            if old < number:
                with suppress(Exception):  # another user's mark may not be ours to remove
                    self._marks.remove(old)
        return True


def _clocks() -> tuple[float, float]:
    return time.monotonic(), time.time()
