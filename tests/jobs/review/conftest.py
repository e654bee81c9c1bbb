import shutil

import pytest

import shelfwise_jobs
from shelfwise.launch.market import simulate_market


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    return tmp_path_factory.mktemp("review") / "warehouse"


@pytest.fixture
def warehouse(embedded, original, tmp_path):
    """A test's own copy of one department's launch prices, which are computed once."""
    if not original.exists():
        retailer = simulate_market()
        only = {"department": retailer.tables["styles"]["department"].iloc[0]}
        shelfwise_jobs.run(
            "launch", retailer.tables, warehouse=original, as_of=retailer.as_of, only=only, spark=embedded
        )
    return shutil.copytree(original, tmp_path / "warehouse")
