"""What the user asked for, checked before any engine starts."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path
from typing import Any

from pyspark.sql import SparkSession

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.loading import Layer, as_layers, load_settings, suggestion
from shelfwise_jobs.runtime.config.scope import Scope
from shelfwise_jobs.runtime.config.settings import Settings, composed_text
from shelfwise_jobs.runtime.console import Console
from shelfwise_jobs.runtime.engine.places import as_meant
from shelfwise_jobs.runtime.engine.scratch import open_scratch
from shelfwise_jobs.runtime.engine.sessions import open_engine
from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.paths import is_remote, location
from shelfwise_jobs.runtime.run import Run, run_id_at
from shelfwise_jobs.runtime.warehouse.opening import tables_of_run
from shelfwise_jobs.runtime.warehouse.storage import Warehouse
from shelfwise_jobs.runtime.warehouse.traces import no_empty_folders
from shelfwise_jobs.runtime.workload import size_up

Inputs = str | Path | Mapping[str, Any] | None
Config = Layer | Sequence[Layer] | None
Only = Mapping[str, str | Sequence[str]] | None


@dataclass(frozen=True)
class Request:
    job: Job
    settings: Settings
    folder: str | None
    given: Mapping[str, Any]
    warehouse: str | None  # as it was given: what a bare path means depends on the engine
    as_of: date
    scope: Scope
    scenario: str | None


def make_request(
    job: Job,
    inputs: Inputs,
    warehouse: str | Path | None,
    as_of: date | str,
    config: Config = None,
    only: Only = None,
    scenario: str | None = None,
    engine: str | None = None,
) -> Request:
    settings = load_settings(job, [*as_layers(config), {"engine": {"kind": engine}} if engine else {}])
    scope = {}
    for column, values in (only or {}).items():
        if column not in job.scope_by:
            raise InputError(f'--only cannot select by "{column}". {suggestion(column, job.scope_by)}')
        scope[column] = tuple(map(str, values)) if isinstance(values, list | tuple | set) else (str(values),)
        if not scope[column]:
            raise InputError(f"--only {column} names no value.")
    root = None if warehouse is None else location(warehouse)
    if root and not is_remote(root) and Path(root).is_file():
        raise InputError(f"--warehouse {warehouse} is a file. Give a folder.")
    folder, given = (None, inputs) if isinstance(inputs, Mapping) else (str(inputs) if inputs else None, {})
    return Request(
        job,
        settings,
        folder,
        given,
        None if warehouse is None else str(warehouse),
        as_date(as_of),
        Scope(composed_text(scope)),
        scenario_name(scenario),
    )


def as_date(value: date | str) -> date:
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    try:
        return datetime.fromisoformat(value).date()
    except ValueError:
        raise InputError(f'--as-of "{value}" is not a date. Write it as YYYY-MM-DD.') from None


def scenario_name(name: str | None) -> str | None:
    if name is not None and not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,63}", name, re.ASCII):
        raise InputError(
            f'--scenario "{name}" names a folder, so use letters, digits, "-", "_" and "." only.'
        )
    return name


@contextmanager
def start(request: Request, spark: SparkSession | None, console: Console) -> Iterator[Run[Any]]:
    """A run with its engine and scratch folder, and no inputs yet."""
    settings = request.settings
    run_id = run_id_at(datetime.now(UTC))
    console.context = {"job": request.job.name, "run_id": run_id, "as_of": str(request.as_of)}
    names = [table.name for table in request.job.inputs]
    workload = partial(size_up, settings, names, request.folder, request.given, request.warehouse)
    with open_engine(settings.engine, spark, workload) as engine:
        if spark is None:
            console.say(f"Engine: {engine.name} ({engine.why})")
        root = request.warehouse and location(as_meant(engine, request.warehouse))
        tables = tables_of_run(root, settings, engine, console) if root else None
        warehouse = Warehouse(engine, tables, request.scenario) if tables else None
        with (
            no_empty_folders(root),
            open_scratch(engine, settings.engine.scratch, root, run_id, console) as scratch,
        ):
            run = Run(
                request.job.name,
                run_id,
                request.as_of,
                settings,
                request.scope,
                engine,
                scratch,
                console,
                warehouse,
            )
            if tables:
                tables.warn = run.warn
            yield run
