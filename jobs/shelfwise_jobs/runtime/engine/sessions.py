"""Choosing and starting the engine: a session that exists, local Spark, or the embedded engine (Sail)."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.settings import EngineSettings
from shelfwise_jobs.runtime.engine.jars import SparkUnavailable, cache_folder, delta_jars
from shelfwise_jobs.runtime.paths import is_remote
from shelfwise_jobs.runtime.versions import refuse_old_spark

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_CONNECT_MODE = "SPARK_CONNECT_MODE_ENABLED"  # what pyspark.sql.functions reads to pick its implementation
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


@contextmanager
def open_engine(settings: EngineSettings, spark: SparkSession | None = None) -> Iterator[Engine]:
    """Use `spark`, or start an engine and stop it afterwards. A borrowed session gets its settings back."""
    cores = settings.cores or _usable_cores()
    with ExitStack() as stack:
        name, local = "spark", True
        if spark is not None:
            why = "the session that was passed in"
        elif settings.kind != "embedded" and (spark := _found_session()) is not None:
            why = "the session that was already there"
        else:
            why = "as asked"
            if settings.kind != "embedded":
                try:
                    spark = stack.enter_context(_local_spark(settings, cores))
                    why = f"local mode on {cores} cores"
                except SparkUnavailable as reason:
                    if settings.kind == "spark":
                        raise SparkUnavailable(f"Spark cannot start: {reason}.") from reason
                    why = str(reason)
            if spark is None:
                spark = stack.enter_context(_embedded(cores))
        connect = is_connect(spark)
        stack.enter_context(environment({_CONNECT_MODE: "1" if connect else None}))
        stack.enter_context(configured(spark, _SESSION))
        if setting(spark, "shelfwise.embedded"):
            name = "embedded"
        else:
            refuse_old_spark(spark.version)
            if store := _default_store(spark):
                stack.enter_context(configured(spark, {DEFAULT_STORE: store}))
            local = not connect and (setting(spark, "spark.master") or "").split("[")[0] == "local"
        yield Engine(spark, name, why, local, settings.tasks or (2 * cores if local else 200), cores)


def is_connect(spark: SparkSession) -> bool:
    return type(spark).__module__.startswith("pyspark.sql.connect")


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _found_session() -> SparkSession | None:
    """The session of a notebook, of spark-submit or of a Spark Connect address. None of them falls back."""
    if under_platform() or "SPARK_REMOTE" in os.environ:
        return SparkSession.builder.getOrCreate()
    return SparkSession.getActiveSession()


def under_platform() -> bool:
    """Whether spark-submit or Databricks started this process."""
    return "PYSPARK_GATEWAY_PORT" in os.environ or "DATABRICKS_RUNTIME_VERSION" in os.environ


def _default_store(spark: Any) -> str | None:
    try:
        if is_connect(spark):
            store = spark.sql("SET fs.defaultFS").collect()[0]["value"]
        else:
            store = spark._jsparkSession.sessionState().newHadoopConf().get("fs.defaultFS")
    except Exception:  # serverless clusters refuse to show it
        return None
    return store if is_remote(store or "") and not store.startswith("file:") else None


def _java() -> str:
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=str(Path(home) / "bin") if home else None)
    if java is None:
        raise SparkUnavailable(f"JAVA_HOME ({home}) holds no Java" if home else "Java is not installed")
    try:
        banner = subprocess.run([java, "-version"], capture_output=True, text=True, timeout=20).stderr
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SparkUnavailable(f"{java} does not run") from error
    found = re.search(r'version "(\d+)', banner)
    if not found or int(found[1]) < 17:
        raise SparkUnavailable("Java 17 or later is not installed")
    return java


@contextmanager
def _local_spark(settings: EngineSettings, cores: int) -> Iterator[SparkSession]:
    jars = delta_jars(_java(), settings.jars, settings.mirror, insist=settings.kind == "spark")
    variables = {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1", _CONNECT_MODE: None}
    with tempfile.TemporaryDirectory(prefix="shelfwise-spark-") as folder, environment(variables):
        options = {
            "spark.master": f"local[{cores}]",
            "spark.app.name": "shelfwise",
            "spark.driver.extraClassPath": os.pathsep.join(map(str, jars)),
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.driver.host": "127.0.0.1",
            "spark.driver.memory": settings.memory,
            "spark.driver.extraJavaOptions": "-Duser.timezone=UTC -XX:+UseParallelGC -Xms512m",
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
            "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
            "spark.sql.warehouse.dir": folder,
            "spark.sql.shuffle.partitions": str(4 * cores),
            "spark.sql.codegen.cache.maxEntries": "2000",
            "spark.sql.artifact.isolation.enabled": "false",  # or every query compiles its code afresh
            "spark.sql.execution.arrow.pyspark.enabled": "true",
            "spark.databricks.delta.snapshotPartitions": "1",
            "spark.python.sql.dataFrameDebugging.enabled": "false",
            **{f"spark.executorEnv.{name}": value for name, value in ONE_THREAD.items()},
            **settings.spark,
        }
        with _engine_log() as log:
            try:
                spark = SparkSession.builder.config(map=dict(options)).getOrCreate()
            except Exception as error:
                raise SparkUnavailable(f"the Java process did not start (see {log})") from error
        try:
            yield spark
        finally:
            spark.stop()


@contextmanager
def _engine_log() -> Iterator[Path]:
    """Point stderr at a file while the JVM starts: it inherits that, and the console stays quiet."""
    log = cache_folder() / "spark.log"
    try:
        log.parent.mkdir(parents=True, exist_ok=True)
        file = log.open("wb")
    except OSError:
        log = Path(os.devnull)
        file = log.open("wb")
    sys.stderr.flush()
    saved = os.dup(2)
    with file:
        os.dup2(file.fileno(), 2)
    try:
        yield log
    finally:
        os.dup2(saved, 2)
        os.close(saved)


@contextmanager
def _embedded(cores: int) -> Iterator[SparkSession]:
    variables = {
        "RUST_LOG": os.environ.get("RUST_LOG", "off"),
        "GRPC_VERBOSITY": "NONE",
        "SAIL_EXECUTION__DEFAULT_PARALLELISM": str(cores),
        "SAIL_SPARK__SESSION_TIMEOUT_SECS": "604800",  # a long fit sends no requests meanwhile
        "no_grpc_proxy": "127.0.0.1",
        _CONNECT_MODE: "1",
    }
    if find_spec("pysail") is None:
        raise InputError("This installation has no embedded engine. Run on Spark, or `pip install pysail`.")
    with environment(variables):
        from pysail.spark import SparkConnectServer
        from pyspark.sql.connect.client.retries import DefaultPolicy
        from pyspark.sql.connect.session import SparkSession as ConnectSession

        server = SparkConnectServer("127.0.0.1", 0)
        server.start(background=True)
        address = server.listening_address
        assert address is not None
        spark = ConnectSession.builder.remote(f"sc://127.0.0.1:{address[1]}").create()
        # The server stops at Ctrl-C, and by default the client would try to reach it for ten minutes.
        spark.client.set_retry_policies([DefaultPolicy(max_retries=2)])
        spark.conf.set("shelfwise.embedded", "true")
        spark.conf.set("spark.python.sql.dataFrameDebugging.enabled", "false")  # it slows every call
        try:
            yield spark  # type: ignore[misc]
        finally:
            with suppress(PySparkException):
                spark.stop()
            server.stop()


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


@contextmanager
def environment(variables: Mapping[str, str | None]) -> Iterator[None]:
    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in variables}
    apply(variables)
    try:
        yield
    finally:
        apply(before)
