"""The lock under which a warehouse's writers take turns, and the places where a lease's marks can be made."""

import os
import re
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.console import Console
from shelfwise_jobs.runtime.engine.files import in_hadoop
from shelfwise_jobs.runtime.engine.sessions import Engine
from shelfwise_jobs.runtime.paths import is_object_store, is_remote, object_store
from shelfwise_jobs.runtime.warehouse.lease import SECONDS, Lease, Marks

_FOLDER, _VIEW = "_lease", "shelfwise_lease_"
_ONLY_IF_ABSENT = "fs.option.create.conditional.overwrite"
_PASSING = r"status code: (5\d\d|429)"  # the store answered, and is busy
_WAITING = (
    "Waiting for another run or a reviewer to finish writing to the warehouse. "
    f"If it was killed, its lease lapses in {SECONDS:.0f} seconds."
)


class Unlockable(Exception):
    """This process has no means to lock the warehouse."""


def warehouse_lock(
    root: str, catalog: str | None, engine: Engine | None, console: Console
) -> AbstractContextManager[object]:
    """A lease in a catalog or on a remote store, and the system's own lock in a folder. Raises Unlockable."""
    if not catalog and not is_remote(root):
        return _file_lock(root, engine)
    return Lease(_marks(root, catalog, engine), lambda: console.note(_WAITING))


def _file_lock(root: str, engine: Engine | None) -> AbstractContextManager[object]:
    lock = FileLock(Path(root, ".lock"), is_singleton=True)
    if (engine is None or engine.local) and os.path.isdir(root) and not os.access(root, os.W_OK):
        raise InputError(f"{root} cannot be written to by this user. Check its permissions.")
    if engine is not None and not engine.local:
        try:
            with lock:
                pass
        except (
            OSError,
            NotImplementedError,
        ) as error:  # the folder is the cluster's, or a mount with no locks
            raise Unlockable(str(error)) from error
    return lock


def _marks(root: str, catalog: str | None, engine: Engine | None) -> Marks:
    if catalog:
        assert engine is not None
        return CatalogMarks(engine.spark, catalog)
    folder = f"{root}/{_FOLDER}"
    if engine is not None and (found := in_hadoop(engine.spark, folder)) is not None:
        system, path = found
        conditional = bool(system.hasPathCapability(path, _ONLY_IF_ABSENT))
        if conditional or not re.match("s3[an]?:", root):  # on S3 a plain create is a look, and then a write
            return HadoopMarks(system, path, conditional)
    if not is_object_store(root):
        raise Unlockable("only Spark's own process can make a lease there")
    marks = ObjectMarks(folder)
    if engine is not None and engine.name == "spark":  # which may have access where this process has none
        try:
            marks.numbers()
        except Exception as error:
            if re.search(_PASSING, str(error)):
                raise
            raise Unlockable(str(error).strip().splitlines()[0]) from error
    return marks


def _numbers(names: list[str], prefix: str = "") -> list[int]:
    return [int(found[1]) for name in names if (found := re.fullmatch(prefix + r"(\d+)", name))]


class ObjectMarks:
    """Empty objects, made with a conditional write."""

    def __init__(self, folder: str) -> None:
        self._store = object_store(folder)

    def numbers(self) -> list[int]:
        return _numbers([each["path"] for each in self._store.list().collect()])

    def make(self, number: int) -> bool:
        from obstore.exceptions import AlreadyExistsError

        try:
            self._store.put(str(number), b"", mode="create")
        except AlreadyExistsError:
            return False
        return True

    def remove(self, number: int) -> None:
        self._store.delete(str(number))


class HadoopMarks:
    """The same objects as `ObjectMarks`, made with Spark's connector and credentials."""

    def __init__(self, system: Any, folder: Any, conditional: bool) -> None:
        self._system, self._folder, self._conditional = system, folder, conditional

    def numbers(self) -> list[int]:
        if not self._system.exists(self._folder):
            return []
        return _numbers([each.getPath().getName() for each in self._system.listStatus(self._folder)])

    def make(self, number: int) -> bool:
        path = self._folder.suffix(f"/{number}")
        try:
            if self._conditional:
                self._system.createFile(path).recursive().must(_ONLY_IF_ABSENT, True).build().close()
            else:
                self._system.create(path, False).close()
        except Exception:  # each file system has its own exception for a file that is there
            if max(self.numbers(), default=0) < number:
                raise
            return False
        return True

    def remove(self, number: int) -> None:
        self._system.delete(self._folder.suffix(f"/{number}"), False)


class CatalogMarks:
    """Empty views. A catalog gives a name out once, whatever store and Delta log lie under its tables."""

    def __init__(self, spark: SparkSession, schema: str) -> None:
        self._spark, self._schema = spark, schema

    def numbers(self) -> list[int]:
        listed = self._spark.sql(f"SHOW TABLES IN {self._schema} LIKE '{_VIEW}*'").collect()
        return _numbers([row["tableName"] for row in listed], _VIEW)

    def make(self, number: int) -> bool:
        try:
            return self._made(number, "CREATE VIEW {} AS SELECT 1 AS mark")
        except PySparkException:  # some catalogs have no views
            return self._made(number, "CREATE TABLE {} (mark INT) USING delta")

    def remove(self, number: int) -> None:
        for kind in ("VIEW", "TABLE"):
            with suppress(PySparkException):
                self._spark.sql(f"DROP {kind} {self._schema}.{_VIEW}{number}").collect()
                return

    def _made(self, number: int, statement: str) -> bool:
        try:
            self._spark.sql(statement.format(f"{self._schema}.{_VIEW}{number}")).collect()
        except Exception:
            if max(self.numbers(), default=0) < number:
                raise
            return False
        return True
