import os

import pytest

from shelfwise_jobs.runtime.engine import open_engine
from shelfwise_jobs.runtime.jars import SparkUnavailable
from shelfwise_jobs.runtime.settings import EngineSettings


@pytest.fixture(scope="session", params=["embedded", "spark"])
def engine(request):
    """One session of each engine, shared by all tests. In CI a missing engine is a failure."""
    try:
        with open_engine(EngineSettings(kind=request.param)) as running:
            yield running
    except SparkUnavailable as reason:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(reason))


@pytest.fixture(scope="session")
def spark(engine):
    return engine.spark
