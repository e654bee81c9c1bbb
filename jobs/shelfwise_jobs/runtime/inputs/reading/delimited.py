"""CSV and TSV files.

The two engines disagree about irregular text, and both can misread it quietly. So they parse files only
after one pass has shown that every line is a regular UTF-8 record. Any other file, and any small one, is
parsed strictly here and streamed to a Parquet copy.
"""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from pyspark.sql import DataFrame, DataFrameReader
from pyspark.sql import functions as F
from pyspark.sql.types import StringType, StructField, StructType

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.inputs.reading import (
    blocks,
    copies,
    encoding,
    headers,
    numbers,
    plain,
    scans,
    totals,
)
from shelfwise_jobs.runtime.inputs.reading.extract import BLANKS, Extract, TableRequest, first_line, locator
from shelfwise_jobs.runtime.inputs.reading.layout import SEPARATORS, Layout, records, sniff
from shelfwise_jobs.runtime.inputs.reading.parts import Part
from shelfwise_jobs.runtime.inputs.reading.survey import Expected, Survey, survey

HEAD_BYTES = 2**20
TAIL_BYTES = 2**14
SAMPLED_FILES = 16

Layouts = dict[str, Layout]  # by first line, where that is the header


@dataclass
class TextFile:
    """A delimited file whose header has been found."""

    request: TableRequest
    part: Part
    codec: str | None  # None while it is UTF-8 as far as it has been read
    layout: Layout
    places: dict[str, int]
    keys: dict[str, str]  # the folder key that gives a column
    size: int  # about that of the text
    splittable: bool  # nothing so far keeps it from the engine

    @property
    def shape(self) -> tuple[object, ...]:
        """Files of one shape can be parsed in one scan."""
        columns = (tuple(self.layout.header), tuple(self.keys.items()))
        return (*columns, self.layout.separator, self.splittable, self.part.file.name.endswith(".gz"))

    def rows(self) -> Iterator[Sequence[str]]:
        return totals.without_foot(self.request, self.places, self.all_rows)

    def all_rows(self) -> Iterator[list[str]]:
        return (row for _, row in self._records())

    def cells(self, column: str) -> Iterator[tuple[int, str]]:
        """The line and text of each of a column's values."""
        if column in self.places:
            yield from ((line, row[self.places[column]]) for line, row in self._records())
        elif column in self.keys:
            yield self.layout.header_ends + 1, self.part.keys[self.keys[column]]

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        with _refusing(self.request):
            yield from records(self.request, self._lines(), self.layout)

    def _lines(self) -> Iterator[str]:
        self.codec = self.codec or self._codec_throughout()
        assumed = self.codec == encoding.WESTERN and not self.request.source.encoding
        with io.TextIOWrapper(self.part.file.open(self.request.spark), self.codec) as stream:
            for number, line in enumerate(stream, 1):
                if assumed and not line.isascii():
                    encoding.check_western(self.request, line, number)
                yield line

    def _codec_throughout(self) -> str:
        try:
            with io.TextIOWrapper(self.part.file.open(self.request.spark), "utf-8") as stream:
                while stream.read(2**20):
                    pass
        except UnicodeError:
            return _assume_western(self.request)
        return "utf-8"


def read_delimited(request: TableRequest, part: Part) -> Extract:
    file = inspect(request, part, HEAD_BYTES, {})
    large = file.splittable and file.size > HEAD_BYTES
    extract = in_this_process(request, [file]) or by_engine(request, [file]) if large else None
    extract = extract or copies.of_rows(request, file.rows(), file.places)
    return replace(extract, locate=locator(file.cells))


def inspect(request: TableRequest, part: Part, head_bytes: int, known: Layouts) -> TextFile:
    """Find the encoding and the header. `known` spares the search where another part began alike."""
    with _refusing(request):
        head, whole = part.file.head(request.spark, head_bytes)
        codec = encoding.declared(request, head)
        if codec not in (None, "utf-8"):
            request.notes.append(f"encoding {codec}")
        try:
            text = _decoded(head, codec or "utf-8", whole)
        except UnicodeError:
            if codec:
                raise
            codec = _assume_western(request)
            text = _decoded(head, codec, whole)
    top = text.partition("\n")[0]
    layout = known.get(top) or sniff(request, text.replace("\r", "\n"))
    if layout.header_ends == 1:
        known[top] = layout
    places, keys = headers.match_part(request, layout.header)
    if layout.separator != ",":
        request.notes.append(f"separator {layout.separator!r}")
    if layout.header_ends > 1:
        request.notes.append(f"header on line {layout.header_ends}")
    splittable = (
        codec in (None, "utf-8")
        and "\r" not in text[:-1]
        and layout.header_ends == 1
        and layout.separator in SEPARATORS
        and part.file.suits_engine
        and not part.file.name.endswith((".GZ", ".Gz", ".gZ"))
    )
    packed = part.file.name.endswith(".gz")
    size = len(head) if whole else max(len(head) + 1, part.file.size * (4 if packed else 1))
    return TextFile(
        request, part, codec or ("utf-8" if whole else None), layout, places, keys, size, splittable
    )


def in_this_process(request: TableRequest, files: list[TextFile]) -> Extract | None:
    """Files of one shape that are the whole table, if they are plain and the engine has no other machines."""
    first, places = files[0], [file.part.file for file in files]
    if not request.threads or first.keys or not all(place.store for place in places):
        return None
    if (sample := _sample(files)) is None or any(map(_foot, files)):
        return None
    with _refusing(request):
        return blocks.by_blocks(request, places, first.layout, first.places, sample)


