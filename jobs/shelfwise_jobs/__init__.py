"""The plumbing of Shelfwise: engines, tables, jobs and the command line.

The functions in `__all__` are public. The modules below them are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from shelfwise_jobs.api import backtest, experiment, outcomes, run, validate

__all__ = ["backtest", "experiment", "outcomes", "run", "validate"]


def __getattr__(name: str) -> Any:
    if name in __all__:  # late, so that `shelfwise --help` does not wait for PySpark
        return getattr(import_module("shelfwise_jobs.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
