"""The tables in which a run records the quality of its data."""

from functools import reduce
from typing import Any

import pandas as pd

from shelfwise_jobs.runtime.engine.frames import empty, to_engine
from shelfwise_jobs.runtime.inputs.intake import Intake
from shelfwise_jobs.runtime.inputs.validation import CheckedTable
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.system import QUARANTINE, SET_ASIDE, VALIDATION


def quality_tables(run: Run[Any], intake: Intake, outputs: list[CheckedTable]) -> Frames:
    assert intake.screened is not None
    results = pd.concat([intake.results, *(checked.results for checked in outputs)], ignore_index=True)
    rejected = [checked.quarantined() for checked in intake.tables if checked.bad_rows]
    return {
        VALIDATION.name: to_engine(run.spark, results, VALIDATION),
        QUARANTINE.name: reduce(lambda a, b: a.unionByName(b), rejected, empty(run.spark, QUARANTINE)),
        SET_ASIDE.name: intake.screened.set_aside,
    }
