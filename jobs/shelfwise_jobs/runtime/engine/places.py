"""Paths under a Spark whose default file system is not the local one, such as HDFS or DBFS.

Within Shelfwise a bare path is on this machine. Spark would look for it on its default file system.
"""

import os
from pathlib import Path

from pyspark.sql import SparkSession

from shelfwise_jobs.runtime.engine.sessions import DEFAULT_STORE, Engine, setting
from shelfwise_jobs.runtime.paths import is_remote

_ALIKE = "/Volumes/"  # Databricks gives Python and Spark the same files under this name
_MOUNTED = (_ALIKE, "/dbfs/", "/Workspace/")


def for_engine(spark: SparkSession, place: str) -> str:
    """The name by which the engine finds an absolute path or a URI."""
    if is_remote(place) or place.startswith(_ALIKE) or not setting(spark, DEFAULT_STORE):
        return place
    return f"file://{place}"


def as_meant(engine: Engine, place: str | Path) -> str:
    """A path that the user gave. On a cluster a bare one is on the default file system, as it is for Spark."""
    text = os.path.expanduser(place)
    if engine.local or is_remote(text) or text.startswith(_MOUNTED):
        return text
    store = setting(engine.spark, DEFAULT_STORE)
    return store.rstrip("/") + os.path.abspath(text) if store else text
