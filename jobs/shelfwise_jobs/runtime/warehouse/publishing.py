"""Committing a run's tables so that a reader sees the old decisions or the new, and loading stored models."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.scope import Scope
from shelfwise_jobs.runtime.engine.frames import conform, empty
from shelfwise_jobs.runtime.engine.threads import side_by_side
from shelfwise_jobs.runtime.engine.unicode import composed
from shelfwise_jobs.runtime.job import Frames, Stage
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.system import FIT_STATUS, GAIN_TOTALS, SAVED_INPUTS
from shelfwise_jobs.runtime.warehouse.storage import Rows, Warehouse


def stamped(run: Run[Any], rows: DataFrame) -> DataFrame:
    return rows.withColumns({"run_id": F.lit(run.run_id), "as_of": F.lit(run.as_of.isoformat()).cast("date")})


def publish(
    run: Run[Any],
    warehouse: Warehouse,
    tables: Mapping[str, DataFrame],
    scope: Scope,
    rerun: bool,
    switch: AbstractContextManager[object] | None = None,
) -> None:
    """Replace this date and scope in each table. The last table is the headline, and its commit the switch.

    Delta commits one table at a time. So the other tables first gain the new rows beside the old, and lose
    the old only after the switch: at every moment, the headline's `run_id` finds its own rows in them.
    The headline is committed inside the context `switch`.
    """
    *supporting, headline = tables

    def scope_of(name: str) -> Scope:
        return Scope() if name == GAIN_TOTALS else scope.on(tables[name].columns)

    def rows_of(name: str) -> DataFrame:
        return stamped(run, scope_of(name).apply(tables[name]))

    def replace(name: str, rows: Rows) -> None:
        where = f"as_of = DATE'{run.as_of}'"
        if own := scope_of(name):
            where, rows = f"{where} AND {own.sql()}", rows_of(name)  # only an engine knows a scope's SQL
        warehouse.replace(run.job, name, rows, where)

    def append(name: str) -> tuple[str, Rows]:
        warehouse.append(run.job, name, rows := warehouse.sized(rows_of(name)))
        return name, rows

    appended = side_by_side(run.engine, append, supporting)
    with switch or nullcontext():
        replace(headline, warehouse.sized(rows_of(headline)) if headline == FIT_STATUS else rows_of(headline))
    if rerun:
        side_by_side(run.engine, lambda table: replace(*table), appended)


def save_inputs(run: Run[Any], warehouse: Warehouse, saved: DataFrame) -> None:
    """Keep the partitions' inputs for what-ifs. A scenario cannot be reviewed, so it keeps none."""
    if not warehouse.scenario:
        # An input that several tasks share arrives once from each of them.
        distinct = saved.groupBy("input", "part").agg(F.first("data").alias("data"))
        warehouse.append(run.job, SAVED_INPUTS.name, stamped(run, distinct))


def stored_models(run: Run[Any], warehouse: Warehouse, fit: Stage) -> Frames:
    """Each partition's latest complete fit on or before the as-of date: a scenario's own, else the published."""
    keys = list(fit.keys)
    for source in dict.fromkeys([warehouse.scenario, None]):
        store = warehouse if source else warehouse.published()
        if (fits := store.read(run.job, FIT_STATUS)) is None:
            continue
        fits = (fits if fit.shared else run.scope.on(keys).apply(fits)).where(F.col("as_of") <= run.as_of)
        latest = fits.groupBy(*keys).agg(F.max("as_of").alias("as_of"))
        status = run.keep(fits.join(latest, [*keys, "as_of"], how="inner"))
        dates = sorted(row.as_of for row in status.select("as_of").distinct().collect())
        if not dates:
            continue
        if dates[0] != run.as_of:
            run.note(f"Using models fitted as of {dates[0]}{' or later' if len(dates) > 1 else ''}.")
        models = {FIT_STATUS: status.drop("run_id", "as_of")}
        for table in fit.tables:
            if (rows := store.read(run.job, table.name)) is None:
                if not table.optional:
                    raise InputError(
                        f"{store.address(run.job, table.name)} is missing. Run --stage fit again."
                    )
                rows = stamped(run, empty(run.spark, table))
            # A model of an earlier format lacks the later columns.
            rows = rows.select(
                "*", *(F.lit(None).alias(name) for name in table.names if name not in rows.columns)
            )
            current = rows.where(F.col("as_of").isin(dates)).join(
                status, [*(key for key in keys if key in table.names), "run_id"], how="left_semi"
            )
            models[table.name] = run.keep(conform(current, table))
        # An earlier release stored keys as they came, and the inputs have now been normalised.
        return {name: run.keep(composed(rows)) for name, rows in models.items()} if run.composed else models
    raise InputError(
        f"{warehouse.tables} holds no {run.job} model fitted on or before {run.as_of}. "
        "Run --stage fit first, or leave out --stage."
    )
