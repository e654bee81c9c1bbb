"""Which character encoding a text file has."""

import codecs
import re

from shelfwise_jobs.runtime.inputs.reading.extract import TableRequest

WESTERN = "cp1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What other encodings look like as cp1252: whole words of accents (Cyrillic, Greek, Asian scripts),
# symbols or capitals within words (Central European, DOS, Mac), and UTF-8 rows among the others.
_GARBLED = re.compile(
    r"[^\x00-\x7f\xa0]{4}|[A-Za-z][‚ƒ„†‡ˆ‰‹›˜¡¢£¤¥¦§¨¬¯±³¸¹¼¾¿÷][a-z]|[a-z][ŠŽŸ]|[ÃÂ][^\x00-\x7f\xc0-\xff]"
)


def declared(request: TableRequest, head: bytes) -> str | None:
    """The encoding that the file marks or the user set. None leaves UTF-8 or a Windows code page."""
    if name := marked(head):
        return name
    if request.source.encoding:
        try:
            "".encode(request.source.encoding)
        except LookupError:
            raise request.error(
                f'{request.setting("encoding")} is "{request.source.encoding}", which is not an encoding. '
                "Use a name such as utf-8, cp1252 or shift_jis."
            ) from None
        return codecs.lookup(request.source.encoding).name.removesuffix("-sig")
    return wide(head)


def marked(head: bytes) -> str | None:
    """The encoding that a byte-order mark names."""
    return next((name for mark, name in _MARKS if head.startswith(mark)), None)


def wide(head: bytes) -> str | None:
    """UTF-16 with no mark, known by its zero bytes."""
    start = head[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def check_western(request: TableRequest, line: str, number: int) -> None:
    """A file does not say which code page it has, so refuse text that makes no sense in the assumed one."""
    if odd := _GARBLED.search(line):
        around = line[max(odd.start() - 10, 0) : odd.end() + 10].strip()
        raise request.error(
            f'the file is not UTF-8, and line {number} makes no sense in Windows-1252 ("{around}"). '
            f"Set {request.setting('encoding')} (such as cp1250, cp1251, cp1252 or shift_jis), "
            "or save the file as UTF-8."
        )
