"""Plain files beside the tables, on this machine or in an object store."""

import re
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

from pyarrow import fs


def location(place: str | Path) -> str:
    """An absolute path, or a URI as it came."""
    text = str(place)
    if text.startswith("file:"):
        text = url2pathname(urlparse(text).path)
    return text.rstrip("/") if is_remote(text) else Path(text).expanduser().resolve().as_posix()


def is_remote(place: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", place) is not None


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
