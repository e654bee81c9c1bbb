"""The engine that a run computes on: its session, its jars, scratch space and helpers for DataFrames."""

import pyspark

from shelfwise_jobs.runtime.engine.sessions import open_engine
from shelfwise_jobs.runtime.versions import refuse_old_spark

__all__ = ["open_engine"]

refuse_old_spark(pyspark.__version__)  # before a later import fails on a name that the old release lacks
