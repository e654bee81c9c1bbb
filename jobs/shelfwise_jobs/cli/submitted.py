"""Keeping logs off stdout under spark-submit, which merges a Python program's two streams into its own stdout."""

import io
import os
import sys
from typing import Any, TextIO


class _JavaStderr(io.TextIOBase):
    def __init__(self, stream: Any, fallback: TextIO) -> None:
        self._stream, self._fallback = stream, fallback

    def write(self, text: str) -> int:
        data = text.encode(errors="replace")
        try:
            self._stream.write(data, 0, len(data))
        except Exception:  # the JVM has gone
            self._fallback.write(text)
        return len(text)

    def fileno(self) -> int:
        return self._fallback.fileno()


def restore_stderr() -> None:
    """Send `sys.stderr` to the stderr of spark-submit's own process, if that is what started this one."""
    if "PYSPARK_GATEWAY_PORT" not in os.environ or "DATABRICKS_RUNTIME_VERSION" in os.environ:
        return
    if os.path.sameopenfile(1, 2):
        from pyspark.java_gateway import launch_gateway

        sys.stderr = _JavaStderr(launch_gateway().jvm.java.lang.System.err, sys.stderr)
