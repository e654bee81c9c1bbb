"""The tables in which a run records the quality of its data."""

from functools import reduce
from typing import Any

import pandas as pd

from shelfwise_jobs.runtime.engine.frames import empty, to_engine
from shelfwise_jobs.runtime.inputs.validation import CheckedTable
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.system import QUARANTINE, VALIDATION


def quality_tables(run: Run[Any], validated: list[CheckedTable]) -> Frames:
    results = pd.concat([checked.results for checked in validated], ignore_index=True)
    rejected = [checked.quarantined() for checked in validated if checked.bad_rows]
    return {
        VALIDATION.name: to_engine(run.spark, results, VALIDATION),
        QUARANTINE.name: reduce(lambda a, b: a.unionByName(b), rejected, empty(run.spark, QUARANTINE)),
    }
