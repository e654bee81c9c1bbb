"""Large text files whose numbers and dates are all spelt plainly, which Arrow parses fastest on one machine.

Each block of lines is matched against one pattern, parsed, and written to the scratch folder as Parquet. Whatever
is unusual sends the whole table to the engine's reader, which knows what to make of it.
"""

import shutil
import uuid
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv
from pyspark.sql.pandas.types import from_arrow_schema

from shelfwise_jobs.runtime.engine.places import for_engine
from shelfwise_jobs.runtime.inputs.reading import identifiers, plain
from shelfwise_jobs.runtime.inputs.reading.conventions import NUMERIC_KINDS, shows_point
from shelfwise_jobs.runtime.inputs.reading.extract import BLANKS, Extract, TableRequest
from shelfwise_jobs.runtime.inputs.reading.layout import Layout
from shelfwise_jobs.runtime.inputs.reading.storage import Location, engine_can_name
from shelfwise_jobs.runtime.paths import absolute, is_remote
from shelfwise_jobs.runtime.tables.contracts import ARROW_TYPES, Kind

BLOCK_BYTES = 2**24
_MOST_THREADS = 8  # each holds a few blocks in memory
_LABELS = pa.dictionary(pa.int32(), pa.string())


class _Unusual(Exception):
    pass


def by_blocks(
    request: TableRequest,
    files: Sequence[Location],
    layout: Layout,
    places: dict[str, int],
    sample: dict[str, list[str]],
) -> Extract | None:
    """These files, each of which starts with its header, or None if they are not plain throughout."""
    table = request.table.expand(places)
    kinds, patterns = {name: table[name].kind for name in places}, plain.patterns(table, sample)
    folder = f"{absolute(request.scratch)}/{table.name}-{uuid.uuid4().hex}"
    if is_remote(folder) or not engine_can_name(folder) or not _is_plain(request, kinds, patterns, sample):
        return None
    parser = _Parser(layout, places, kinds, patterns)
    Path(folder).mkdir(parents=True)
    threads = min(request.threads, _MOST_THREADS)
    try:
        with ThreadPoolExecutor(threads) as pool:
            under_way: deque[Future[None]] = deque()
            for number, block in enumerate(_blocks(request, files)):
                under_way.append(pool.submit(parser.copy, block, f"{folder}/{number:06}.parquet"))
                if len(under_way) > threads:
                    under_way.popleft().result()
            for each in under_way:
                each.result()
    except (_Unusual, pa.ArrowInvalid):
        shutil.rmtree(folder)
        return None
    schema = from_arrow_schema(pa.schema([(name, ARROW_TYPES[kind]) for name, kind in kinds.items()]))
    frame = request.spark.read.schema(schema).parquet(for_engine(request.spark, folder))
    return Extract(frame, {field.name: field.dataType for field in schema}, sample, ready=frozenset(places))


def _is_plain(
    request: TableRequest, kinds: dict[str, Kind], patterns: dict[str, str], sample: dict[str, list[str]]
) -> bool:
    """Whether the sample leaves no doubt of how to read each value. 1.500 may be a thousand and a half."""
    if any(kind != "text" and name not in patterns for name, kind in kinds.items()):
        return False
    fractions = [n for n, kind in kinds.items() if kind in NUMERIC_KINDS and patterns[n] != plain.WHOLE]
    if not fractions or request.source.decimal:
        return not fractions or request.source.decimal == "."
    return any(shows_point(sample[name]) for name in fractions)


def _blocks(request: TableRequest, files: Sequence[Location]) -> Iterator[bytes]:
    """Whole lines, without the headers. Small files share a block."""
    held: list[bytes] = []
    size = 0
    for file in files:
        with file.open(request.spark) as stream:
            if b"\r" in stream.readline(BLOCK_BYTES).removesuffix(b"\r\n"):
                raise _Unusual
            while lines := stream.read(BLOCK_BYTES - size):
                rest = b"" if lines.endswith(b"\n") else stream.readline(BLOCK_BYTES)
                if len(rest) == BLOCK_BYTES:
                    raise _Unusual
                held += [lines, rest] if (rest or lines).endswith(b"\n") else [lines, rest, b"\n"]
                if (size := size + len(lines)) == BLOCK_BYTES:
                    yield b"".join(held)
                    held, size = [], 0
    if held:
        yield b"".join(held)


@dataclass(frozen=True)
class _Parser:
    layout: Layout
    places: dict[str, int]
    kinds: dict[str, Kind]
    patterns: dict[str, str]

    def copy(self, block: bytes, path: str) -> None:
        ends = pa.array([0, len(block)], pa.int64()).buffers()[1]
        whole = pa.Array.from_buffers(pa.large_binary(), 1, [None, ends, pa.py_buffer(block)])
        whole.cast(pa.large_string())  # raises unless it is UTF-8
        if not pc.match_substring_regex(whole, self._lines())[0].as_py():
            raise _Unusual
        rows = self._parsed(block)
        if pc.any(reduce(pc.and_, (column.is_null() for column in rows.columns))).as_py():
            raise _Unusual
        pq.write_table(rows, path, store_schema=False)

    def _lines(self) -> str:
        mark = f"\\x{ord(self.layout.separator):02x}"
        inside, outside = r'[^"\r\n\x00]', rf"[^{mark}\r\n\x00]"
        any_field = rf'(?:"{inside}*(?:""{inside}*)*"| *(?:[^" {mark}\r\n\x00]{outside}*)?)'
        spelt = {self.places[name]: f'(?:{form}|"{form}"|)' for name, form in self.patterns.items()}
        fields = mark.join(spelt.get(at, any_field) for at in range(self.layout.named))
        return rf"\A(?:(?:{fields}{mark * (len(self.layout.header) - self.layout.named)})?\r?\n)*\z"

    def _parsed(self, block: bytes) -> pa.Table:
        read_as = ARROW_TYPES | {"text": _LABELS, "timestamp": pa.timestamp("us")}
        types = {str(self.places[name]): read_as[kind] for name, kind in self.kinds.items()}
        names = list(map(str, range(len(self.layout.header))))
        rows = csv.read_csv(
            pa.BufferReader(block),
            csv.ReadOptions(use_threads=False, block_size=len(block) + 1, column_names=names),
            csv.ParseOptions(delimiter=self.layout.separator),
            csv.ConvertOptions(
                column_types=types, include_columns=list(types), null_values=[""], strings_can_be_null=True
            ),
        )
        return pa.table(
            {
                name: _tidied(values.combine_chunks()) if kind == "text" else values.cast(ARROW_TYPES[kind])
                for (name, kind), values in zip(self.kinds.items(), rows.columns, strict=True)
            }
        )


def _tidied(texts: pa.DictionaryArray) -> pa.Array:
    """Trimmed, with plain spaces, and null where empty."""
    if pc.any(pc.match_substring_regex(texts.dictionary, identifiers.MANGLED)).as_py():
        raise _Unusual
    tidy = pc.replace_substring(pc.utf8_trim(texts.dictionary, BLANKS), "\u00a0", " ")
    if tidy.equals(texts.dictionary):
        return texts
    return pc.if_else(pc.equal(tidy, ""), None, tidy).take(texts.indices)
