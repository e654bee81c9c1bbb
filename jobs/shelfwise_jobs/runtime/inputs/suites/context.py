"""A Great Expectations context that lives in memory, shows no progress bars and sends no analytics."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any

import great_expectations as gx
from great_expectations.data_context.data_context.context_factory import project_manager
from great_expectations.data_context.types.base import (
    DataContextConfig,
    InMemoryStoreBackendDefaults,
    ProgressBarsConfig,
)
from great_expectations.exceptions import DataContextRequiredError

_ONE_AT_A_TIME = RLock()


@contextmanager
def private_context() -> Iterator[Any]:
    """The library has one current context for the whole process, so a notebook's own is put back afterwards."""
    config = DataContextConfig(
        store_backend_defaults=InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        progress_bars=ProgressBarsConfig(globally=False),
        analytics_enabled=False,
    )
    with _ONE_AT_A_TIME:
        try:
            before = project_manager._project  # early releases have no public way to ask
        except DataContextRequiredError:
            before = None
        try:
            yield gx.get_context(project_config=config, mode="ephemeral")
        finally:
            project_manager.set_project(before)
