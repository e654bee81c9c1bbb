"""Parquet files. Parts that store the table's columns alike are read together."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
from pyspark.errors import PySparkException
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from shelfwise_jobs.runtime.inputs.reading import headers, scans, typed
from shelfwise_jobs.runtime.inputs.reading.extract import BLANKS, Extract, TableRequest, first_line
from shelfwise_jobs.runtime.inputs.reading.parts import Part

_FORMAT = ds.ParquetFileFormat(coerce_int96_timestamp_unit="us")
_FOOTERS_AT_ONCE = 16


@dataclass(frozen=True)
class ParquetFile:
    """A file whose footer has been read. Both mappings are by contract column."""

    request: TableRequest
    part: Part
    fields: dict[str, pa.Field]
    keys: dict[str, str]  # the folder key that gives the column

    @property
    def shape(self) -> tuple[object, ...]:
        stored = frozenset((name, field.name, field.type) for name, field in self.fields.items())
        return stored, frozenset(self.keys.items())

    def batches(self) -> Iterator[pa.Table]:
        columns = {name: ds.field(field.name) for name, field in self.fields.items()}
        columns |= {name: ds.scalar(self.part.keys[key]) for name, key in self.keys.items()}
        with refusing(self.request):
            for batch in _fragment(self.part).to_batches(columns=columns, batch_readahead=2):
                yield pa.Table.from_batches([batch])

    def cells(self, column: str) -> Iterator[tuple[int, str]]:
        """The row number and text of each of a column's values."""
        if column in self.fields or column in self.keys:
            row = 0
            for batch in self.batches():
                with suppress(pa.ArrowException):
                    texts = pc.utf8_trim(batch[column].cast(pa.string()), BLANKS).fill_null("")
                    yield from enumerate(texts.to_pylist(), row + 1)
                row += len(batch)


@contextmanager
def refusing(request: TableRequest) -> Iterator[None]:
    try:
        yield
    except (PySparkException, pa.ArrowException) as error:
        raise request.error(
            f"this cannot be read as Parquet or Delta ({first_line(error)}). Export it again."
        ) from error


def inspect(parts: Sequence[tuple[TableRequest, Part]]) -> list[ParquetFile]:
    def footer(request: TableRequest, part: Part) -> pa.Schema:
        with refusing(request):
            return _fragment(part).physical_schema

    with ThreadPoolExecutor(_FOOTERS_AT_ONCE) as pool:
        schemas = list(pool.map(lambda pair: footer(*pair), parts))
    files = []
    for (request, part), schema in zip(parts, schemas, strict=True):
        places, keys = headers.match_part(request, schema.names)
        files.append(ParquetFile(request, part, {name: schema.field(i) for name, i in places.items()}, keys))
    return files


def read(request: TableRequest, files: Sequence[ParquetFile], folder: str | None) -> list[Extract]:
    """An extract for each shape of file. `folder`, if given, holds these files and no others."""
    groups: dict[tuple[object, ...], list[ParquetFile]] = {}
    for file in files:
        groups.setdefault(file.shape, []).append(file)
    if len(groups) > 1 or not all(file.part.name.endswith(".parquet") for file in files):
        folder = None
    with refusing(request):
        return [_read_alike(request, group, folder) for group in groups.values()]


def _read_alike(request: TableRequest, files: list[ParquetFile], folder: str | None) -> Extract:
    fields, keys, parts = files[0].fields, files[0].keys, [file.part for file in files]
    if not (
        fields
        and all(typed.engine_reads(field.type) for field in fields.values())
        and (folder or all(part.file.suits_engine for part in parts))
    ):
        types = {name: field.type for name, field in fields.items()} | dict.fromkeys(keys, pa.string())
        batches = (batch for file in files for batch in file.batches())
        return typed.copy(request, pa.schema(types.items()), batches)
    schema = from_arrow_schema(
        pa.schema([f.with_nullable(True) for f in fields.values()]), prefer_timestamp_ntz=True
    )
    frame = scans.scan(
        request.spark,
        parts,
        schema,
        list(keys.values()),
        lambda reader, paths: reader.parquet(*paths),
        folder,
    )
    chosen = frame.select(
        *(F.col(scans.quoted(field.name)).alias(name) for name, field in fields.items()),
        *(F.col(scans.quoted(key)).alias(name) for name, key in keys.items()),
    )
    return typed.without_empty_rows(Extract(chosen, {f.name: f.dataType for f in chosen.schema}))


def _fragment(part: Part) -> ds.Fragment:
    return _FORMAT.make_fragment(part.file.path, part.file.store)
