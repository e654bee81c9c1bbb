"""A run's plain files on a remote store, which the cluster may hold the only driver or credentials for."""

from contextlib import closing
from typing import Any

from pyspark.sql import SparkSession

from shelfwise_jobs.runtime import paths
from shelfwise_jobs.runtime.engine.sessions import is_connect


def write_text(spark: SparkSession, place: str, text: str) -> None:
    if (found := _in_hadoop(spark, place)) is None:
        return paths.write_text(place, text)
    system, path = found
    with closing(system.create(path, True)) as stream:
        stream.write(text.encode())


def remove_folder(spark: SparkSession, place: str) -> None:
    if (found := _in_hadoop(spark, place)) is not None:
        system, path = found
        system.delete(path, True)
        return
    try:
        paths.remove_folder(place)
    except (OSError, ValueError):
        if not paths.is_remote(place):
            raise
        spark.range(0).write.mode("overwrite").parquet(place)  # Spark Connect cannot delete, but can empty


def _in_hadoop(spark: Any, place: str) -> tuple[Any, Any] | None:
    """Spark's own file system and path for a remote place. A Spark Connect session has no JVM to ask."""
    if not paths.is_remote(place) or is_connect(spark):
        return None
    path = spark._jvm.org.apache.hadoop.fs.Path(place)
    return path.getFileSystem(spark._jsparkSession.sessionState().newHadoopConf()), path
