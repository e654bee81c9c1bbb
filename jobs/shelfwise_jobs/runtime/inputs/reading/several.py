"""Reading a table from its parts. The number of queries follows the kinds of part, not their count."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql.types import StringType

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.inputs.reading import copies, delimited, headers, parquet, scans, storage, typed
from shelfwise_jobs.runtime.inputs.reading.convert import as_text
from shelfwise_jobs.runtime.inputs.reading.extract import (
    BLANKS,
    LOCATE_ROWS,
    Extract,
    Line,
    Locate,
    TableRequest,
)
from shelfwise_jobs.runtime.inputs.reading.parts import Listing, Part, some
from shelfwise_jobs.runtime.inputs.reading.workbook import Sheet, open_sheet

PART_HEAD_BYTES = 2**16
MAX_SCANS = 16  # of text parts with different headers; the smaller groups beyond it are copied

Opened = delimited.TextFile | Sheet | parquet.ParquetFile


def read_parts(request: TableRequest, listing: Listing) -> list[Extract]:
    """One extract for all text and workbooks, so that they share their conventions, and some for Parquet."""
    head = min(PART_HEAD_BYTES, delimited.HEAD_BYTES)
    stored = [part for part in listing.parts if part.form == "parquet"]
    written = [part for part in listing.parts if part.form == "text"]
    fetched = storage.with_heads(request.spark, [part.file for part in written], head)
    written = [replace(part, file=file) for part, file in zip(written, fetched, strict=True)]

    layouts: delimited.Layouts = {}
    texts = [delimited.inspect(part.request(request), part, head, layouts) for part in written]
    sheets = [open_sheet(part.request(request), part) for part in listing.parts if part.form == "workbook"]
    columnar = parquet.inspect([(part.request(request), part) for part in stored if part.file.store])
    files: list[Opened] = [*texts, *sheets, *columnar]
    locate = _locator(files)

    extracts = parquet.read(
        request, columnar, listing.folder if len(columnar) == len(listing.parts) else None
    )
    if far := [part for part in stored if not part.file.store]:
        extracts.append(_through_engine(request, far))
    if texts or sheets:
        extracts.append(_merged(request, _read_text(request, texts, sheets, locate, listing)))
    headers.check_mapped(request, {name for extract in extracts for name in extract.types})
    _gather_notes(request, files)
    return [replace(extract, locate=locate) for extract in extracts]


def _locator(files: list[Opened]) -> Locate:
    def locate(column: str, value: str) -> int | None:
        cells = ((file, *cell) for file in files for cell in file.cells(column))
        with suppress(InputError, OSError):
            for file, line, text in islice(cells, LOCATE_ROWS):
                if text.strip(BLANKS) == value.strip(BLANKS):
                    return Line(line, file.part.name)
        return None

    return locate


def _through_engine(request: TableRequest, parts: list[Part]) -> Extract:
    reader = request.spark.read.option("mergeSchema", True)
    if parts[0].root:
        reader = reader.option("basePath", parts[0].root)
    with parquet.refusing(request):
        return typed.read_frame(request, reader.parquet(*(part.file.uri for part in parts)))


def _read_text(
    request: TableRequest,
    texts: list[delimited.TextFile],
    sheets: list[Sheet],
    locate: Locate,
    listing: Listing,
) -> list[Extract]:
    alike: dict[tuple[object, ...], list[delimited.TextFile]] = {}
    for text in texts:
        alike.setdefault(text.shape, []).append(text)
    extracts: list[Extract] = []
    rest: list[delimited.TextFile | Sheet] = [*sheets]
    for group in sorted(alike.values(), key=lambda group: -sum(text.size for text in group)):
        large = len(extracts) < MAX_SCANS and sum(text.size for text in group) > delimited.HEAD_BYTES
        is_all = len(group) == len(listing.parts) and all(text.part.name.endswith(".csv") for text in group)
        folder = listing.folder if is_all else None
        alone = large and group[0].splittable and len(group) == len(listing.parts)
        if (alone and (extract := delimited.in_this_process(request, group))) or (
            large and group[0].splittable and (extract := delimited.by_engine(request, group, folder))
        ):
            extracts.append(extract)
        else:
            rest += group
    if rest:
        names = list(dict.fromkeys(name for file in rest for name in (*file.places, *file.keys)))
        rows = chain.from_iterable(_aligned(request, file, names) for file in rest)
        places = {name: i for i, name in enumerate(names)}
        extracts.append(copies.of_rows(request, rows, places, locate))
    return extracts


def _aligned(
    request: TableRequest, file: delimited.TextFile | Sheet, names: list[str]
) -> Iterator[list[str]]:
    """The file's rows as `names`, with its folders' keys and the constants where it has no such column."""
    fixed = request.source.constants | {name: file.part.keys[key] for name, key in file.keys.items()}
    sources = [(file.places.get(name), fixed.get(name, "")) for name in names]
    for row in file.rows():
        yield [value if i is None else row[i] for i, value in sources]


def _merged(request: TableRequest, extracts: Sequence[Extract]) -> Extract:
    if len(extracts) == 1:
        return extracts[0]
    names = list(dict.fromkeys(name for extract in extracts for name in extract.types))
    constants = request.source.constants

    def column(extract: Extract, name: str) -> Column:
        if name not in extract.types:
            return F.lit(constants.get(name)).cast("string")
        # What is plain in a copy may still be padded.
        return as_text(F.col(name), StringType()) if extract.complete else F.col(name)

    sample, plain, signless = {}, {}, set()
    for name in names:
        holders = [extract for extract in extracts if name in extract.types]
        sample[name] = sorted({value for extract in holders for value in extract.sample.get(name, [])})
        if name not in constants and all(name in extract.plain for extract in holders):
            plain[name] = max((extract.plain[name] for extract in holders), key=len)  # the widest
        if all(name in extract.plain or name in extract.signless for extract in holders):
            signless.add(name)
    frames = [e.frame.select(*(column(e, name).alias(name) for name in names)) for e in extracts]
    return Extract(
        scans.stacked(frames),
        dict.fromkeys(names, StringType()),
        sample,
        plain=plain,
        suspect_ids=any(extract.suspect_ids for extract in extracts),
        signless=frozenset(signless),
    )


def _gather_notes(request: TableRequest, files: list[Opened]) -> None:
    """Each note once, with the parts that it is true of."""
    holders: dict[str, list[str]] = {}
    for file in files:
        for note in dict.fromkeys(file.request.notes):
            holders.setdefault(note, []).append(file.part.name)
    for note, names in holders.items():
        request.notes.append(note if len(names) == len(files) else f"{note} (in {some(names)})")
