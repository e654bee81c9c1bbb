"""The one way to open a warehouse: finding whether its tables are in its folder or in a catalog."""

import json
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from pyspark.sql import SparkSession

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.loading import Layer, load_connection
from shelfwise_jobs.runtime.config.settings import Settings
from shelfwise_jobs.runtime.console import Console
from shelfwise_jobs.runtime.engine import files
from shelfwise_jobs.runtime.engine.catalogs import quoted_name
from shelfwise_jobs.runtime.engine.places import as_meant
from shelfwise_jobs.runtime.engine.sessions import Engine, is_connect, open_engine
from shelfwise_jobs.runtime.paths import is_object_store, is_remote, location, table_path
from shelfwise_jobs.runtime.tables.system import LEDGER
from shelfwise_jobs.runtime.variables import under_platform
from shelfwise_jobs.runtime.warehouse.tables import WarehouseTables

Place = str | Path | WarehouseTables
_POINTERS = "_catalogs"  # a file in the warehouse's folder for each schema that its runs have published to


def open_warehouse(
    place: Place, config: Sequence[Layer] = (), spark: SparkSession | None = None
) -> WarehouseTables:
    """Of `config`, only `catalog` and `engine` count. As a context, the result stops any Spark that it started."""
    if isinstance(place, WarehouseTables):
        return place
    settings, root, console = load_connection(config), location(place), Console()
    kind, only_spark = settings.engine.kind, _needs_spark(root)
    with ExitStack() as stack:
        engine = None
        if spark is not None or kind == "spark" or only_spark or (kind == "auto" and under_platform()):
            engine = stack.enter_context(
                open_engine(settings.engine.model_copy(update={"kind": "spark"}), spark)
            )
            root = location(as_meant(engine, place))
        catalog = find_catalog(root, settings, engine, _refuse)
        through_spark = (
            engine is not None and engine.name == "spark" and (kind == "spark" or _in_hadoop(root, engine))
        )
        tables = WarehouseTables(root, catalog, through_spark, engine, settings.engine, console)
        tables.closing.enter_context(stack.pop_all())
    return tables


def tables_of_run(root: str, settings: Settings, engine: Engine, console: Console) -> WarehouseTables:
    if catalog := find_catalog(root, settings, engine, console.warn):
        _refuse_embedded(engine, catalog, root, named=bool(settings.catalog))
        if not engine.spark.catalog.databaseExists(quoted_name(catalog)):
            raise InputError(
                f'catalog: there is no schema "{catalog}". Check the name, or create the schema.'
            )
    return WarehouseTables(root, catalog, _in_hadoop(root, engine), engine, settings.engine, console)


def find_catalog(
    root: str, settings: Settings, engine: Engine | None, mixed: Callable[[str], None]
) -> str | None:
    """The configured one, else the one that the folder's runs published to. `mixed` hears if it has tables too."""
    if "catalog" in settings.model_fields_set:
        return settings.catalog
    try:
        schemas = _pointers(root, engine)
    except InputError:
        if engine is None or engine.name == "embedded" or not is_connect(engine.spark):
            raise
        return None  # the cluster's store need not be the one that this process finds under that name
    except (OSError, ValueError):
        if is_object_store(root) and (engine is None or engine.name == "embedded"):
            raise
        return None  # this process has no way to list the folder, so it had none to leave a pointer
    if not schemas:
        return None
    choose = f"--set catalog={schemas[0]}"
    if _has_tables(root, engine):
        mixed(
            f"{root} has tables of its own, and other runs of it published to {' and '.join(schemas)}. Give "
            f"{choose} for those, or --set catalog=null for the folder's."
        )
        return None
    if len(schemas) > 1:
        raise InputError(
            f"The runs of {root} published to {' and '.join(schemas)}. Choose one, as in {choose}."
        )
    return schemas[0]


def names_catalog(root: str, settings: Settings) -> bool:
    """Whether a run with this local folder would publish to a catalog."""
    if "catalog" in settings.model_fields_set:
        return bool(settings.catalog)
    return bool(_pointers(root, None)) and not _has_tables(root, None)


def leave_pointer(tables: WarehouseTables, engine: Engine, trial: bool) -> None:
    """Let later commands find the catalog from `--warehouse` alone. A `trial` must not put that in doubt."""
    if not tables.catalog:
        return
    root, schema = tables.root, tables.catalog.replace("`", "").lower()
    try:
        known = _pointers(root, engine)
        if schema not in known and not (trial and (known or _has_tables(root, engine))):
            files.write_text(engine.spark, f"{root}/{_POINTERS}/{schema}.json", json.dumps({"version": 1}))
    except Exception as error:
        tables.warn(f"{root} cannot be written to ({error}), so later commands need --set catalog={schema}.")


def _pointers(root: str, engine: Engine | None) -> list[str]:
    found = files.names(engine.spark if engine else None, f"{root}/{_POINTERS}")
    return [name.removesuffix(".json") for name in found if name.endswith(".json") and name[0] != "."]


def _has_tables(root: str, engine: Engine | None) -> bool:
    return bool(files.names(engine.spark if engine else None, table_path(root, None, LEDGER.name)))


def _refuse(doubt: str) -> None:
    raise InputError(doubt)


def _needs_spark(root: str) -> bool:
    return is_remote(root) and not is_object_store(root) and not root.startswith("hdfs:")


def _in_hadoop(root: str, engine: Engine) -> bool:
    """Whether Spark is the surer way to the folder: it may hold the only driver or credentials."""
    if engine.name != "spark" or not is_remote(root):
        return False
    return not is_connect(engine.spark) or _needs_spark(root)


def _refuse_embedded(engine: Engine, catalog: str, root: str, named: bool) -> None:
    if engine.name == "embedded":
        way = (
            "Leave out `catalog`"
            if named
            else f"{root} keeps its tables in {catalog}. Give --set catalog=null"
        )
        raise InputError(f"The embedded engine has no lasting catalog. {way}, or run on Spark.")
