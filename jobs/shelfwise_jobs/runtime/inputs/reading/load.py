"""Choosing where a table comes from, and reading it."""

import errno
import os
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd
from pyspark.sql import DataFrame, SparkSession

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.sources import Source
from shelfwise_jobs.runtime.inputs.reading import storage, typed
from shelfwise_jobs.runtime.inputs.reading.conventions import settle
from shelfwise_jobs.runtime.inputs.reading.convert import convert
from shelfwise_jobs.runtime.inputs.reading.delimited import read_delimited
from shelfwise_jobs.runtime.inputs.reading.extract import Extract, TableRequest, first_line
from shelfwise_jobs.runtime.inputs.reading.workbook import read_workbook
from shelfwise_jobs.runtime.tables.contracts import Table


@dataclass(frozen=True)
class Loaded:
    """An input table, parsed but not yet validated."""

    frame: DataFrame  # lazy: the contract's columns, then `<name>__raw` for each that is not text
    table: Table  # the contract, with `prefix*` columns expanded
    present: set[str]  # the columns that the source has; the others are null
    label: str  # for messages
    version: str  # for the ledger
    locate: Callable[[str, str], int | None]  # (column, text) -> the first line that has it, if known
    notes: list[str]  # what was detected or assumed


def read_table(
    spark: SparkSession,
    table: Table,
    source: Source,
    given: str | os.PathLike[str] | DataFrame | pd.DataFrame | None,
    folder: str | None,
    scratch: str,
) -> Loaded | None:
    """Read `given`, else what `source` names, else the table's file in `folder`.

    Returns None for an optional table that is absent. The session's time zone must be UTC, and `scratch`,
    a folder that the engine can read, must last for as long as the frame is used.
    """

    def request_for(label: str) -> TableRequest:
        return TableRequest(spark, table, source, label, scratch)

    if given is not None and not isinstance(given, str | os.PathLike):
        request = request_for(f"{table.name} (DataFrame)")
        if isinstance(given, pd.DataFrame):
            return _finish(request, typed.read_pandas(request, given), f"DataFrame of {len(given)} rows")
        if isinstance(given, DataFrame):
            return _finish(request, typed.read_frame(request, given), "DataFrame")
        raise request.error(
            f"a {type(given).__name__} cannot be read. Give a path, or a Spark or pandas frame."
        )
    if given is None and source.table:
        request = request_for(source.table)
        return _finish(request, *typed.read_catalog(request, source.table))

    path = os.fspath(given) if given is not None else source.path
    try:
        place = (
            storage.at(spark, path) if path else storage.find(spark, folder, table.name) if folder else None
        )
    except OSError as error:
        raise InputError(f"{path or folder} cannot be opened ({first_line(error)}). Check access.") from error
    if place is not None:
        request = request_for(place.name)
        return _finish(request, *_read_place(request, place))
    if table.optional:
        return None
    raise InputError(
        f'Table "{table.name}" is missing. Put {table.name}.csv (or .csv.gz, .tsv, .xlsx, .parquet, or a '
        f"Parquet or Delta folder) in {folder or 'an input folder'}, or set inputs.{table.name}.path."
    )


def _read_place(request: TableRequest, place: storage.Location) -> tuple[Extract, str]:
    name = place.name.lower()
    try:
        if not place.is_folder and not place.size:
            raise request.error("the file is empty. Export it again, with a header row.")
        if place.is_folder or name.endswith((".parquet", ".pq")):
            return typed.read_stored(request, place)
        if name.endswith((".xlsx", ".xlsm", ".xls")):
            return read_workbook(request, place), place.version
        return read_delimited(request, place), place.version
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):  # the scratch disk's fault, not the input's
            raise
        raise request.error(
            f"it cannot be read ({first_line(error)}). Check access to it, or export it again."
        ) from error


def _finish(request: TableRequest, extract: Extract, version: str) -> Loaded:
    table = request.table.expand(extract.types)
    frame = convert(request, table, extract, settle(request, table, extract))
    return Loaded(frame, table, set(extract.types), request.label, version, extract.locate, request.notes)
