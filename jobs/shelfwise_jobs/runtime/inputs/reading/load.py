"""Choosing where a table comes from, and reading it."""

import errno
import os
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.sources import REVENUE, Source, widened
from shelfwise_jobs.runtime.engine.frames import row_hash
from shelfwise_jobs.runtime.inputs.reading import (
    constants,
    currencies,
    parquet,
    parts,
    revenue,
    storage,
    typed,
)
from shelfwise_jobs.runtime.inputs.reading.conventions import settle
from shelfwise_jobs.runtime.inputs.reading.convert import MOMENTS, RAW, convert
from shelfwise_jobs.runtime.inputs.reading.delimited import read_delimited
from shelfwise_jobs.runtime.inputs.reading.extract import Extract, Locate, TableRequest, first_line
from shelfwise_jobs.runtime.inputs.reading.scans import stacked
from shelfwise_jobs.runtime.inputs.reading.several import read_parts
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
    locate: Locate  # (column, text) -> the first line that has it, if known; a `Line` in a table of parts
    notes: list[str]  # what was detected or assumed
    # The ISO code of the amounts, by country or under None, where the source leaves no doubt of it.
    currencies: dict[str | None, str] = field(default_factory=dict)
    copied: bool = False  # `frame` only selects from a copy in the scratch folder
    extracts: Sequence[Extract] = ()

    def hashes(self) -> DataFrame | None:
        """Each source row's `day` and `hash`, if the source stores its dates as such."""
        dated_by = self.table.observed_on
        if dated_by is None or any(
            e.ready or not isinstance(e.types.get(dated_by), MOMENTS) for e in self.extracts
        ):
            return None

        def hashed(extract: Extract) -> DataFrame:
            names = sorted(extract.types)
            # A hash passes over a null, so it would not see a value that moved to the column beside it.
            gaps = (F.isnull(n) for n in names if n not in self.table.names or self.table[n].nullable)
            return extract.frame.select(
                F.to_date(dated_by).alias("day"), row_hash(extract.frame, *names, *gaps).alias("hash")
            )

        return stacked([hashed(extract) for extract in self.extracts])


def read_table(
    spark: SparkSession,
    table: Table,
    source: Source,
    given: str | os.PathLike[str] | DataFrame | pd.DataFrame | None,
    folder: str | None,
    scratch: str,
    threads: int = 0,
) -> Loaded | None:
    """Read `given`, else what `source` names, else the table's file in `folder`.

    Returns None for an optional table that is absent. The session's time zone must be UTC, and `scratch`,
    a folder that the engine can read, must last for as long as the frame is used. With `threads`, plain text
    is parsed in this process.
    """

    def request_for(label: str) -> TableRequest:
        return TableRequest(spark, widened(table), source, label, scratch, threads=threads)

    if given is not None and not isinstance(given, str | os.PathLike):
        request = request_for(f"{table.name} (DataFrame)")
        if isinstance(given, pd.DataFrame):
            return _finish(
                request, table, [typed.read_pandas(request, given)], f"DataFrame of {len(given)} rows"
            )
        if isinstance(given, DataFrame):
            return _finish(request, table, [typed.read_frame(request, given)], "DataFrame")
        raise request.error(
            f"a {type(given).__name__} cannot be read. Give a path, or a Spark or pandas frame."
        )
    if given is None and source.table:
        request = request_for(source.table)
        extract, version = typed.read_catalog(request, source.table)
        return _finish(request, table, [extract], version)

    path = os.fspath(given) if given is not None else source.path
    try:
        place = (
            storage.at(spark, path) if path else storage.find(spark, folder, table.name) if folder else None
        )
    except OSError as error:
        raise InputError(f"{path or folder} cannot be opened ({first_line(error)}). Check access.") from error
    if place is not None:
        request = request_for(place.name)
        return _finish(request, table, *_read_place(request, place))
    if table.optional:
        return None
    raise InputError(
        f'Table "{table.name}" is missing. Put {table.name}.csv (or .csv.gz, .tsv, .xlsx, .parquet, .zip, or a '
        f"folder of such files, or a Delta folder) in {folder or 'an input folder'}, or set inputs.{table.name}.path."
    )


def _read_place(request: TableRequest, place: storage.Location) -> tuple[list[Extract], str]:
    name = place.name.lower()
    try:
        if not place.is_folder and not place.size:
            raise request.error("the file is empty. Export it again, with a header row.")
        if place.is_folder and not place.pattern:
            with parquet.refusing(request):
                if delta := typed.read_delta(request, place):
                    return [delta[0]], delta[1]
        if place.is_folder or name.endswith(".zip"):
            listing = parts.listing(request, place)
            return read_parts(request, listing), listing.version
        return _read_file(request, place), place.version
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):  # the scratch disk's fault, not the input's
            raise
        raise request.error(
            f"it cannot be read ({first_line(error)}). Check access to it, or export it again."
        ) from error


def _read_file(request: TableRequest, file: storage.Location) -> list[Extract]:
    name = file.name.lower()
    if name.endswith(parts.WORKBOOK):
        return [read_workbook(request, parts.Part(file.name, file, "workbook"))]
    if not name.endswith(parts.PARQUET):
        return [read_delimited(request, parts.Part(file.name, file, "text"))]
    if file.store is None:
        with parquet.refusing(request):
            return [typed.read_frame(request, request.spark.read.parquet(file.uri))]
    return parquet.read(request, parquet.inspect([(request, parts.Part(file.name, file, "parquet"))]), None)


def _finish(request: TableRequest, contract: Table, extracts: list[Extract], version: str) -> Loaded:
    extracts = constants.supply(request, extracts)
    present = {name for extract in extracts for name in extract.types}
    sought, table = request.table.expand(present), contract.expand(present)
    found = currencies.identify(request, sought, extracts)
    frame = stacked(
        [convert(request, sought, extract, settle(request, sought, extract)) for extract in extracts]
    )
    locate = extracts[0].locate
    if REVENUE.name in present and REVENUE.name not in contract.names:
        frame, locate = revenue.priced(request, table, frame), revenue.locating(locate)
        present.add("price")
    frame = frame.select(*table.names, *(c.name + RAW for c in table.columns if c.kind != "text"))
    notes = list(dict.fromkeys(request.notes))
    copied = all(present <= extract.ready for extract in extracts)
    return Loaded(
        frame,
        table,
        present & set(table.names),
        request.label,
        version,
        locate,
        notes,
        found,
        copied,
        extracts,
    )
