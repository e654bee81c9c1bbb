"""Places on this machine or in an object store: their names and their plain files."""

import os
import re
import shutil
from datetime import timedelta
from pathlib import Path
from typing import Any
from urllib.request import url2pathname

from pyarrow import fs

from shelfwise.errors import InputError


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


def is_object_store(place: str) -> bool:
    return re.match(r"(s3a?|gs|az|adl|azure|abfss?|https):", place) is not None


def object_store(folder: str) -> Any:
    """A client that takes the same addresses and variables as `deltalake`."""
    from obstore.store import from_url

    return from_url(folder, retry_config={"max_retries": 6, "retry_timeout": timedelta(seconds=10)})


def write_text(place: str, text: str) -> None:
    system, path = open_store(place)
    system.create_dir(path.rpartition("/")[0])
    with system.open_output_stream(path) as stream:
        stream.write(text.encode())


def read_text(place: str) -> str:
    system, path = open_store(place)
    with system.open_input_stream(path) as stream:
        return bytes(stream.read()).decode()


def names(folder: str) -> list[str]:
    if not is_remote(folder):
        return sorted(os.listdir(folder)) if os.path.isdir(folder) else []
    if is_object_store(folder):
        try:
            found = object_store(folder).list_with_delimiter()
        except Exception as error:
            if "NoSuchBucket" in str(error):
                raise InputError(
                    f"{folder.rpartition('/')[0]}: there is no such bucket. Check the path."
                ) from error
            raise OSError(f"{folder} cannot be listed: {str(error).strip().splitlines()[0]}") from error
        return sorted(
            [*found["common_prefixes"], *(each["path"] for each in found["objects"] if each["path"])]
        )
    system, path = open_store(folder)
    return sorted(
        entry.base_name for entry in system.get_file_info(fs.FileSelector(path, allow_not_found=True))
    )


def upload(file: Path, place: str) -> None:
    system, path = open_store(place)
    with file.open("rb") as source, system.open_output_stream(path, compression=None) as target:
        shutil.copyfileobj(source, target)


def remove_file(place: str) -> None:
    system, path = open_store(place)
    if system.get_file_info(path).is_file:
        system.delete_file(path)


def remove_folder(place: str) -> None:
    system, path = open_store(place)
    if system.get_file_info(path).type != fs.FileType.NotFound:
        system.delete_dir(path)


def open_store(place: str) -> tuple[fs.FileSystem, str]:
    """The file system that holds a place, and its path there."""
    if not is_remote(place):
        return fs.LocalFileSystem(), place
    if found := re.match(r"s3[an]?://([^?@]+)$", place):
        endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
        region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
        if endpoint:  # left alone, PyArrow asks Amazon for the bucket's region
            return fs.S3FileSystem(endpoint_override=endpoint, region=region or "us-east-1"), found[1]
    system, path = fs.FileSystem.from_uri(re.sub(r"^s3[an]:", "s3:", place))
    return system, path


def table_path(root: str, job: str | None, table: str, scenario: str | None = None) -> str:
    return "/".join(filter(None, [root, scenario and f"scenarios/{scenario}", job, table]))


def alternatives(pattern: str) -> list[str]:
    """The patterns that one with braces stands for: `{a,b}.csv` is `a.csv` and `b.csv`."""
    if (choice := re.fullmatch(r"(.*)\{([^{}]*)\}(.*)", pattern)) is None:
        return [pattern]
    return [each for option in choice[2].split(",") for each in alternatives(choice[1] + option + choice[3])]
