"""A released import path, which deployment scripts use. The code is in `config/settings.py`."""

from shelfwise_jobs.runtime.config.settings import SMALL_DATA, EngineSettings

__all__ = ["SMALL_DATA", "EngineSettings"]
