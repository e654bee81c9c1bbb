"""Places on this machine or in an object store: their names, their plain files, and the warehouse's lock."""

import os
import re
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from urllib.request import url2pathname

from filelock import FileLock
from pyarrow import fs


def absolute(place: str | Path) -> str:
    """An absolute path, or a URI as it came. A link keeps its own name, which may say what kind of file it is."""
    text = _spelt_out(place)
    return text if is_remote(text) else os.path.abspath(text)


def location(place: str | Path) -> str:
    """As `absolute`, with links followed, so that one warehouse has one name."""
    text = _spelt_out(place)
    return text if is_remote(text) else Path(text).resolve().as_posix()


def _spelt_out(place: str | Path) -> str:
    text = str(place)
    if text.startswith("file:"):
        text = url2pathname(re.sub(r"^file:(//[^/]*)?", "", text))
    return text.rstrip("/") if is_remote(text) else os.path.expanduser(text)


def is_remote(place: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", place) is not None


def warehouse_lock(root: str) -> AbstractContextManager[object]:
    """Makes one machine's writers take turns. A killed process's lock goes with it; an object store has none."""
    return nullcontext() if is_remote(root) else FileLock(Path(root, ".lock"), is_singleton=True)


def write_text(place: str, text: str) -> None:
    system, path = _open(place)
    system.create_dir(path.rpartition("/")[0])
    with system.open_output_stream(path) as stream:
        stream.write(text.encode())


def read_text(place: str) -> str:
    system, path = _open(place)
    with system.open_input_stream(path) as stream:
        return bytes(stream.read()).decode()


def folders(place: str) -> list[str]:
    system, path = _open(place)
    entries = system.get_file_info(fs.FileSelector(path, allow_not_found=True))
    return sorted(entry.base_name for entry in entries if entry.type == fs.FileType.Directory)


def remove_file(place: str) -> None:
    system, path = _open(place)
    if system.get_file_info(path).is_file:
        system.delete_file(path)


def remove_folder(place: str) -> None:
    system, path = _open(place)
    if system.get_file_info(path).type != fs.FileType.NotFound:
        system.delete_dir(path)


def _open(place: str) -> tuple[fs.FileSystem, str]:
    if not is_remote(place):
        return fs.LocalFileSystem(), place
    system, path = fs.FileSystem.from_uri(re.sub(r"^s3[an]:", "s3:", place))
    return system, path


def table_path(root: str, job: str | None, table: str, scenario: str | None = None) -> str:
    return "/".join(filter(None, [root, scenario and f"scenarios/{scenario}", job, table]))
