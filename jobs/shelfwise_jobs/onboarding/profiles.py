"""What a column's values look like."""

import re
from collections.abc import Callable

from shelfwise_jobs.runtime.inputs.reading import dates, flags, numbers
from shelfwise_jobs.runtime.tables.contracts import Column

MOST = 0.8  # the share of values that makes a column what it is
_NUMBER = re.compile(f"{numbers.pattern('.')}|{numbers.pattern(',')}|^-?[0-9.,]+[eE][-+]?[0-9]+$")
_DATE = re.compile(
    rf"{dates.WEEK}|(?:19|20)\d\d[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?\d\d(?:\d\d)?\b"
    r"|(?:19|20)\d\d[01]\d[0-3]\d$|\d\d?\.?[- ]?[^\W\d]{3,10}\.?[- ]?\d{2,4}\b|[A-Za-z]{3,10}\.? \d\d?\w*,? \d{4}"
)


class Profile:
    """The kinds of value that most of a column's cells could be."""

    def __init__(self, cells: list[str]) -> None:
        self.cells = cells
        filled = [cell for cell in cells if cell]
        self.distinct = list(dict.fromkeys(filled))
        self.is_unique = len(self.distinct) == len(cells) > 1

        def mostly(test: Callable[[str], object]) -> bool:
            sample = filled[:: len(filled) // 300 + 1]
            return bool(sample) and sum(bool(test(cell)) for cell in sample) >= MOST * len(sample)

        self.is_date = mostly(_DATE.match)
        self.is_day_number = mostly(dates.is_serial)
        self.is_flag = mostly(lambda cell: cell.lower() in flags.YES + flags.NO)
        self.is_number = mostly(_NUMBER.match)
        self.numbers = [number_in(cell) for cell in cells] if self.is_number else []
        self.has_fractions = any(number and number % 1 for number in self.numbers)
        self.is_amount = self.is_number and (
            self.has_fractions or mostly(re.compile(numbers.CURRENCY).search)
        )

    def could_be(self, column: Column) -> bool:
        if not self.distinct:
            return column.nullable or not self.cells
        if column.kind in ("date", "timestamp"):
            return self.is_date or self.is_day_number
        if column.kind == "boolean":
            return self.is_flag
        if column.kind == "text":
            return not column.one_of or bool({value.lower() for value in self.distinct} & set(column.one_of))
        if not self.is_number:
            return self.is_flag and flags.is_flag(column)
        low = column.above if column.at_least is None else column.at_least
        known = [number for number in self.numbers if number is not None]
        inside = [
            n for n in known if (low is None or n >= low) and (column.at_most is None or n <= column.at_most)
        ]
        return len(inside) >= MOST * len(known)

    def shared_with(self, other: "Profile") -> float:
        """The share of the smaller set of values that is in the larger."""
        fewer = min(len(self.distinct), len(other.distinct))
        return len(set(self.distinct) & set(other.distinct)) / fewer if fewer else 0.0


def number_in(cell: str) -> float | None:
    """Roughly: the last point or comma is taken for the decimal mark."""
    found = re.search(r"-?[0-9][0-9.,' ]*", cell)
    if found is None:
        return None
    whole, *fraction = re.split(r"[.,](?=[0-9]*$)", found[0].strip())
    return float(re.sub(r"[^-0-9]", "", whole) + "." + "".join(fraction))


def are_totals(amounts: Profile, units: Profile) -> bool:
    """Whether dividing by the units leaves far fewer different amounts, as it does for revenue but not prices."""
    pairs = [(a, u) for a, u in zip(amounts.numbers, units.numbers, strict=False) if a and u]
    return len(pairs) >= 20 and len({round(a / u, 2) for a, u in pairs}) < 0.6 * len({a for a, _ in pairs})
