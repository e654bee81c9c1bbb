"""xlsx workbooks, streamed row by row."""

import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from datetime import date, datetime
from itertools import islice
from typing import IO, Any

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.inputs.reading import copies, headers, identifiers, totals
from shelfwise_jobs.runtime.inputs.reading.dates import SERIAL_DAYS
from shelfwise_jobs.runtime.inputs.reading.extract import BLANKS, Extract, TableRequest, first_line, locator
from shelfwise_jobs.runtime.inputs.reading.parts import Part
from shelfwise_jobs.runtime.inputs.reading.storage import Location
from shelfwise_jobs.runtime.tables.contracts import Kind

MAX_UNPACKED_BYTES = 2**30  # a full sheet of 1,048,576 rows and 20 columns stays below it
EXACT_BELOW = 1e15  # spreadsheets keep 15 digits


@dataclass(frozen=True)
class Sheet:
    """A worksheet whose header has been found. Its rows hold only the columns in `places`."""

    request: TableRequest
    part: Part
    title: str
    header_row: int
    columns: dict[str, int]  # positions in the sheet
    keys: dict[str, str]  # the folder key that gives a column
    book: Any = None  # where it is being kept open

    @property
    def places(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.columns)}

    def rows(self) -> Iterator[Sequence[str]]:
        return totals.without_foot(self.request, self.places, lambda: (row for _, row in self._records()))

    def cells(self, column: str) -> Iterator[tuple[int, str]]:
        """The row number and text of each of a column's values."""
        if column in self.columns:
            place = self.places[column]
            yield from ((line, row[place].removesuffix("e0")) for line, row in self._records())

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        with nullcontext(self.book) if self.book else opened(self.request, self.part.file) as book:
            sheet = book[self.title]
            sheet.reset_dimensions()
            yield from _rows(self.request, sheet, self.header_row, self.columns, book.epoch)


def read_workbook(request: TableRequest, part: Part) -> Extract:
    with opened(request, part.file) as book:
        sheet = _find_table(request, part, book)
        extract = copies.of_rows(request, replace(sheet, book=book).rows(), sheet.places)
    return replace(extract, locate=locator(sheet.cells))


def open_sheet(request: TableRequest, part: Part) -> Sheet:
    with opened(request, part.file) as book:
        return _find_table(request, part, book)


@contextmanager
def opened(request: TableRequest, file: Location) -> Iterator[Any]:
    import openpyxl  # slow to import, and most runs have no workbook

    try:
        with file.open(request.spark) as stream, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions it drops
            unpacked = unpacked_bytes(stream)
            if unpacked > MAX_UNPACKED_BYTES:
                raise request.error(
                    f"the workbook unpacks to {unpacked >> 20} MB, and the limit is "
                    f"{MAX_UNPACKED_BYTES >> 20} MB. Save the sheet as CSV."
                )
            yield openpyxl.load_workbook(stream, read_only=True, data_only=True)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, KeyError, SyntaxError, ValueError, EOFError) as error:
        raise request.error(
            f"the workbook is damaged, protected by a password or not xlsx ({first_line(error)}). "
            "Save it again as xlsx or CSV."
        ) from error


def _find_table(request: TableRequest, part: Part, book: Any) -> Sheet:
    sheet, line, header = _choose_sheet(request, book)
    columns, keys = headers.match_part(request, header)
    request.notes.append(f'sheet "{sheet.title}"' + (f", header on row {line}" if line > 1 else ""))
    return Sheet(request, part, sheet.title, line, columns, keys)


def _choose_sheet(request: TableRequest, book: Any) -> tuple[Any, int, list[str]]:
    """The sheet that was asked for, is named after the table or alone has its columns; and its header."""
    asked = (request.source.sheet or request.table.name).strip().casefold()
    sheets = [sheet for sheet in book.worksheets if sheet.title.strip().casefold() == asked]
    if request.source.sheet and not sheets:
        raise request.error(
            f'there is no sheet "{request.source.sheet}". '
            f"Set {request.setting('sheet')} to one of: {', '.join(book.sheetnames)}."
        )
    candidates = []
    for sheet in sheets or [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]:
        sheet.reset_dimensions()  # some writers state too few rows, which would cut the table short
        top = islice(sheet.iter_rows(values_only=True), headers.MAX_TITLE_ROWS + 1)
        rows = [["" if value is None else str(value) for value in row] for row in top]
        scored = [(headers.likeness(request, row), -i) for i, row in enumerate(rows) if any(row)]
        if scored:
            likeness, back = max(scored)
            candidates.append((likeness, sheet, 1 - back, rows[-back]))
    if not candidates:
        raise request.error("the workbook is empty. Export it again, with a header row.")
    candidates.sort(key=lambda candidate: -candidate[0])
    supplied = {*request.source.constants, *(request.folder_keys or ())}
    required = sum(
        not (c.optional or c.name.endswith("*") or c.name in supplied) for c in request.table.columns
    )
    rivals = [sheet.title for likeness, sheet, _, _ in candidates if likeness >= max(required, 1)]
    if len(rivals) > 1:
        raise request.error(
            f"several sheets have the table's columns ({', '.join(rivals)}). "
            f"Choose one with {request.setting('sheet')}."
        )
    return candidates[0][1:]


def _rows(
    request: TableRequest, sheet: Any, header_row: int, places: dict[str, int], epoch: datetime
) -> Iterator[tuple[int, list[str]]]:
    contract = request.table.expand(places)
    columns = [(name, i, contract[name].kind) for name, i in places.items()]
    for line, row in enumerate(sheet.iter_rows(min_row=header_row + 1), header_row + 1):
        if any(cell.value is not None and str(cell.value).strip(BLANKS) for cell in row):
            yield (
                line,
                [
                    _text(request, name, kind, row[i], epoch) if i < len(row) else ""
                    for name, i, kind in columns
                ],
            )


def _text(request: TableRequest, column: str, kind: Kind, cell: Any, epoch: datetime) -> str:
    """A cell as text that can be read in only one way."""
    value = cell.value
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, date):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if kind in ("date", "timestamp") and SERIAL_DAYS[0] <= value <= SERIAL_DAYS[1]:
        from openpyxl.utils.datetime import from_excel

        return str(from_excel(value, epoch))
    digits = f"{value:.15g}"
    if kind == "text":
        if abs(value) >= EXACT_BELOW:
            raise identifiers.refusal(request, column, f"{value} (cell {cell.coordinate})")
        padded = re.fullmatch("0+", cell.number_format or "")  # the user sees leading zeros
        return digits.zfill(len(padded[0])) if padded else digits
    if "." not in digits or "e" in digits:
        return digits
    # An exponent keeps a true number apart from the decimal mark of any text cells beside it.
    return digits + "e0"


def unpacked_bytes(book: IO[bytes]) -> int:
    return sum(member.file_size for member in zipfile.ZipFile(book).infolist())
