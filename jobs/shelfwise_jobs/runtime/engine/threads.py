"""Independent queries side by side. A small one on Spark is mostly planning, which leaves the cores idle."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from functools import partial

from pyspark import InheritableThread
from pyspark.sql import SparkSession

from shelfwise_jobs.runtime.engine.sessions import Engine

_AT_ONCE = 3


def in_background[Result](spark: SparkSession, call: Callable[[], Result]) -> Future[Result]:
    """Start `call` on a thread with this one's job tags. Unlike a pool's, it does not hold up an interruption."""
    future: Future[Result] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    InheritableThread(work, session=spark, daemon=True).start()
    return future


def side_by_side[Item, Result](
    engine: Engine, call: Callable[[Item], Result], items: Sequence[Item]
) -> list[Result]:
    """`call` of each item. Every call has ended before the first one's error is raised."""
    if engine.name == "embedded":  # it plans in milliseconds
        return [call(item) for item in items]
    seats, futures = threading.Semaphore(_AT_ONCE), []
    for item in items:
        seats.acquire()
        futures.append(in_background(engine.spark, partial(call, item)))
        futures[-1].add_done_callback(lambda _: seats.release())
    wait(futures)
    return [future.result() for future in futures]
