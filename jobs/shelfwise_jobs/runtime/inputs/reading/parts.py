"""Listing the files that together hold one table: those of a folder, a glob or a zip."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from urllib.parse import unquote

from shelfwise_jobs.runtime.inputs.reading import archives, storage
from shelfwise_jobs.runtime.inputs.reading.extract import TableRequest
from shelfwise_jobs.runtime.inputs.reading.storage import Location, is_hidden

NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
PARQUET = (".parquet", ".pq", ".parq")
WORKBOOK = (".xlsx", ".xlsm", ".xls")
TEXT = (".csv", ".tsv", ".gz")


@dataclass(frozen=True)
class Part:
    """One file of a table."""

    name: str  # its path within the folder or zip
    file: Location
    form: str  # "parquet", "workbook" or "text"
    root: str | None = None  # the folder above it, if only `key=value` folders lie between

    @property
    def keys(self) -> dict[str, str]:
        return folder_keys(self.name)

    def request(self, whole: TableRequest) -> TableRequest:
        """A request whose errors name this part."""
        return replace(whole, label=f"{whole.label}, part {self.name}", notes=[], folder_keys=self.keys)


@dataclass(frozen=True)
class Listing:
    """A table's parts, in order of name."""

    parts: list[Part]
    version: str
    folder: str | None  # a folder in which an engine would find these parts and nothing else


def listing(request: TableRequest, place: Location) -> Listing:
    if place.is_folder:
        root, files = place.uri, storage.files_in(request.spark, place)
    else:
        root, files = "", {place.name: place}
    if any("_delta_log" in name.split("/") for name in files):
        raise request.error(archives.HOLDS_DELTA)
    visible = {name: file for name, file in sorted(files.items()) if not is_hidden(name)}
    version = storage.stamp(
        sum(file.size for file in visible.values()), max((f.modified for f in visible.values()), default=0)
    )
    entries = dict(_unpacked(request, visible, alone=not place.is_folder))
    forms = {name: _form(request, name, file) for name, file in entries.items() if file.size}
    if not any(forms.values()):  # only now are these more than a read-me
        forms = {name: "text" if name.lower().endswith((".txt", ".dat")) else None for name in forms}
    parts = [
        Part(name, entries[name], form, root if name in visible and _only_keys(name) else None)
        for name, form in forms.items()
        if form
    ]
    if not parts:
        raise request.error(
            "it holds no Parquet files, CSV files or workbooks, and no Delta log. Export the table again."
        )
    if ignored := sorted(entries.keys() - {part.name for part in parts}):
        request.notes.append(f"ignored {some(ignored)}: empty, or not CSV, xlsx or Parquet")
    strays = ignored or any(
        is_hidden(name.rpartition("/")[0]) or name.endswith((*TEXT, *PARQUET)) or "~$" in name
        for name in files.keys() - visible.keys()
    )
    regular = all(part.root for part in parts) and len({tuple(part.keys) for part in parts}) == 1
    is_whole = regular and not strays and not place.pattern and place.suits_engine
    return Listing(parts, version, root if is_whole else None)


def folder_keys(name: str) -> dict[str, str]:
    """What folder names such as store_id=007 say. They are text: a number would lose its zeros."""
    pairs = (folder.split("=", 1) for folder in name.split("/")[:-1] if "=" in folder)
    return {unquote(key): "" if value == NO_VALUE else unquote(value) for key, value in pairs}


def some(names: Iterable[str]) -> str:
    """The first few names, and a count of the rest."""
    listed = list(names)
    return ", ".join(listed[:3]) + (f" and {len(listed) - 3:,} more" if len(listed) > 3 else "")


def _unpacked(
    request: TableRequest, files: dict[str, Location], alone: bool
) -> Iterator[tuple[str, Location]]:
    room = archives.MAX_UNPACKED_BYTES
    for name, file in files.items():
        if not name.lower().endswith(".zip"):
            yield name, file
            continue
        named = request if alone else replace(request, label=f"{request.label}, part {name}")
        for member, unpacked in archives.unpack(named, file, room).items():
            room -= unpacked.size
            yield member if alone else f"{name}/{member}", unpacked


def _form(request: TableRequest, name: str, file: Location) -> str | None:
    name = name.lower().rpartition("/")[2]
    if name.endswith(PARQUET):
        return "parquet"
    if name.endswith(WORKBOOK):
        return "workbook"
    if name.endswith((".csv", ".tsv", ".csv.gz", ".tsv.gz")):
        return "text"
    if file.store is None:
        return "text" if name.endswith(TEXT) else "parquet" if "." not in name else None
    with file.store.open_input_file(file.path) as stream:
        if stream.read(4) == b"PAR1":
            return "parquet"
    return "text" if name.endswith(TEXT) or re.fullmatch(r"[^.]*\d[^.]*", name) else None  # as in part-00000


def _only_keys(name: str) -> bool:
    return all("=" in folder for folder in name.split("/")[:-1])
