"""Settling the decimal mark and the order of dates from evidence, or refusing to guess."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql.types import DoubleType, FloatType, StringType

from shelfwise_jobs.runtime.inputs.reading import dates, identifiers, numbers
from shelfwise_jobs.runtime.inputs.reading.extract import BLANKS, Extract, TableRequest
from shelfwise_jobs.runtime.inputs.reading.plain import WHOLE
from shelfwise_jobs.runtime.tables.contracts import Table

MAJORITY = 10  # evidence this many times the contrary wins, and the few exceptions become bad values
NUMERIC_KINDS = ("integer", "number", "money")
DATE_KINDS = ("date", "timestamp")
_POINT, _COMMA = numbers.pattern("."), numbers.pattern(",")
_MARKED = "[0-9][.,][0-9]|^[^A-Za-z]*[.,][0-9]"


@dataclass
class _Marks:
    """Values of one column that hold a point or comma, by how they can be read: ".", "," or "either"."""

    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Conventions:
    """By string column. A column whose dates show their order has None."""

    marks: dict[str, str]
    orders: dict[str, str | None]


def settle(request: TableRequest, table: Table, extract: Extract) -> Conventions:
    """Weigh the sample first, and ask the engine, in one pass, only what the sample leaves open."""
    source = request.source
    strings = [name for name, stored in extract.types.items() if isinstance(stored, StringType)]
    numeric = [name for name in strings if table[name].kind in NUMERIC_KINDS]
    dated = [name for name in strings if table[name].kind in DATE_KINDS]
    marks = {} if source.decimal else {name: _weigh(extract.sample.get(name, [])) for name in numeric}
    days = {} if source.date_order else {name: _days(extract.sample.get(name, [])) for name in dated}

    questions: dict[tuple[str, str], Column] = {}
    for name, stored in extract.types.items():
        suspect = isinstance(stored, FloatType | DoubleType) or (extract.suspect_ids and name in strings)
        if table[name].kind == "text" and suspect:
            questions[name, "damaged"] = identifiers.damaged(F.col(name), stored)
    if not extract.complete:
        if not any(found.counts["."] or found.counts[","] for found in marks.values()):
            for name in marks:
                if extract.plain.get(name) != WHOLE:
                    questions |= _mark_questions(name)
        for name, seen in days.items():
            if name in extract.plain:
                continue
            if not extract.sample.get(name) or (seen and len(_orders(seen)) != 1):
                text = F.btrim(name, F.lit(BLANKS))
                unclear = F.when(~text.like("____-__-__%"), F.regexp_extract(text, dates.NUMERIC, 1))
                questions[name, "days"] = F.collect_set(unclear)
    if questions:
        asked = [question.alias(f"_{i}") for i, question in enumerate(questions.values())]
        for (name, topic), answer in zip(questions, extract.frame.select(*asked).collect()[0], strict=True):
            if topic == "damaged" and answer is not None:
                raise identifiers.refusal(request, name, answer, extract.locate)
            if topic == "days":
                days[name] = set(answer or ()) - {""}
            elif topic.startswith("count "):
                marks[name].counts[topic.removeprefix("count ")] = answer
            elif topic.startswith("example "):
                marks[name].examples[topic.removeprefix("example ")] = answer
    return Conventions(
        dict.fromkeys(numeric, source.decimal) if source.decimal else _choose_marks(request, extract, marks),
        dict.fromkeys(dated, source.date_order)
        if source.date_order
        else _choose_orders(request, extract, days),
    )


def shows_point(values: Iterable[str]) -> bool:
    """Whether some of these numbers can only be read with a decimal point."""
    return bool(_weigh(values).counts["."])


def _weigh(values: Iterable[str]) -> _Marks:
    found = _Marks()
    marked, point, comma = re.compile(_MARKED), re.compile(_POINT), re.compile(_COMMA)
    for value in filter(marked.search, values):
        as_point, as_comma = point.match(value), comma.match(value)
        if as_point or as_comma:
            reading = "either" if as_point and as_comma else "." if as_point else ","
        elif re.fullmatch(r"[-+]?[0-9],[0-9]+[eE][-+]?[0-9]+", value):
            reading = ","
        else:
            continue
        found.counts[reading] += 1
        found.examples.setdefault(reading, value)
    return found


def _mark_questions(name: str) -> dict[tuple[str, str], Column]:
    text = F.btrim(name, F.lit(BLANKS))
    point, comma = text.rlike(_POINT), text.rlike(_COMMA)
    either = F.when(text.rlike(_MARKED), "either")
    reading = F.when(
        F.col(name).contains(".") | F.col(name).contains(","),
        F.when(point, F.when(comma, either).otherwise(".")).when(comma, ","),
    )
    questions = {}
    for outcome in (".", ",", "either"):
        questions[name, f"count {outcome}"] = F.count(F.when(reading == outcome, 1))
        questions[name, f"example {outcome}"] = F.min(F.when(reading == outcome, text))
    return questions


def _choose_marks(request: TableRequest, extract: Extract, marks: dict[str, _Marks]) -> dict[str, str]:
    """A column's own evidence decides; failing that, the other columns' if they agree."""
    way_out = f'Set {request.setting("decimal")} to "." or ",".'
    chosen = {}
    for name, found in marks.items():
        fewer, more = sorted(".,", key=lambda mark: found.counts[mark])
        if found.counts[fewer] * MAJORITY > found.counts[more]:
            first, second = (_cite(extract, name, found.examples[mark]) for mark in ".,")
            raise request.error(f'column "{name}" mixes decimal marks: {first} and {second}. {way_out}')
        if found.counts[more]:
            chosen[name] = more
    shown = set(chosen.values())
    for name, found in marks.items():
        if name not in chosen and found.counts["either"] and len(shown) != 1:
            example = _cite(extract, name, found.examples["either"])
            raise request.error(
                f'column "{name}" has ambiguous numbers such as {example}, and nothing shows whether the '
                f"mark sets off decimals or thousands. {way_out}"
            )
    if "," in shown:
        request.notes.append("decimal commas")
    return {name: chosen.get(name, "," if shown == {","} else ".") for name in marks}


def _days(values: Iterable[str]) -> set[str]:
    return {found[1] for found in map(re.compile(dates.NUMERIC).search, values) if found}


def _read_day(text: str, order: str) -> date | None:
    parts = dict(zip(order, re.findall("[0-9]+", text), strict=True))
    if len(parts["y"]) == 1 or len(parts["d"]) > 2:
        return None
    year = int(parts["y"]) if len(parts["y"]) == 4 else (int(parts["y"]) + 30) % 100 + 1970
    try:
        return date(year, int(parts["m"]), int(parts["d"]))
    except ValueError:
        return None


def _orders(days: set[str]) -> list[str]:
    """The orders that the dates leave possible."""
    read = {
        order: {text: day for text in days if (day := _read_day(text, order))}
        for order in ("dmy", "mdy", "ymd")
    }

    def outweighs(one: str, other: str) -> bool:
        only_one, only_other = read[one].keys() - read[other].keys(), read[other].keys() - read[one].keys()
        return bool(only_one) and len(only_one) >= MAJORITY * len(only_other)

    left = [order for order in read if not any(outweighs(other, order) for other in read)]
    if "ymd" in left and len(left) > 1:
        # 25/03/26 can start or end with the year. The end that runs through many values is the day.
        years = {order: len({day.year for day in read[order].values()}) for order in left}
        fewest = min(years.values())
        left = [order for order in left if years[order] <= max(3 * fewest, 3)]
    return left


def _choose_orders(
    request: TableRequest, extract: Extract, days: dict[str, set[str]]
) -> dict[str, str | None]:
    possible = {name: _orders(seen) for name, seen in days.items() if seen}
    shown = {orders[0] for orders in possible.values() if len(orders) == 1}
    chosen: dict[str, str | None] = dict.fromkeys(days)
    for name, orders in possible.items():
        if len(shown) == 1 and shown <= set(orders):
            orders = list(shown)
        readings = {text: {_read_day(text, order) for order in orders} for text in sorted(days[name])}
        unclear = [text for text, found in readings.items() if len(found) > 1]
        # No locale puts the month first between dots.
        dotted = all(
            re.fullmatch(r"\d+\. ?\d+\. ?\d{4}", text) and _read_day(text, "dmy") for text in unclear
        )
        if unclear and not (dotted and "dmy" in orders):
            raise request.error(
                f'column "{name}" has ambiguous dates such as {_cite(extract, name, unclear[0])}, and the '
                f"others do not settle the order of day, month and year. Set {request.setting('date_order')} "
                f"to {' or '.join(orders)}."
            )
        chosen[name] = orders[0]
        request.notes.append(f"{name} read in the order {orders[0]}")
    return chosen


def _cite(extract: Extract, column: str, text: str) -> str:
    value = next((value for value in extract.sample.get(column, []) if value.startswith(text)), text)
    line = extract.locate(column, value)
    return f'"{value}"' + (f" (line {line})" if line else "")
