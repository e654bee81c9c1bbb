"""A released import path, which the Dockerfile and deployment scripts use. The code is in `engine/jars.py`."""

from shelfwise_jobs.runtime.engine.jars import delta_jars

__all__ = ["delta_jars"]
