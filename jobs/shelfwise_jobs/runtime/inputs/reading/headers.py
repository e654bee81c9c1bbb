"""Matching a retailer's column headers to a contract's columns."""

import difflib
import re
import unicodedata
from collections.abc import Sequence

from shelfwise_jobs.runtime.inputs.reading.extract import TableRequest

MAX_TITLE_ROWS = 50


def snake(header: str) -> str:
    """`Promo Display` and `PromoDisplay` as `promo_display`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", unicodedata.normalize("NFKC", header))
    return re.sub(r"[\W_]+", "_", spaced.casefold()).strip("_")


def _key(header: str) -> str:
    return snake(header).replace("_", "") or header.strip()


def likeness(request: TableRequest, cells: Sequence[str]) -> int:
    """How many of the contract's columns a row names. The header is the first row that names the most."""
    wanted = {_key(request.source.columns.get(name, name)) for name in request.table.names}
    return len(wanted & {_key(cell) for cell in cells})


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
        if not places:
            raise request.error(_missing(request, name, headers, list(headers)))
        found[name] = _only(request, headers, places)

    free = {i: header for i, header in enumerate(headers) if i not in found.values()}
    extras = sorted({snake(header) for header in free.values() if snake(header).startswith(prefixes)})
    for name in named + extras:
        places = [i for i, header in free.items() if _key(header) == _key(name)]
        if places and name not in found:
            found[name] = _only(request, headers, places)
            del free[found[name]]

    for name in named:
        if name in found:
            continue
        if not table[name].optional:
            raise request.error(_missing(request, name, headers, list(free.values())))
        if near := _nearest(name, list(free.values()), 0.8):
            request.notes.append(f'ignored "{near}"; if it is {name}, set {request.setting("columns")}')
    if not found:
        raise request.error(_missing(request, named[0], headers, list(headers)))
    return found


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
    )
