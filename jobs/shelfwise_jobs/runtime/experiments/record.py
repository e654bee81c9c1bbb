"""The track record: each run's promised gain beside what a control arm measured, and its adherence."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise.errors import TooLittleEvidence
from shelfwise_jobs.runtime.engine.frames import conform, exact_sum
from shelfwise_jobs.runtime.experiments.periods import share
from shelfwise_jobs.runtime.experiments.segments import by_segment
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import working_table
from shelfwise_jobs.runtime.tables.system import GAIN_RECORD

_KEYS = ["decided_on", "segment", "currency"]
_AMOUNTS = ["promised_treated", "measured_gain", "measured_low", "measured_high"]
_MEASURED = working_table("measured", dict.fromkeys(_KEYS, str) | dict.fromkeys(_AMOUNTS, float))


def gain_record(run: Run[Any], lines: DataFrame, measure: str) -> DataFrame:
    """Rows of GAIN_RECORD, from the lines of `ExperimentSpec.settle` with their `stratum`."""
    if "over_holding" not in lines.columns:
        lines = lines.withColumns({"over_holding": F.col("promised"), "repriced": F.lit(False)})
    lines = by_segment(run.keep(lines)).fillna({"currency": ""})
    lines = lines.withColumn("decided_on", F.col("as_of").cast("string"))
    acted = F.coalesce(F.col("arm") != "control", F.lit(True))
    followed = F.when(acted, F.col("followed").cast("double"))
    promises = lines.groupBy(*_KEYS).agg(
        exact_sum(F.when(acted, F.col("promised")).otherwise(F.col("promised") * 0)).alias("promised_gain"),
        share(exact_sum(followed), F.count(followed)).alias("adherence"),
    )
    clusters = run.keep(
        lines.where("tested AND arm IS NOT NULL AND promised IS NOT NULL AND actual IS NOT NULL")
        .groupBy(*_KEYS, "stratum", "cluster_id", "arm")
        .agg(
            F.count("*").alias("weight"),
            F.max(F.coalesce("repriced", F.lit(False)).cast("bigint")).alias("repriced"),
            *(exact_sum(c).alias(c) for c in ("actual", "baseline", "promised", "over_holding")),
        )
    )
    if clusters.isEmpty():
        record = promises.withColumns(dict.fromkeys(_AMOUNTS, F.lit(None)))
    else:
        measured = by_partition(run, "gains", _KEYS, {"clusters": clusters}, _measure, [_MEASURED])
        record = promises.join(measured[_MEASURED.name], _KEYS, how="left")
    record = record.withColumns({"measure": F.lit(measure), "currency": F.nullif("currency", F.lit(""))})
    return _with_earlier(run, run.keep(conform(record, GAIN_RECORD)))


def with_promise(run: Run[Any], lines: DataFrame, key: Sequence[str]) -> DataFrame:
    """Add `promised`, each line's even share of the gain that was published for its `key` and `as_of`.

    Where none was, as in earlier formats, it is the line's `over_holding`.
    """
    if (gains := run.published("gains")) is None:
        return lines.withColumn("promised", F.col("over_holding"))
    key = [*key, "as_of"]
    lines = lines.withColumn("share", 1 / F.count("*").over(Window.partitionBy(*key)))
    lines = lines.join(gains.select(*key, F.col("gain").cast("double").alias("gain")), key, how="left")
    return lines.withColumn("promised", F.coalesce(F.col("gain") * F.col("share"), "over_holding")).drop(
        "gain", "share"
    )


def _measure(segment: Partition) -> PartitionResult:
    """The impact job's regression, with the forecast of doing nothing as the covariate."""
    from shelfwise.impact.regression import (  # late: SciPy's statistics are slow to import
        comparable,
        regression,
    )

    clusters = comparable(segment["clusters"])
    means = clusters.assign(value=clusters["actual"] / clusters["weight"])
    try:
        effect = regression(means.assign(baseline=means["baseline"] / means["weight"]), ["baseline"])
    except TooLittleEvidence as lack:
        return PartitionResult(status="held", reason=str(lack))
    treated = clusters[clusters["arm"] == "treatment"]
    totals = treated["weight"].sum() * np.array([effect.estimate, effect.low, effect.high])
    # The promise to compare is the one against what the control arm did.
    held = clusters["repriced"][clusters["arm"] == "control"].mean() < 0.5
    amounts = [
        treated["over_holding" if held else "promised"].sum(),
        *np.where(np.isfinite(totals), totals, np.nan),
    ]
    return PartitionResult({_MEASURED.name: pd.DataFrame([amounts], columns=_AMOUNTS)})


def _with_earlier(run: Run[Any], record: DataFrame) -> DataFrame:
    """Keep a run's earlier rows if its sales have left the input, or its experiment is no longer the latest."""
    assert run.warehouse is not None
    if (stored := run.warehouse.read(run.job, GAIN_RECORD.name)) is None:
        return record
    stored = stored.where(F.col("as_of") < run.as_of)
    if (last := stored.agg(F.max("as_of")).collect()[0][0]) is None:
        return record
    earlier = conform(stored.where(F.col("as_of") == last), GAIN_RECORD)

    def runs(rows: DataFrame, condition: str = "true") -> DataFrame:
        return rows.where(condition).select("decided_on").distinct()

    measured = "measured_gain IS NOT NULL"
    only_then = runs(earlier, measured).join(runs(record, measured), "decided_on", how="left_anti")
    record = record.join(only_then, "decided_on", how="left_anti")
    return record.unionByName(earlier.join(runs(record), "decided_on", how="left_anti"))
