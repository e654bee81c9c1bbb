"""The options that several commands share."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from shelfwise.errors import InputError
from shelfwise_jobs.registry import JOBS

if TYPE_CHECKING:
    from shelfwise_jobs.runtime.warehouse.tables import WarehouseTables

Job = Annotated[str, Argument(help=f"One of: {', '.join(JOBS)}.", show_default=False)]
AnyJob = Annotated[str | None, Argument(help="Only this job.", show_default=False)]
Input = Annotated[str | None, Option("--input", metavar="DIR", help="The folder of input tables.")]
Warehouse = Annotated[
    str, Option(metavar="DIR", help="The folder of the reports and, without a catalog, the tables.")
]
AsOf = Annotated[
    str, Option(metavar="DATE", help="The date to decide for. Nothing observed from then on is read.")
]
Config = Annotated[
    list[Path] | None, Option(metavar="FILE", help="YAML configuration. Repeat to layer files.")
]
Set = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="One setting, over the files.")]
Connection = Annotated[
    list[Path] | None,
    Option("--config", metavar="FILE", help="A run's configuration, for `catalog` and `engine`."),
]
Only = Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Only this part. May be repeated.")]
Scenario = Annotated[
    str | None, Option(metavar="NAME", help="A run whose results are kept apart from the published tables.")
]
Engine = Annotated[str | None, Option(metavar="auto|spark|embedded", help="By default, auto.")]


def layers(files: list[Path] | None, assignments: list[str] | None) -> list[Path | Mapping[str, Any]]:
    from shelfwise_jobs.runtime.config.loading import assignment

    return [*(files or []), *map(assignment, assignments or [])]


def opened(warehouse: str, files: list[Path] | None, assignments: list[str] | None) -> "WarehouseTables":
    from shelfwise_jobs.runtime.warehouse.opening import open_warehouse

    return open_warehouse(warehouse, connection(files, assignments))


def connection(files: list[Path] | None, assignments: list[str] | None) -> list[Path | Mapping[str, Any]]:
    for text in assignments or []:
        if text.partition("=")[0].strip().split(".")[0] not in ("catalog", "engine"):
            raise InputError(
                f'--set "{text}" has no effect here. This command takes only catalog and engine.'
            )
    return layers(files, assignments)


def selection(pairs: list[str] | None) -> dict[str, list[str]]:
    selected: dict[str, list[str]] = {}
    for pair in pairs or []:
        column, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f'--only "{pair}" should look like COLUMN=VALUE.')
        selected.setdefault(column.strip(), []).append(value.strip())
    return selected
