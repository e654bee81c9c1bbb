import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public retail data; the test is skipped where it is absent."""
    folder = Path(os.environ.get("SHELFWISE_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no public data at {folder}; set SHELFWISE_DATA")
    return folder


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """In a parallel run one process takes all of Spark, with those tests' embedded turns, which they compare with.

    The review app's tests stay together too, as they share a browser and its warehouses.
    """

    def name(item):
        return item.nodeid.partition("[")[0]

    on_spark = {name(i) for i in items if i.get_closest_marker("spark") and "embedded" not in i.fixturenames}
    for item in items:
        own = "review" if item.path.parent.name == "review" else f"{item.path.parent.name}-{item.path.stem}"
        item.add_marker(pytest.mark.xdist_group("spark" if name(item) in on_spark else own))
