"""The app's HTTP server."""

import ctypes
import platform
import threading
from contextlib import suppress
from typing import Any

import pyarrow as pa
from flask import Flask
from waitress.channel import HTTPChannel
from waitress.parser import HTTPRequestParser
from waitress.server import BaseWSGIServer, create_server

from shelfwise.errors import InputError
from shelfwise_jobs.registry import JOBS, find_job

_MMAP_THRESHOLD = -3  # glibc's name for the size from which a block goes back to the system when freed


def listen(app: Flask, host: str, port: int) -> Any:
    """A server that is bound, and serves once it is `run`."""
    sockets: dict[int, Any] = {}
    try:
        server = create_server(
            app,
            map=sockets,
            host="127.0.0.1" if host == "localhost" else host,
            port=port,
            threads=6,
            max_request_body_size=app.config["MAX_CONTENT_LENGTH"],  # refused from its header, unread
            ident="Shelfwise",
            clear_untrusted_proxy_headers=False,  # they can only make the cookie stricter
        )
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot listen on {host}:{port} ({error}). Choose another --host or --port."
        ) from error
    if underscored := [name for name in app.config["PROXY_HEADERS"] if "_" in name]:
        for listener in sockets.values():
            if isinstance(listener, BaseWSGIServer):
                listener.channel_class = _reading(underscored)
    return server


def warm_up(app: Flask) -> None:
    """Prepare this process to serve for long: read the latest decisions now, and give freed memory back."""
    pa.set_memory_pool(pa.system_memory_pool())
    if (
        platform.libc_ver()[0] == "glibc"
    ):  # which would keep each thread's largest arrays for the next request
        ctypes.CDLL(None).mallopt(_MMAP_THRESHOLD, 2**18)

    def read() -> None:
        with suppress(Exception):  # the first page will say what is wrong
            for job in JOBS:
                find_job(job)
            app.config["STORE"].overview()

    threading.Thread(target=read, daemon=True).start()


def _reading(names: list[str]) -> type[HTTPChannel]:
    """A channel that lets these headers in, although they have underscores.

    WSGI cannot tell `X_User` from `X-User`, so the server drops the first. A proxy that sets the first may pass on
    a browser's own copy of the second, so here it is the second that is dropped.
    """
    exact = {name.lower().encode() for name in names}
    alike = {name.replace(b"_", b"-") for name in exact}

    class Parser(HTTPRequestParser):
        def parse_header(self, header_plus: bytes) -> None:
            request, *lines = header_plus.split(b"\r\n")
            kept, dropping = [request], False
            for line in lines:
                if line[:1] not in (b" ", b"\t"):  # which would continue the header before
                    name, colon, value = line.partition(b":")
                    dropping = name.lower() in alike
                    if name.lower() in exact:
                        line = name.replace(b"_", b"-") + colon + value
                if not dropping:
                    kept.append(line)
            super().parse_header(b"\r\n".join(kept))

    class Channel(HTTPChannel):
        parser_class = Parser

    return Channel
