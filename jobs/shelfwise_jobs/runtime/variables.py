"""Environment variables that an engine or a worker reads as it starts."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
CONNECT_MODE = "SPARK_CONNECT_MODE_ENABLED"  # what pyspark.sql.functions reads to pick its implementation


@contextmanager
def environment(variables: Mapping[str, str | None]) -> Iterator[None]:
    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in variables}
    apply(variables)
    try:
        yield
    finally:
        apply(before)


def under_platform() -> bool:
    """Whether spark-submit or Databricks started this process."""
    return "PYSPARK_GATEWAY_PORT" in os.environ or "DATABRICKS_RUNTIME_VERSION" in os.environ
