"""Matching a retailer's column headers to a contract's columns."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from shelfwise_jobs.runtime.config.sources import CURRENCY, REVENUE
from shelfwise_jobs.runtime.inputs.reading.extract import TableRequest

MAX_TITLE_ROWS = 50
EXAMPLES = {"channel": "store"}  # of constants


@lru_cache(4096)
def snake(header: str) -> str:
    """`Promo Display` and `PromoDisplay` as `promo_display`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", unicodedata.normalize("NFKC", header))
    return re.sub(r"[\W_]+", "_", spaced.casefold()).strip("_")


def _key(header: str) -> str:
    return snake(header).replace("_", "") or header.strip()


def likeness(request: TableRequest, cells: Sequence[str]) -> int:
    """How many of the contract's columns a row names. The header is the first row that names the most."""
    held = {_key(cell) for cell in cells}
    named = {name for name in request.table.names if _key(request.source.columns.get(name, name)) in held}
    return len({"price" if name == REVENUE.name else name for name in named} - {CURRENCY.name})


def match_part(request: TableRequest, headers: Sequence[str]) -> tuple[dict[str, int], dict[str, str]]:
    """The positions of the columns that a file holds, and the folder key for each that it leaves to its path."""
    own = {_key(header) for header in headers}
    keys = [key for key in request.folder_keys or () if _key(key) not in own]
    found = match(request, [*headers, *keys])
    return (
        {name: i for name, i in found.items() if i < len(headers)},
        {name: keys[i - len(headers)] for name, i in found.items() if i >= len(headers)},
    )


def match(request: TableRequest, headers: Sequence[str]) -> dict[str, int]:
    """The position of each contract column that the headers hold, `prefix*` columns included."""
    table, mapping = request.table, request.source.columns
    prefixes = tuple(name[:-1] for name in table.names if name.endswith("*"))
    named = [name for name in table.names if not name.endswith("*")]
    found: dict[str, int] = {}
    for name, theirs in mapping.items():
        if name not in named and not (name.startswith(prefixes) and name == snake(name)):
            raise request.error(
                f'{request.setting("columns")} maps "{name}", which is not a column of {table.name}. '
                f"Write each entry as `our_name: Your Name`, with one of: {', '.join(table.names)}."
            )
        places = [i for i, header in enumerate(headers) if header.strip() == theirs.strip()]
        places = places or [i for i, header in enumerate(headers) if _key(header) == _key(theirs)]
        if places:
            found[name] = _only(request, headers, places)
        elif request.folder_keys is None:  # of several parts, another may have it
            raise request.error(_missing(request, name, headers, list(headers)))

    free = {i: header for i, header in enumerate(headers) if i not in found.values()}
    extras = sorted({snake(header) for header in free.values() if snake(header).startswith(prefixes)})
    for name in named + extras:
        places = [i for i, header in free.items() if _key(header) == _key(name)]
        if places and name not in found and not (name == REVENUE.name and "price" in found):
            # Exports repeat the currency beside each amount.
            found[name] = places[0] if name == CURRENCY.name else _only(request, headers, places)
            del free[found[name]]
    if "name" in named and "name" not in {*found, *request.source.constants}:
        own = _own_names(request)
        for i in [i for i, header in free.items() if _key(header) in own][:1]:
            found["name"] = i
            del free[i]
    if "price" in found:
        found.pop(REVENUE.name, None)

    supplied = {*found, *request.source.constants, REVENUE.name, CURRENCY.name}
    if REVENUE.name in found:
        supplied.add("price")
    for name in named:
        if name in supplied:
            continue
        if not table[name].optional:
            raise request.error(_missing(request, name, headers, list(free.values())))
        if near := _nearest(name, list(free.values()), 0.8):
            request.notes.append(f'ignored "{near}"; if it is {name}, set {request.setting("columns")}')
    if not found:
        raise request.error(_missing(request, named[0], headers, list(headers)))
    return found


def _own_names(request: TableRequest) -> set[str]:
    """Headers that can only mean the table's `name`: as the decisions call it, or after the table's key."""
    table = request.table
    stems = [name.removesuffix("_id") for name in table.key if name.endswith("_id")]
    if "tax_rate" in table.names:
        return {_key(f"{stem}_name") for stem in ("product", *stems[:1])}
    return {_key(f"{stem}_name") for stem in ("location", *stems)}


def check_mapped(request: TableRequest, found: set[str]) -> None:
    """Refuse a mapped column that none of a table's parts has."""
    for name, theirs in request.source.columns.items():
        if name not in found and not (name == REVENUE.name and "price" in found):
            raise request.error(
                f'column "{theirs}" is missing from every part. Correct {request.setting("columns")}.{name}.'
            )


def _only(request: TableRequest, headers: Sequence[str], places: list[int]) -> int:
    if len(places) > 1:
        twins = " and ".join(f'"{headers[i].strip()}" (column {i + 1})' for i in places)
        raise request.error(f"the header has duplicate names, {twins}. Remove or rename all but one.")
    return places[0]


def _nearest(name: str, headers: list[str], cutoff: float) -> str | None:
    keys = {_key(header): header.strip() for header in headers}
    close = difflib.get_close_matches(_key(name), keys, n=1, cutoff=cutoff)
    return keys[close[0]] if close else None


def _missing(request: TableRequest, name: str, headers: Sequence[str], unused: list[str]) -> str:
    sought = request.source.columns.get(name, name)
    near = _nearest(sought, unused, 0.5)
    shown = ", ".join(header.strip()[:40] for header in headers[:30])
    return (
        f'column "{sought}" is missing (found: {shown}). '
        + (f'Did you mean "{near}"? ' if near else "")
        + f"Add it, or map your own name in {request.setting('columns')}, as `{name}: {near or 'Your Name'}`."
        + _other_ways(request, name)
    )


def _other_ways(request: TableRequest, name: str) -> str:
    if name in request.source.columns:
        return ""
    if name == "price" and REVENUE.name in request.table.names:
        return " A column `revenue`, with each row's total, can stand in for it."
    example = EXAMPLES.get(name, "VALUE")
    return f" If it is the same in every row, set {request.setting('constants')} to `{{{name}: {example}}}`."
