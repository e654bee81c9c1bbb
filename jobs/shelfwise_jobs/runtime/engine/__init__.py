"""The engine that a run computes on: its session, its jars, scratch space and helpers for DataFrames."""

from shelfwise_jobs.runtime.engine.sessions import open_engine

__all__ = ["open_engine"]
