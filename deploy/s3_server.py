"""An S3-compatible server on loopback (moto's), and the settings that keep every client on it."""

import logging
import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from urllib.request import ProxyHandler, Request, build_opener

from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import make_server

BUCKET, _KEY, _REGION = "retail", "testing", "us-east-1"


@dataclass(frozen=True)
class S3:
    endpoint: str

    @property
    def variables(self) -> dict[str, str]:
        """For `deltalake`, PyArrow, the lease and the embedded engine."""
        return {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ENDPOINT_URL_S3": self.endpoint,
            "AWS_ALLOW_HTTP": "true",
            "AWS_REGION": _REGION,
            "AWS_ACCESS_KEY_ID": _KEY,
            "AWS_SECRET_ACCESS_KEY": _KEY,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }

    @property
    def spark(self) -> dict[str, str]:
        """For Hadoop's connector, which is given one source of credentials and so asks no other."""
        options = {
            "endpoint": self.endpoint,
            "endpoint.region": _REGION,
            "path.style.access": "true",
            "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
            "access.key": _KEY,
            "secret.key": _KEY,
        }
        return {f"spark.hadoop.fs.s3a.{name}": value for name, value in options.items()}


@contextmanager
def serving() -> Iterator[S3]:
    """A server with one empty bucket, `BUCKET`."""
    moto, turn = create_backend_app("s3"), threading.Lock()

    def atomic(environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        with turn:  # S3 checks a condition and writes in one step, and moto in two
            return list(moto(environ, start_response))

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, atomic, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    try:
        s3 = S3(f"http://127.0.0.1:{server.server_port}")
        build_opener(ProxyHandler({})).open(Request(f"{s3.endpoint}/{BUCKET}", method="PUT")).close()
        yield s3
    finally:
        server.shutdown()
