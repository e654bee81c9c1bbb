"""Spellings that a bare cast reads correctly. A column shown to hold nothing else needs no slower parsing."""

import re

from shelfwise_jobs.runtime.tables.contracts import Kind, Table

WHOLE = "-?[0-9]{1,15}"
_NUMBERS = (WHOLE, rf"{WHOLE}(?:\.[0-9]+)?")
_DATE = "[12][0-9]{3}-[0-9]{2}-[0-9]{2}"
_PATTERNS: dict[Kind, tuple[str, ...]] = {
    "integer": _NUMBERS,
    "number": _NUMBERS,
    "money": _NUMBERS,
    "date": (_DATE,),
    "timestamp": (f"{_DATE}(?:[ T][0-9]{{2}}:[0-5][0-9]:[0-5][0-9])?",),
}


def patterns(table: Table, sample: dict[str, list[str]]) -> dict[str, str]:
    """For each column whose sample is plain, the narrowest pattern that it fits."""
    found: dict[str, str] = {}
    for name, values in sample.items():
        for pattern in _PATTERNS.get(table[name].kind, ()):
            if name not in found and all(map(re.compile(pattern).fullmatch, values)):
                found[name] = pattern
    return found
