"""The total rows that spreadsheets and reports put at the foot of a table."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence

from shelfwise_jobs.runtime.inputs.reading.extract import BLANKS, TableRequest

MAX_ROWS = 3
NOTE = "the total row at the foot was dropped"
STEMS = "total|totaal|sum|som|gesamt|ergebnis|razem|celkem|yhteens|合計|合计|总计"  # one is in every label
_LABEL = re.compile(
    r"\W*(?:(?:grand|gran|sub|overall|report)[ -]?)?"
    r"(?:total(?:s|e|es|t)?|(?:eind)?totaal|(?:gesamt|end)?summe|summa|sum|suma|somme|soma|(?:ins)?gesamt"
    r"|(?:gesamt)?ergebnis|razem|celkem|yhteensä|合計|合计|总计)"
    r"(?: (?:général|general|geral|generale|complessivo|result))?[\W\d]*(?:\(.*\):?)?",
    re.IGNORECASE,
)
_FILLER = BLANKS + "-–—*"

Row = Sequence[str]


def is_label(cell: str) -> bool:
    return _LABEL.fullmatch(cell.strip(BLANKS)) is not None


def identifying(request: TableRequest, places: dict[str, int]) -> dict[str, int]:
    """The keys and dates that every real row has."""
    table = request.table.expand(places)
    kinds = ("text", "date", "timestamp")
    return {name: i for name, i in places.items() if table[name].kind in kinds and not table[name].nullable}


def without_foot(
    request: TableRequest, places: dict[str, int], rows: Callable[[], Iterable[Row]]
) -> Iterator[Row]:
    """The rows, less any totals at the end."""
    last: deque[Row] = deque()
    for row in rows():
        last.append(row)
        if len(last) > MAX_ROWS:
            yield last.popleft()
    dropped = count_foot(request, places, list(last), rows)
    if dropped:
        request.notes.append(NOTE)
    yield from list(last)[: len(last) - dropped]


def count_foot(
    request: TableRequest, places: dict[str, int], last: list[Row], rows: Callable[[], Iterable[Row]]
) -> int:
    """How many of the `last` rows are totals. All `rows` are read only where a row's shape leaves doubt."""
    table = request.table.expand(places)
    keys = identifying(request, places)
    dates = [i for name, i in keys.items() if table[name].kind != "text"]
    figures = [i for name, i in places.items() if table[name].kind in ("integer", "number", "money")]

    def is_total(row: Row, below: int) -> bool:
        labels = {i for i, cell in enumerate(row) if is_label(cell)}
        empty = {i for i in keys.values() if not row[i].strip(_FILLER)} | labels.intersection(dates)
        nameless = empty | labels >= set(keys.values())
        labelled = bool(labels.intersection(keys.values())) or (nameless and bool(labels))
        if not keys or not (labelled or (nameless and any(row[i].strip(BLANKS) for i in figures))):
            return False
        if (labelled and empty.intersection(dates)) or (nameless and len(keys) > 1):
            return True
        return (bool(empty) or len(keys) == 1) and _adds_up(row, figures, rows(), below)

    count = 0
    while count < len(last) and is_total(last[-1 - count], count):
        count += 1
    return count


def _adds_up(total: Row, figures: list[int], rows: Iterable[Row], below: int) -> bool:
    """Whether some figure of `total`, which has `below` rows after it, is the sum of several above it."""
    readings = [(i, mark) for i in figures for mark in ".,"]
    sums, terms = dict.fromkeys(readings, 0.0), dict.fromkeys(readings, 0)
    last: deque[Row] = deque()
    for row in rows:
        last.append(row)
        if len(last) > below + 1:
            above = last.popleft()
            for i, mark in readings:
                if value := _number(above[i], mark):
                    sums[i, mark] += value
                    terms[i, mark] += 1
    return any(
        terms[i, mark] > 1 and abs(sums[i, mark] - _number(total[i], mark)) < 0.006 for i, mark in readings
    )


def _number(text: str, mark: str) -> float:
    try:
        return float(re.sub(f"[^0-9{mark}-]", "", text.removesuffix("e0")).replace(",", "."))
    except ValueError:
        return 0.0
