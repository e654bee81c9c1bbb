"""Choosing and starting the engine: a session that exists, local Spark, or the embedded engine (Sail)."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from shelfwise_jobs.runtime.config.settings import SMALL, EngineSettings
from shelfwise_jobs.runtime.engine.embedded import embedded
from shelfwise_jobs.runtime.engine.jars import SparkUnavailable
from shelfwise_jobs.runtime.engine.local_spark import local_spark
from shelfwise_jobs.runtime.paths import is_remote
from shelfwise_jobs.runtime.variables import CONNECT_MODE, environment, under_platform
from shelfwise_jobs.runtime.versions import refuse_old_spark

DEFAULT_STORE = "shelfwise.defaultStore"  # a session's default file system, where that is not the local one
_SESSION = {"spark.sql.session.timeZone": "UTC", "spark.sql.ansi.enabled": "true"}


@dataclass(frozen=True)
class Engine:
    """A running engine."""

    spark: SparkSession
    name: str  # "spark" or "embedded"
    why: str
    local: bool  # its tasks run on this machine and see its disk
    tasks: int  # how many tasks a partitioned stage is spread over
    cores: int = 1  # of this machine, that it may use
    small: bool = False  # local Spark, set up for small data
    own: bool = False  # started for this run, so nothing in it is warm yet


@dataclass(frozen=True)
class Workload:
    """What is known of a run before any engine starts."""

    rows: int | None  # of the input, roughly
    for_spark: str | None  # why `auto` should not take the embedded engine


@contextmanager
def open_engine(
    settings: EngineSettings,
    spark: SparkSession | None = None,
    workload: Callable[[], Workload] | None = None,
) -> Iterator[Engine]:
    """Use `spark`, or start an engine and stop it afterwards. A borrowed session gets its settings back.

    With no `workload` to go by, `auto` prefers Spark.
    """
    cores = settings.cores or _usable_cores()
    with ExitStack() as stack:
        name, local, own = "spark", True, False
        if spark is not None:
            why = "the session that was passed in"
        elif settings.kind == "embedded":
            spark, why = stack.enter_context(embedded(cores)), "as asked"
        elif (spark := _found_session()) is not None:
            why = "the session that was already there"
        else:
            own = True
            spark, why = _started(stack, settings, cores, workload() if workload else Workload(None, ""))
        connect = is_connect(spark)
        stack.enter_context(environment({CONNECT_MODE: "1" if connect else None}))
        stack.enter_context(configured(spark, _SESSION))
        if setting(spark, "shelfwise.embedded"):
            name = "embedded"
        else:
            refuse_old_spark(spark.version)
            if store := _default_store(spark):
                stack.enter_context(configured(spark, {DEFAULT_STORE: store}))
            local = not connect and (setting(spark, "spark.master") or "").split("[")[0] == "local"
        small = local and name == "spark" and setting(spark, SMALL) == "true"
        tasks = settings.tasks or (cores if small else 2 * cores if local else 200)
        yield Engine(spark, name, why, local, tasks, cores, small, own)


def _started(
    stack: ExitStack, settings: EngineSettings, cores: int, work: Workload
) -> tuple[SparkSession, str]:
    if settings.kind == "auto" and work.for_spark is None and find_spec("pysail"):
        return stack.enter_context(embedded(cores)), "the input is on this machine, and fits in its memory"
    try:
        spark = stack.enter_context(local_spark(settings, cores, work.rows))
    except SparkUnavailable as reason:
        if settings.kind == "spark":
            raise SparkUnavailable(f"Spark cannot start: {reason}.") from reason
        return stack.enter_context(embedded(cores)), str(reason)
    since = f", since {work.for_spark}" if settings.kind == "auto" and work.for_spark else ""
    return spark, f"local mode on {cores} cores{since}"


def is_connect(spark: SparkSession) -> bool:
    return type(spark).__module__.startswith("pyspark.sql.connect")


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _found_session() -> SparkSession | None:
    """The session of a notebook, of spark-submit or of a Spark Connect address. None of them falls back."""
    if under_platform() or "SPARK_REMOTE" in os.environ:
        return SparkSession.builder.getOrCreate()
    return SparkSession.getActiveSession()


def _default_store(spark: Any) -> str | None:
    try:
        if is_connect(spark):
            store = spark.sql("SET fs.defaultFS").collect()[0]["value"]
        else:
            store = spark._jsparkSession.sessionState().newHadoopConf().get("fs.defaultFS")
    except Exception:  # serverless clusters refuse to show it
        return None
    return store if is_remote(store or "") and not store.startswith("file:") else None


def setting(spark: SparkSession, key: str) -> str | None:
    try:
        return spark.conf.get(key, None)
    except Exception:  # serverless clusters refuse to show most settings
        return None


@contextmanager
def configured(spark: SparkSession, options: dict[str, str]) -> Iterator[None]:
    before = {key: setting(spark, key) for key in options}
    for key, value in options.items():
        spark.conf.set(key, value)
    try:
        yield
    finally:
        with suppress(PySparkException):  # a session that has gone must not hide why the run ended
            for key, old in before.items():
                if old is None:
                    spark.conf.unset(key)
                else:
                    spark.conf.set(key, old)
