import os

import pytest

from shelfwise_jobs.runtime.config.settings import SMALL_DATA, EngineSettings
from shelfwise_jobs.runtime.engine.jars import SparkUnavailable
from shelfwise_jobs.runtime.engine.sessions import open_engine


@pytest.fixture(scope="session", params=["embedded", pytest.param("spark", marks=pytest.mark.spark)])
def engine(request):
    """One session of each engine, shared by all tests. In CI a missing engine is a failure."""
    try:
        with open_engine(EngineSettings(kind=request.param, tasks=2, spark=SMALL_DATA)) as running:
            yield running
    except SparkUnavailable as reason:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(reason))


@pytest.fixture(scope="session")
def spark(engine):
    return engine.spark


@pytest.fixture
def embedded(engine):
    """The session, for tests of logic that the engine has no part in, which need not wait for Spark too."""
    return engine.spark


@pytest.fixture
def real_spark(engine):
    """The session, for tests of what only Spark has, such as a catalog or Hadoop's file systems."""
    return engine.spark


def pytest_collection_modifyitems(items):
    def repeats(item):
        only = [
            kind
            for name, kind in (("embedded", "embedded"), ("real_spark", "spark"))
            if name in item.fixturenames
        ]
        return bool(only) and item.callspec.params["engine"] not in only

    items[:] = [item for item in items if not repeats(item)]
