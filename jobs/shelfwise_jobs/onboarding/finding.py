"""Everything in a folder that could be a table: files, sheets, zips, folders of parts and series of files."""

import csv
import glob
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pyarrow as pa

from shelfwise_jobs.onboarding.glimpses import ROWS, Columns, Glimpse, as_texts, glimpse
from shelfwise_jobs.onboarding.profiles import Profile
from shelfwise_jobs.runtime.inputs.reading.extract import first_line
from shelfwise_jobs.runtime.inputs.reading.headers import snake
from shelfwise_jobs.runtime.inputs.reading.parts import PARQUET, TEXT, WORKBOOK, folder_keys
from shelfwise_jobs.runtime.inputs.reading.storage import is_hidden

MAX_DEPTH = 3
SAMPLED_PARTS = 8
_SUFFIXES = (*TEXT, *PARQUET, *WORKBOOK, ".txt", ".dat")
_UNREADABLE = (
    *(OSError, EOFError, ValueError, KeyError, SyntaxError, RuntimeError),
    *(csv.Error, zipfile.BadZipFile, zlib.error, pa.ArrowException),
)


@dataclass(frozen=True, eq=False)
class Export:
    """Rows that may be one table."""

    path: str  # absolute; a file, a folder or a glob
    label: str  # the same, within the input folder
    columns: Columns
    sheet: str | None = None

    @property
    def title(self) -> str:
        return self.label + (f', sheet "{self.sheet}"' if self.sheet else "")

    @cached_property
    def profiles(self) -> dict[str, Profile]:
        return {header: Profile(values) for header, values in self.columns.items()}


@dataclass
class Findings:
    """What a folder holds."""

    folder: Path
    exports: list[Export] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)  # why, by label

    def label(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()


def find_exports(folder: Path) -> Findings:
    findings = Findings(folder)
    _search(findings, folder, MAX_DEPTH)
    return findings


def _search(findings: Findings, folder: Path, depth: int) -> None:
    entries = sorted(path for path in folder.iterdir() if not is_hidden(path.name))
    series: dict[str, list[Path]] = {}
    for path in entries:
        if path.is_file() and path.name.lower().endswith((*_SUFFIXES, ".zip")):
            series.setdefault(re.sub(r"\d+(?:[-_.]\d+)*", "*", glob.escape(path.name)), []).append(path)
    for pattern, paths in series.items():
        # The glob must match these files and no others.
        is_series = len(paths) > 1 and sorted(folder.glob(pattern)) == paths
        if not (is_series and _add(findings, folder / pattern, paths)):
            for path in paths:
                _add(findings, path, [path])
    for path in filter(Path.is_dir, entries):
        if not _add(findings, path, None) and depth > 1:
            _search(findings, path, depth - 1)


def _add(findings: Findings, place: Path, files: list[Path] | None) -> bool:
    """Record `place` if its files, by default those below it, make one table."""
    label, alone = findings.label(place), files == [place]
    try:
        is_delta = (place / "_delta_log").is_dir()
        found = [_delta(place)] if is_delta else _joined(list(_parts(place, files)))
    except _UNREADABLE as error:
        if alone:
            findings.skipped[label] = f"it cannot be read ({first_line(error)})"
        return False
    if alone and not found:
        is_zip = place.name.lower().endswith(".zip")
        findings.skipped[label] = (
            "its files are not one table; unpack it" if is_zip else "no table was found in it"
        )
    findings.exports += [Export(str(place), label, one.columns, one.sheet) for one in found]
    return bool(found)


def _parts(place: Path, files: list[Path] | None) -> Iterator[list[Glimpse]]:
    if files is None:
        below = {path.relative_to(place).as_posix(): path for path in place.rglob("*") if path.is_file()}
    else:
        below = {path.name: path for path in files}
    names = _spread(list(below))
    for name in names:
        if not name.lower().endswith(".zip"):
            with below[name].open("rb") as stream:
                yield _keyed(name, glimpse(name, stream, ROWS // len(names)))
            continue
        with zipfile.ZipFile(below[name]) as archive:
            members = _spread([member.filename for member in archive.infolist() if member.file_size])
            for member in members:
                with archive.open(member) as packed:
                    yield _keyed(member, glimpse(member, packed, ROWS // len(members)))


def _spread(names: list[str]) -> list[str]:
    """A few of the data files, from first to last."""
    visible = sorted(name for name in names if not is_hidden(name))
    data = [name for name in visible if name.lower().endswith((*TEXT, *PARQUET, *WORKBOOK, ".zip"))]
    data = data or [
        name for name in visible if name.lower().endswith(_SUFFIXES) or "." not in Path(name).name
    ]
    return data[:: -(-len(data) // SAMPLED_PARTS) or 1]


def _keyed(name: str, found: list[Glimpse]) -> list[Glimpse]:
    """With the columns that `key=value` folders give."""
    keyed = []
    for one in found:
        rows = len(next(iter(one.columns.values())))
        keys = {key: [value] * rows for key, value in folder_keys(name).items()}
        keyed.append(Glimpse(keys | one.columns, one.sheet))
    return keyed


def _joined(parts: list[list[Glimpse]]) -> list[Glimpse]:
    """The table, or for workbooks the tables, that all the parts hold. Empty if their headers differ too much."""
    parts = [part for part in parts if part]
    if len(parts) <= 1:
        return parts[0] if parts else []
    if all(len(part) == 1 for part in parts):
        sheets = {part[0].sheet for part in parts} - {None}
        stacks = [([part[0] for part in parts], sheets.pop() if len(sheets) == 1 else None)]
    elif len({tuple(one.sheet for one in part) for part in parts}) == 1:
        stacks = [(list(stack), stack[0].sheet) for stack in zip(*parts, strict=True)]
    else:
        return []
    joined = []
    for stack, sheet in stacks:
        spellings = [{snake(header): header for header in one.columns} for one in stack]
        headers = {key: header for spelling in reversed(spellings) for key, header in spelling.items()}
        if len(set(headers).intersection(*spellings)) < 0.65 * len(headers):
            return []
        columns: Columns = {header: [] for header in headers.values()}
        for one, spelling in zip(stack, spellings, strict=True):
            blank = [""] * len(next(iter(one.columns.values())))
            for key, header in headers.items():
                columns[header] += one.columns[spelling[key]] if key in spelling else blank
        joined.append(Glimpse(columns, sheet))
    return joined


def _delta(folder: Path) -> Glimpse:
    from deltalake import DeltaTable
    from deltalake.exceptions import DeltaError

    try:
        return Glimpse(as_texts(DeltaTable(folder).to_pyarrow_dataset().head(ROWS).to_pydict()))
    except DeltaError as error:
        raise ValueError(str(error)) from error
