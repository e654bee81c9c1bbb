"""The one way to open a warehouse: finding whether its tables are in its folder or in a catalog."""

import json
import re
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from pyspark.sql import SparkSession

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.loading import Layer, load_connection
from shelfwise_jobs.runtime.config.settings import Settings
from shelfwise_jobs.runtime.console import Console
from shelfwise_jobs.runtime.engine import files
from shelfwise_jobs.runtime.engine.catalogs import quoted_name
from shelfwise_jobs.runtime.engine.places import as_meant
from shelfwise_jobs.runtime.engine.sessions import Engine, is_connect, open_engine, under_platform
from shelfwise_jobs.runtime.paths import is_remote, location, table_path
from shelfwise_jobs.runtime.tables.system import LEDGER
from shelfwise_jobs.runtime.warehouse.tables import WarehouseTables

Place = str | Path | WarehouseTables
_POINTERS = "_catalogs"  # a file in the warehouse's folder for each schema that its runs have published to
_WITHOUT_SPARK = r"(s3a?|gs|az|adl|azure|abfss?|hdfs|https):"  # the stores that `deltalake` reaches


def open_warehouse(
    place: Place, config: Sequence[Layer] = (), spark: SparkSession | None = None
) -> WarehouseTables:
    """Of `config`, only `catalog` and `engine` count. As a context, the result stops any Spark that it started."""
    if isinstance(place, WarehouseTables):
        return place
    settings, root, console = load_connection(config), location(place), Console()
    kind, remote = settings.engine.kind, is_remote(root)
    only_spark = remote and not re.match(_WITHOUT_SPARK, root)
    with ExitStack() as stack:
        engine = None
        if spark is not None or kind == "spark" or only_spark or (kind == "auto" and under_platform()):
            engine = stack.enter_context(
                open_engine(settings.engine.model_copy(update={"kind": "spark"}), spark)
            )
            root = location(as_meant(engine, place))
        catalog = find_catalog(root, settings, engine, console)
        through_spark = (
            engine is not None and engine.name == "spark" and (kind == "spark" or _in_hadoop(root, engine))
        )
        tables = WarehouseTables(root, catalog, through_spark, engine, settings.engine, console)
        tables.closing.enter_context(stack.pop_all())
    return tables


def tables_of_run(root: str, settings: Settings, engine: Engine, console: Console) -> WarehouseTables:
    if catalog := find_catalog(root, settings, engine, console):
        _refuse_embedded(engine, catalog, root, named=bool(settings.catalog))
        if not engine.spark.catalog.databaseExists(quoted_name(catalog)):
            raise InputError(
                f'catalog: there is no schema "{catalog}". Check the name, or create the schema.'
            )
    return WarehouseTables(root, catalog, _in_hadoop(root, engine), engine, settings.engine, console)


def find_catalog(root: str, settings: Settings, engine: Engine | None, console: Console) -> str | None:
    """The configured one, else the one that the folder's runs published to, if the folder has no tables itself."""
    if "catalog" in settings.model_fields_set:
        return settings.catalog
    spark = engine.spark if engine else None
    try:
        schemas = [name.removesuffix(".json") for name in files.names(spark, f"{root}/{_POINTERS}")]
    except (OSError, ValueError):
        if engine is None:
            raise
        return None  # only the cluster can reach the folder, so no run can have left a pointer
    if not schemas:
        return None
    choose = f"--set catalog={schemas[0]}"
    if files.names(spark, f"{table_path(root, None, LEDGER.name)}/_delta_log"):
        console.warn(
            f"Using the tables in {root}. Other runs of this warehouse published to a catalog: for those, give "
            f"{choose}. To keep to the folder and hear no more of it, give --set catalog=null."
        )
        return None
    if len(schemas) > 1:
        raise InputError(
            f"The runs of {root} published to {' and '.join(schemas)}. Choose one, as in {choose}."
        )
    return schemas[0]


def leave_pointer(root: str, catalog: str, engine: Engine) -> None:
    """Let later commands find the catalog from `--warehouse` alone."""
    name = f"{catalog.replace('`', '').lower()}.json"
    with suppress(
        Exception
    ):  # the run warns of a folder that it cannot write to, when it comes to the report
        if name not in files.names(engine.spark, f"{root}/{_POINTERS}"):
            files.write_text(engine.spark, f"{root}/{_POINTERS}/{name}", json.dumps({"version": 1}))


def _in_hadoop(root: str, engine: Engine) -> bool:
    """Whether Spark is the surer way to the folder: it may hold the only driver or credentials."""
    if engine.name != "spark" or not is_remote(root):
        return False
    return not is_connect(engine.spark) or not re.match(_WITHOUT_SPARK, root)


def _refuse_embedded(engine: Engine, catalog: str, root: str, named: bool) -> None:
    if engine.name == "embedded":
        way = (
            "Leave out `catalog`"
            if named
            else f"{root} keeps its tables in {catalog}. Give --set catalog=null"
        )
        raise InputError(f"The embedded engine has no lasting catalog. {way}, or run on Spark.")