def by_engine(request: TableRequest, files: list[TextFile], folder: str | None = None) -> Extract | None:
    """Files of one shape as the engine parses them, or None if some line is irregular.

    `folder`, if given, holds these files and no others.
    """
    layout, places, keys = files[0].layout, files[0].places, files[0].keys
    if (sample := _sample(files)) is None:
        return None
    table = request.table.expand(places)
    patterns = plain.patterns(table, sample)
    amounts = [
        name
        for name in places
        if table[name].kind == "money" and not any(map(re.compile(numbers.CURRENCY).search, sample[name]))
    ]
    spelt = {places[name]: patterns[name] for name in patterns}
    found, feet = _survey(
        request, files, Expected(layout, len(files), spelt, [places[n] for n in amounts], ())
    )
    if not found.is_regular:
        return None

    def load(reader: DataFrameReader, paths: list[str]) -> DataFrame:
        return reader.csv(paths, sep=layout.separator, header=True, escape='"')

    fields = [f"_{i}" for i in range(len(layout.header))]
    schema = StructType([StructField(name, StringType()) for name in fields])
    frame = scans.scan(
        request.spark, [file.part for file in files], schema, list(keys.values()), load, folder
    )
    if found.has_empty_rows:
        frame = frame.where(F.btrim(F.concat_ws("", *fields), F.lit(BLANKS)) != "")
    if feet:
        cells = (F.coalesce(F.btrim(name, F.lit(' "')), F.lit("")) for name in fields)
        dropped = {"\n".join(cell.strip(' "') for cell in row) for row in feet}
        frame = frame.where(~F.concat_ws("\n", *cells).isin(*sorted(dropped)))
    sample |= {name: sorted({file.part.keys[key] for file in files} - {""}) for name, key in keys.items()}
    return Extract(
        frame.select(
            *(F.col(fields[i]).alias(name) for name, i in places.items()),
            *(F.col(scans.quoted(key)).alias(name) for name, key in keys.items()),
        ),
        dict.fromkeys([*places, *keys], StringType()),
        sample,
        plain=patterns if found.is_plain else {},
        suspect_ids=found.has_exponents,
        signless=frozenset(amounts if found.is_signless else ()),
    )


def _sample(files: list[TextFile]) -> dict[str, list[str]] | None:
    """The distinct values at the heads of a few of the files."""
    chosen = files[:: -(-len(files) // SAMPLED_FILES)]
    rows: list[Sequence[str]] = []
    for file in chosen:
        with _refusing(file.request):
            head, whole = file.part.file.head(file.request.spark, max(HEAD_BYTES // len(chosen), 200))
        try:
            text = _decoded(head, "utf-8", whole)
            lines = io.StringIO(text if whole else text[: text.rfind("\n") + 1])
            found = [row for _, row in records(file.request, lines, file.layout)]
        except (InputError, UnicodeError):  # perhaps only a quoted line break; the full parse will tell
            return None
        rows += found[: max(len(found) - totals.MAX_ROWS, 1)] if whole else found
    return {
        name: sorted({row[i].strip(BLANKS) for row in rows} - {""}) for name, i in files[0].places.items()
    }


def _survey(
    request: TableRequest, files: list[TextFile], expected: Expected
) -> tuple[Survey, list[list[str]]]:
    """The survey of all lines but the totals, and the totals' fields."""
    lines = request.spark.read.text([file.part.file.uri for file in files]).select("value")
    found = None
    if not all(
        file.part.file.can_seek for file in files
    ):  # reaching the foot is dear, so look for a sign first
        keys = totals.identifying(request, files[0].places).values()
        found = survey(lines, replace(expected, keys=list(keys)))
        if not (found.is_regular and found.may_have_totals):
            return found, []
    feet = [(file, _foot(file)) for file in files]
    dropped = {line: row for _, foot in feet for line, row in foot.items()}
    if dropped or found is None:
        found = survey(lines.where(~F.col("value").isin(*sorted(dropped))) if dropped else lines, expected)
    if any(len(row) != len(expected.layout.header) for row in dropped.values()):
        found = replace(found, is_regular=False)
    for file, foot in feet:
        if foot and found.is_regular:
            file.request.notes.append(totals.NOTE)
    return found, list(dropped.values())


def _foot(file: TextFile) -> dict[str, list[str]]:
    """The fields of the file's total rows, by their line's text."""
    with suppress(InputError, csv.Error), _refusing(file.request):  # the survey will find what is irregular
        text = file.part.file.tail(file.request.spark, TAIL_BYTES).decode(errors="replace")
        filled = [line for line in re.split("\r?\n", text)[1:] if line.strip(BLANKS + file.layout.separator)]
        last = filled[-totals.MAX_ROWS :]
        rows = list(csv.reader(last, delimiter=file.layout.separator, skipinitialspace=True))
        if len(rows) == len(last) and all(len(row) >= file.layout.named for row in rows):
            start = len(last) - totals.count_foot(file.request, file.places, list(rows), file.all_rows)
            return dict(zip(last[start:], rows[start:], strict=True))
    return {}


def _decoded(head: bytes, codec: str, whole: bool) -> str:
    text = codecs.getincrementaldecoder(codec)().decode(head, final=whole)
    return text.lstrip("\ufeff").replace("\r\n", "\n")


def _assume_western(request: TableRequest) -> str:
    request.notes.append(f"not UTF-8, so read as Windows-1252 (see {request.setting('encoding')})")
    return encoding.WESTERN


@contextmanager
def _refusing(request: TableRequest) -> Iterator[None]:
    try:
        yield
    except UnicodeError as error:
        raise request.error(
            f"the text cannot be decoded ({first_line(error)}). Set {request.setting('encoding')} to the "
            "file's encoding, or save it as UTF-8."
        ) from error
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise request.error(f"the file is damaged ({first_line(error)}). Export it again.") from error
