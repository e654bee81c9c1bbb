"""Unpacking a zip into the scratch folder, within bounds."""

import atexit
import re
import shutil
import tempfile
import uuid
import zipfile
import zlib

from pyarrow import fs

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.engine.places import for_engine
from shelfwise_jobs.runtime.inputs.reading.extract import TableRequest, first_line
from shelfwise_jobs.runtime.inputs.reading.storage import Location, engine_can_name, is_hidden, reach
from shelfwise_jobs.runtime.paths import absolute

MAX_UNPACKED_BYTES = 16 * 2**30  # of all the zips of one table
MAX_RATIO = 200  # tables shrink to a twentieth or so
FREE_BYTES = 64 * 2**20  # up to which the ratio does not matter
MAX_MEMBERS = 100_000
HOLDS_DELTA = (
    "it holds files of a Delta table, which cannot be read as parts, as deleted rows would return. "
    "Give the path of the Delta table's own folder."
)


def unpack(request: TableRequest, file: Location, room: int) -> dict[str, Location]:
    """The visible members by name, if they fit in `room` bytes."""
    try:
        with file.open(request.spark) as stream, zipfile.ZipFile(stream) as archive:
            members = _members(request, archive, min(room, max(MAX_RATIO * file.size, FREE_BYTES)))
            store, path, uri = _folder(request)
            unpacked = {}
            for number, (name, member) in enumerate(members.items()):
                # A member's own path is never used, as it could lead out of the folder.
                saved = f"{number}{''.join(re.findall(r'[.][a-z0-9]{1,8}$', name.lower()))}"
                with (
                    archive.open(member) as source,
                    store.open_output_stream(f"{path}/{saved}", None) as target,
                ):
                    shutil.copyfileobj(source, target, 2**20)  # zipfile stops at the stated size
                unpacked[name] = Location(
                    f"{uri or path}/{saved}",
                    store,
                    f"{path}/{saved}",
                    False,
                    member.file_size,
                    private=not uri,
                )
            return unpacked
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError) as error:
        raise request.error(
            f"the zip is damaged, or packed by a rare method ({first_line(error)}). "
            "Unpack it into a folder, or export it again."
        ) from error


def _members(request: TableRequest, archive: zipfile.ZipFile, limit: int) -> dict[str, zipfile.ZipInfo]:
    files = [
        (m.filename.replace("\\", "/").removeprefix("./"), m) for m in archive.infolist() if not m.is_dir()
    ]
    if any("_delta_log" in name.split("/") for name, _ in files):
        raise request.error(HOLDS_DELTA)
    files = [(name, member) for name, member in files if not is_hidden(name)]
    members = dict(sorted(files, key=lambda file: file[0]))
    size = sum(member.file_size for member in members.values())
    if size > limit:
        cause = f"unpacks to {size >> 20:,} MB, and the limit for it is {limit >> 20:,} MB"
    elif len(members) > MAX_MEMBERS:
        cause = f"holds {len(members):,} files, and the limit is {MAX_MEMBERS:,}"
    elif len(members) < len(files):
        cause = "holds two files of one name"
    elif any(member.flag_bits & 1 for member in members.values()):
        cause = "is protected by a password"
    elif inner := [name for name in members if name.lower().endswith(".zip")]:
        cause = f"holds another zip, {inner[0]}"
    else:
        return members
    raise request.error(f"the zip {cause}. Unpack it into a folder, and give that.")


def _folder(request: TableRequest) -> tuple[fs.FileSystem, str, str | None]:
    """A new folder: its store, its path there, and the engine's name for it, if the engine can reach it."""
    uri = f"{for_engine(request.spark, absolute(request.scratch))}/{request.table.name}-{uuid.uuid4().hex}"
    if reached := reach(uri):
        store, info = reached
        store.create_dir(info.path)
        return store, info.path, uri if engine_can_name(uri) else None
    path = tempfile.mkdtemp(prefix="shelfwise-")
    atexit.register(shutil.rmtree, path, ignore_errors=True)
    return fs.LocalFileSystem(), path, None
