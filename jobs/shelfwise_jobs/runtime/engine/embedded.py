"""Starting the embedded engine, Sail, inside this process."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.variables import CONNECT_MODE, environment


@contextmanager
def embedded(cores: int) -> Iterator[SparkSession]:
    variables = {
        "RUST_LOG": os.environ.get("RUST_LOG", "off"),
        "GRPC_VERBOSITY": "NONE",
        "SAIL_EXECUTION__DEFAULT_PARALLELISM": str(cores),
        "SAIL_SPARK__SESSION_TIMEOUT_SECS": "604800",  # a long fit sends no requests meanwhile
        "no_grpc_proxy": "127.0.0.1",
        CONNECT_MODE: "1",
    }
    if find_spec("pysail") is None:
        raise InputError("This installation has no embedded engine. Run on Spark, or `pip install pysail`.")
    with environment(variables):
        from pysail.spark import SparkConnectServer
        from pyspark.sql.connect.client.retries import DefaultPolicy
        from pyspark.sql.connect.session import SparkSession as ConnectSession

        server = SparkConnectServer("127.0.0.1", 0)
        server.start(background=True)
        address = server.listening_address
        assert address is not None
        spark = ConnectSession.builder.remote(f"sc://127.0.0.1:{address[1]}").create()
        # The server stops at Ctrl-C, and by default the client would try to reach it for ten minutes.
        spark.client.set_retry_policies([DefaultPolicy(max_retries=2)])
        spark.conf.set("shelfwise.embedded", "true")
        spark.conf.set("spark.python.sql.dataFrameDebugging.enabled", "false")  # it slows every call
        try:
            yield spark  # type: ignore[misc]
        finally:
            with suppress(PySparkException):
                spark.stop()
            server.stop()
