"""The separator and header of a delimited file, and its records, checked one by one."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from shelfwise_jobs.runtime.inputs.reading import headers, totals
from shelfwise_jobs.runtime.inputs.reading.extract import BLANKS, TableRequest

SEPARATORS = ",;\t|"
_FILLER = BLANKS + "\x1a"  # old exports end with Ctrl-Z


@dataclass(frozen=True)
class Layout:
    separator: str
    header: list[str]
    header_ends: int  # the line on which it does, counting from 1

    @property
    def named(self) -> int:
        """The number of columns, less those that trailing separators add."""
        return max(i + 1 for i, name in enumerate(self.header) if name.strip())


def sniff(request: TableRequest, head: str) -> Layout:
    """The separator and line that together name the most columns of the contract."""
    if "\x00" in head:
        raise request.error(
            "it holds NUL bytes, so it is damaged or not a text file. "
            f"Export it again, or set {request.setting('encoding')}."
        )
    lines = list(islice(io.StringIO(head), 20 * headers.MAX_TITLE_ROWS))
    hint = re.match(r'\s*"?sep=(.)', head, re.IGNORECASE)
    best: tuple[tuple[int, int], Layout] | None = None
    for separator in request.source.separator or (hint[1] if hint else SEPARATORS):
        starts = (i for i, line in enumerate(lines) if line.strip(BLANKS + separator + '"'))
        for start in islice(starts, 1 if hint else 0, headers.MAX_TITLE_ROWS + 2):
            reader = csv.reader(lines[start : start + 5], delimiter=separator, skipinitialspace=True)
            try:
                cells = next(reader)
            except csv.Error:  # a field far too long for a header
                continue
            likeness = headers.likeness(request, cells)
            # With nothing recognised, the widest row makes the most useful message.
            score = (likeness, 0 if likeness else len(cells))
            if best is None or score > best[0]:
                best = score, Layout(separator, cells, start + reader.line_num)
    if best is None:
        raise request.error("the file is empty. Export it again, with a header row.")
    return best[1]


def records(request: TableRequest, lines: Iterable[str], layout: Layout) -> Iterator[tuple[int, list[str]]]:
    """The line number and fields of each row that is not empty. A row that may have shifted is an error."""
    body = islice(lines, layout.header_ends, None)
    reader = csv.reader(body, delimiter=layout.separator, skipinitialspace=True, strict=True)
    named, width, first = layout.named, 0, 0
    following = layout.header_ends + 1
    try:
        for row in reader:
            line, following = following, layout.header_ends + reader.line_num + 1
            if not (row and row[0].strip(_FILLER)) and not "".join(row).strip(_FILLER):
                continue
            if (
                len(row) < named
                and _is_short_total(row)
                and not any("".join(r).strip(_FILLER) for r in reader)
            ):
                yield line, row + [""] * (named - len(row))
                return
            if len(row) != width or width > named:
                if len(row) < named or "".join(row[named:]).strip(BLANKS):
                    raise request.error(_ragged(line, len(row), f"the header has {named}", layout))
                # Trailing separators are harmless only if every row has them.
                if width and len(row) != width:
                    raise request.error(_ragged(line, len(row), f"line {first} has {width}", layout))
                width, first = len(row), first or line
            yield line, row
    except csv.Error as error:
        raise request.error(
            f"line {following} has a quote that is not closed, or text after a closing quote. "
            'Put the whole value in quotes, and double each quote within it ("").'
        ) from error


def _is_short_total(row: list[str]) -> bool:
    """A label and figures alone, as in `Total,1234`."""
    words = [cell for cell in row if not re.fullmatch(r"\W*-?[0-9 .,']*\W*", cell)]
    return len(words) == 1 and totals.is_label(words[0])


def _ragged(line: int, fields: int, expected: str, layout: Layout) -> str:
    counted = "1 field" if fields == 1 else f"{fields} fields"
    return (
        f"line {line} has {counted}, but {expected}. Complete or remove the line, "
        f"and put quotes around any value that contains {layout.separator!r} or a line break."
    )
