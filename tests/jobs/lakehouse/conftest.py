from secrets import token_hex

import pytest

from deploy import s3_server


@pytest.fixture(scope="session")
def s3():
    with s3_server.serving() as server:
        yield server


@pytest.fixture
def bucket(s3, monkeypatch):
    """A folder of the test's own on the loopback S3 server."""
    for name, value in s3.variables.items():
        monkeypatch.setenv(name, value)
    return f"s3://{s3_server.BUCKET}/{token_hex(4)}"


@pytest.fixture
def schema(real_spark):
    real_spark.sql(f"CREATE SCHEMA {(name := f'pricing_{token_hex(4)}')}")
    yield name
    real_spark.sql(f"DROP SCHEMA {name} CASCADE")
