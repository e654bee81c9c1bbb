"""Plain files on a remote store, which the cluster may hold the only driver or credentials for."""

from contextlib import closing
from typing import Any

from pyspark.sql import SparkSession

from shelfwise.errors import InputError
from shelfwise_jobs.runtime import paths
from shelfwise_jobs.runtime.engine.sessions import is_connect


def write_text(spark: SparkSession, place: str, text: str) -> None:
    if (found := in_hadoop(spark, place)) is None:
        return paths.write_text(place, text)
    system, path = found
    with closing(system.create(path, True)) as stream:
        stream.write(text.encode())


def read_text(spark: SparkSession | None, place: str) -> str:
    if (found := in_hadoop(spark, place)) is None:
        return paths.read_text(place)
    system, path = found
    if not system.exists(path):
        raise FileNotFoundError(place)
    with closing(system.open(path)) as stream:
        return bytes(stream.readAllBytes()).decode()


def names(spark: SparkSession | None, folder: str) -> list[str]:
    """What a folder holds, which is nothing if it is not there."""
    if (found := in_hadoop(spark, folder)) is None:
        return paths.names(folder)
    system, path = found
    return sorted(each.getPath().getName() for each in system.listStatus(path)) if system.exists(path) else []


def remove_file(spark: SparkSession | None, place: str) -> None:
    if (found := in_hadoop(spark, place)) is None:
        return paths.remove_file(place)
    system, path = found
    system.delete(path, False)


def remove_folder(spark: SparkSession, place: str) -> None:
    if (found := in_hadoop(spark, place)) is not None:
        system, path = found
        system.delete(path, True)
        return
    try:
        paths.remove_folder(place)
    except (OSError, ValueError):
        if not paths.is_remote(place):
            raise
        spark.range(0).write.mode("overwrite").parquet(place)  # Spark Connect cannot delete, but can empty


def in_hadoop(spark: Any, place: str) -> tuple[Any, Any] | None:
    """Spark's own file system and path for a remote place. A Spark Connect session has no JVM to ask."""
    if spark is None or not paths.is_remote(place) or is_connect(spark):
        return None
    path = spark._jvm.org.apache.hadoop.fs.Path(place)
    try:
        return path.getFileSystem(spark._jsparkSession.sessionState().newHadoopConf()), path
    except Exception as error:
        if not any(sign in str(error) for sign in ("No FileSystem for scheme", "ClassNotFoundException")):
            raise
        raise InputError(
            f"Spark has no connector for {place.partition(':')[0]}:// paths. Add Hadoop's to its jars (for S3 that "
            "is hadoop-aws, and paths start with s3a://), or use --engine embedded, which needs none."
        ) from error
