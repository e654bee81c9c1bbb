"""Starting Spark on this machine."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pyspark
from pyspark.sql import SparkSession

from shelfwise_jobs.runtime.config.settings import QUICK, SMALL_DATA, EngineSettings
from shelfwise_jobs.runtime.engine.class_cache import FIRST_JAVA, class_cache_option
from shelfwise_jobs.runtime.engine.jars import SparkUnavailable, cache_folder, delta_jars
from shelfwise_jobs.runtime.variables import CONNECT_MODE, ONE_THREAD, environment

_INTERPRETED_ROWS, _SMALL_ROWS, _HUGE_ROWS = 20_000, 500_000, 20_000_000
_JAVA = "spark.driver.extraJavaOptions"
_JAVA_OPTIONS = (
    *("-Duser.timezone=UTC", "-XX:+UseParallelGC", "-Xms512m"),
    "-XX:MetaspaceSize=512m",  # or loading classes sets off one full collection after another
    "-XX:-DontCompileHugeMethods",  # or the code of a wide aggregate is never compiled
)
# In a run of a few minutes, optimising Spark's planner takes longer than planning. Only its loops over rows repay it.
_SPARING = (
    *("-XX:+UnlockDiagnosticVMOptions", "-XX:-DisplayVMOutput", "-XX:ReservedCodeCacheSize=256m"),
    f'"-XX:CompilerDirectivesFile={Path(__file__).with_name("row_loops.json").as_posix()}"',
)


@contextmanager
def local_spark(settings: EngineSettings, cores: int, rows: int | None) -> Iterator[SparkSession]:
    """Set up for input of about so many `rows`, if that is known."""
    java = _java()
    jars = delta_jars(java.path, settings.jars, settings.mirror, insist=settings.kind == "spark")
    tuning = _tuning(cores, rows)
    if java.release >= FIRST_JAVA and _JAVA not in settings.spark:
        own = Path(os.environ.get("SPARK_HOME") or Path(pyspark.__file__).parent, "jars")
        tuning[_JAVA] += " " + class_cache_option(cache_folder(), java.banner, [own, *jars])
    variables = {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1", CONNECT_MODE: None}
    with tempfile.TemporaryDirectory(prefix="shelfwise-spark-") as folder, environment(variables):
        options = {
            "spark.master": f"local[{cores}]",
            "spark.app.name": "shelfwise",
            "spark.driver.extraClassPath": os.pathsep.join(map(str, jars)),
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.driver.host": "127.0.0.1",
            "spark.driver.memory": settings.memory,
            _JAVA: tuning.pop(_JAVA),
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
            "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
            "spark.sql.warehouse.dir": folder,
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
            # Given at the start, they would stay in the Java process for this program's later sessions.
            for key in tuning.keys() - settings.spark.keys():
                spark.conf.set(key, tuning[key])
            yield spark
        finally:
            spark.stop()


def _tuning(cores: int, rows: int | None) -> dict[str, str]:
    if rows is not None and rows <= _SMALL_ROWS:
        return SMALL_DATA | (
            {"spark.sql.codegen.factoryMode": "FALLBACK"} if rows > _INTERPRETED_ROWS else {}
        )
    huge = rows is None or rows > _HUGE_ROWS
    java = " ".join(_JAVA_OPTIONS + (() if huge else _SPARING))
    return QUICK | {_JAVA: java, "spark.sql.shuffle.partitions": str(4 * cores if huge else cores)}


class _Java(NamedTuple):
    path: str
    release: int
    banner: str


def _java() -> _Java:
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
    return _Java(java, int(found[1]), banner)


@contextmanager
def _engine_log() -> Iterator[Path]:
    """Point both streams at a file while the JVM starts. It inherits them, so it holds no pipe after the run."""
    log = cache_folder() / "spark.log"
    try:
        log.parent.mkdir(parents=True, exist_ok=True)
        file = log.open("wb")
    except OSError:
        log = Path(os.devnull)
        file = log.open("wb")
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {stream: os.dup(stream) for stream in (1, 2)}
    with file:
        for stream in saved:
            os.dup2(file.fileno(), stream)
    try:
        yield log
    finally:
        for stream, copy in saved.items():
            os.dup2(copy, stream)
            os.close(copy)
