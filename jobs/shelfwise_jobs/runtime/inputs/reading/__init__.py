"""The one way in: a retailer's file, table or DataFrame becomes a typed frame that follows its contract."""

from shelfwise_jobs.runtime.inputs.reading.convert import RAW
from shelfwise_jobs.runtime.inputs.reading.extract import Line
from shelfwise_jobs.runtime.inputs.reading.load import Loaded, read_table

__all__ = ["RAW", "Line", "Loaded", "read_table"]
