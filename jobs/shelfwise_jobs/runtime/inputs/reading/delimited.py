"""CSV and TSV files.

The two engines disagree about irregular text, and both can misread it quietly. So they parse a file only
after one pass has shown that every line is a regular UTF-8 record. Any other file, and any small one, is
parsed strictly here and streamed to a Parquet copy.
"""

import codecs
import io
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from pyspark.errors import PySparkException
from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql.types import StringType

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.inputs.reading import copies, encoding, headers, plain
from shelfwise_jobs.runtime.inputs.reading.extract import BLANKS, Extract, TableRequest, first_line
from shelfwise_jobs.runtime.inputs.reading.layout import SEPARATORS, Layout, records, sniff
from shelfwise_jobs.runtime.inputs.reading.storage import Location, engine_can_name

HEAD_BYTES = 2**20
LOCATE_ROWS = 2_000_000


class _Survey(NamedTuple):
    is_plain: bool
    has_empty_rows: bool
    has_exponents: bool


def read_delimited(request: TableRequest, file: Location) -> Extract:
    try:
        head, whole = file.head(request.spark, HEAD_BYTES)
        declared = encoding.declared(request, head)
        try:
            return _read(request, file, head, whole, declared or "utf-8")
        except UnicodeError:
            if declared:
                raise
        request.notes[:] = [f"not UTF-8, so read as Windows-1252 (see {request.setting('encoding')})"]
        return _read(request, file, head, whole, encoding.WESTERN, assumed=True)
    except UnicodeError as error:
        raise request.error(
            f"the text cannot be decoded ({first_line(error)}). Set {request.setting('encoding')} to the "
            "file's encoding, or save it as UTF-8."
        ) from error
    except (EOFError, zlib.error) as error:
        raise request.error(f"the file is damaged ({first_line(error)}). Export it again.") from error


def _read(
    request: TableRequest, file: Location, head: bytes, whole: bool, codec: str, assumed: bool = False
) -> Extract:
    text = codecs.getincrementaldecoder(codec)().decode(head, final=whole).lstrip("\ufeff")
    text = text.replace("\r\n", "\n")
    layout = sniff(request, text.replace("\r", "\n"))
    places = headers.match(request, layout.header)
    if codec != "utf-8" and not assumed:
        request.notes.append(f"encoding {codec}")
    if layout.separator != ",":
        request.notes.append(f"separator {layout.separator!r}")
    if layout.header_ends > 1:
        request.notes.append(f"header on line {layout.header_ends}")

    def lines() -> Iterator[str]:
        with io.TextIOWrapper(file.open(request.spark), codec) as stream:
            for number, line in enumerate(stream, 1):
                if assumed and not line.isascii():
                    encoding.check_western(request, line, number)
                yield line

    extract = None
    if not whole and codec == "utf-8" and "\r" not in text[:-1] and _splittable(file, layout):
        extract = _by_engine(request, file, layout, places, text)
    if extract is None:
        rows = (row for _, row in records(request, lines(), layout))
        extract = copies.of_rows(request, rows, places)

    def locate(column: str, value: str) -> int | None:
        if column not in places:
            return None
        with suppress(InputError, OSError, UnicodeError):
            for line, row in islice(records(request, lines(), layout), LOCATE_ROWS):
                if row[places[column]].strip(BLANKS) == value.strip(BLANKS):
                    return line
        return None

    return replace(extract, locate=locate)


def _splittable(file: Location, layout: Layout) -> bool:
    return (
        layout.header_ends == 1
        and layout.separator in SEPARATORS
        and engine_can_name(file.uri)
        and not file.name.endswith((".GZ", ".Gz", ".gZ"))
    )


def _by_engine(
    request: TableRequest, file: Location, layout: Layout, places: dict[str, int], head: str
) -> Extract | None:
    """The file as the engine parses it, or None if some line is irregular."""
    try:
        rows = [row for _, row in records(request, io.StringIO(head[: head.rfind("\n") + 1]), layout)]
    except InputError:  # perhaps only a quoted line break where the head ends; the full parse will tell
        return None
    sample = {name: sorted({row[i].strip(BLANKS) for row in rows} - {""}) for name, i in places.items()}
    patterns = plain.patterns(request.table.expand(places), sample)
    survey = _survey_lines(request, file, layout, {places[name]: patterns[name] for name in patterns})
    if survey is None:
        return None
    fields = [f"_{i}" for i in range(len(layout.header))]
    frame = request.spark.read.csv(
        file.uri,
        schema=", ".join(f"{name} string" for name in fields),
        sep=layout.separator,
        header=True,
        escape='"',
    )
    if survey.has_empty_rows:
        frame = frame.where(F.btrim(F.concat_ws("", *fields), F.lit(BLANKS)) != "")
    return Extract(
        frame.select(*(F.col(fields[i]).alias(name) for name, i in places.items())),
        dict.fromkeys(places, StringType()),
        sample,
        plain=patterns if survey.is_plain else {},
        suspect_ids=survey.has_exponents,
    )


def _survey_lines(
    request: TableRequest, file: Location, layout: Layout, patterns: dict[int, str]
) -> _Survey | None:
    """One pass over the lines. None unless each is a complete record.

    `patterns` gives, by position, the plain spelling that the head showed, to be confirmed for every row.
    """
    line, separator = F.col("value"), layout.separator
    mark = f"\\x{ord(separator):02x}"
    any_field = f'(?:"[^"]*(?:""[^"]*)*"| *(?:[^" {mark}][^{mark}]*)?)'

    def fits(special: dict[int, str]) -> Column:
        fields = [
            f'(?:{special[i]}|"{special[i]}"|)' if i in special else any_field for i in range(layout.named)
        ]
        trailing = mark * (len(layout.header) - layout.named)
        return line.rlike(f"^\ufeff?{mark.join(fields)}{trailing}$")

    damaged = ~F.is_valid_utf8(line) | line.contains("\r") | line.contains("\x00")
    grade = F.when(damaged, 2).when((line == "") | fits(patterns), 0).when(fits({}), 1).otherwise(2)
    filler = BLANKS + separator + '"'
    empty = F.when(F.ascii(line).isin([ord(c) for c in filler]), F.btrim(line, F.lit(filler)) == "")
    exponent = line.contains("E+") | line.contains("e+")
    try:
        lines = request.spark.read.text(file.uri).select(
            grade.alias("grade"), empty.alias("empty"), exponent.alias("exponent")
        )
        worst, total, has_empty_rows, has_exponents = lines.select(
            F.max("grade"), F.sum("grade"), F.max("empty"), F.max("exponent")
        ).collect()[0]
    except PySparkException:  # how the embedded engine answers text that is not UTF-8
        return None
    if worst not in (0, 1):
        return None
    return _Survey(total == 1, bool(has_empty_rows), bool(has_exponents))  # only the header is not plain
