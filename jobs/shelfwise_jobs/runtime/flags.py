"""After the optimiser: flagging the decisions that a person must look at. A flagged one is never auto-approved."""

from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.inputs.screening.findings import written
from shelfwise_jobs.runtime.job import Frames, Job
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Column

FLAG = Column("flag", "text", "Why a person must check this decision; empty for most.", blanks=True)
_CHANCE_UNITS = 10  # small numbers vary by large ratios


def flag_decisions(run: Run[Any], job: Job, frames: Frames) -> Frames:
    """The optimise stage's tables, with the headline table's `flag`."""
    if job.screening is None:
        return frames
    decisions = frames[job.headline.name]
    columns, flags = decisions.columns, [F.lit(None).cast("string")]
    if run.doubts is not None:
        decisions = decisions.join(run.doubts, run.doubts.columns[:-1], how="left")
        flags.append(F.col("doubt"))
        if tuple(run.doubts.columns[:-1]) == job.optimize.keys:
            frames = frames | {"status": _with_undecided(run, run.doubts, frames["status"])}
    if job.screening.objection is not None:
        flags.append(job.screening.objection())
    if (limit := run.settings.screening.max_forecast_ratio) is not None:
        decisions = job.screening.precedents(run, decisions)
        forecast, precedent = F.col("forecast"), F.when(F.col("precedent") > 0, F.col("precedent"))
        text = F.concat(
            *(F.lit("The forecast of "), written(F.round(forecast)), F.lit(" units is ")),
            *(written(F.round(forecast / precedent, 1)), F.lit(f" times {job.screening.precedent}.")),
        )
        flags.append(F.when(forecast > limit * precedent + _CHANCE_UNITS, text))
    flagged = run.keep(decisions.select(*columns, F.coalesce(*flags).alias("flag")))
    if count := flagged.where("flag IS NOT NULL").count():
        run.warn(f"{count:,} decisions are flagged for a person to check. The column flag says why.")
    return frames | {job.headline.name: flagged}


def _with_undecided(run: Run[Any], doubts: DataFrame, status: DataFrame) -> DataFrame:
    """A partition whose only rows were set aside never reached the optimiser, and must still be reported."""
    keys = doubts.columns[:-1]
    lost = run.scope.apply(doubts).join(status, keys, how="left_anti").withColumnRenamed("doubt", "reason")
    filled = {"status": F.lit("held"), "gap": F.lit(None).cast("double"), "seconds": F.lit(0.0)}
    return status.unionByName(lost.withColumns(filled))
