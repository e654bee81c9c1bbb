"""The screening step: labels, whole tables, values, dates, then absences. Each sees what the one before left."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial, reduce
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.engine.frames import empty, head, looked_up
from shelfwise_jobs.runtime.inputs.freshness import step_of
from shelfwise_jobs.runtime.inputs.screening import findings, timelines
from shelfwise_jobs.runtime.inputs.screening.absences import (
    sold_by_day,
    stretches,
    within_runs,
    worth_a_search,
    zero_runs,
)
from shelfwise_jobs.runtime.inputs.screening.explanations import (
    could_be_wholesale,
    has_wholesale,
    unexplained,
)
from shelfwise_jobs.runtime.inputs.screening.labels import count_labels, near_misses, strays
from shelfwise_jobs.runtime.inputs.screening.peers import Norms, measure_norms, screens_of
from shelfwise_jobs.runtime.inputs.screening.second_looks import second_look
from shelfwise_jobs.runtime.inputs.screening.today import with_todays_price
from shelfwise_jobs.runtime.inputs.screening.values import outliers
from shelfwise_jobs.runtime.inputs.screening.whole_tables import mismatches, mistakes, monthly_totals
from shelfwise_jobs.runtime.inputs.validation import CheckedTable
from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Table
from shelfwise_jobs.runtime.tables.screens import USUAL, Absence, Screen
from shelfwise_jobs.runtime.tables.system import SET_ASIDE, VALIDATION

_NAMED = 5  # findings of each kind and column that are spelt out
MANY_ROWS = 1_000_000  # from which it pays to narrow the search for absences
_WAY_OUT = "If the data is right as it is, set screening.mode to off."
_FINDINGS = {
    "value": "implausible values",
    "label": "rows with a rare label that nearly matches a common one",
    "absence": "rows of zero sales that cannot be chance",
}


@dataclass
class Screened:
    """What the screen found. The inputs themselves are changed in the run."""

    set_aside: DataFrame  # rows of SET_ASIDE
    results: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=VALIDATION.names))


def screen(run: Run[Any], job: Job, checked: Sequence[CheckedTable]) -> Screened:
    """Screen `run.inputs`, and set `run.doubts`. Raises InputError for a mistake in a whole table."""
    if run.settings.screening.mode == "off":
        return Screened(empty(run.spark, SET_ASIDE))
    # Until the end, the inputs are only the rows that no earlier run has screened.
    run.inputs |= {one.table.name: one.good() for one in checked if run.settled.reuses(one.table.name)}
    tables, given = [one.table for one in checked], dict(run.inputs)
    _refuse([f"{one.table.name}: {text}" for one in checked for text in monthly_totals(one.table, one.days)])
    found = _screen_labels(run, tables)
    if (norms := measure_norms(run, tables)) is not None:
        _refuse([f"{table.name}: {text}" for table in tables for text in mistakes(run, table, norms)])
        found += _screen_values(run, job, tables, norms)
    for one in checked:
        strayed, dated = _screen_dates(run, one)
        found += strayed + _screen_timelines(run, dated) + _screen_absences(run, dated)
    run.unscreened = {name: rows for name, rows in given.items() if rows is not run[name]}
    run.inputs |= {name: run.settled.completed(name, rows) for name, rows in run.inputs.items()}
    if not found:
        return Screened(empty(run.spark, SET_ASIDE))
    set_aside = run.keep(_union(found))
    return Screened(set_aside, _tell(run, set_aside, {one.table.name: one.rows for one in checked}))


def _refuse(complaints: list[str]) -> None:
    if complaints:
        raise InputError("\n".join([*complaints, _WAY_OUT]))


def _union(frames: Sequence[DataFrame]) -> DataFrame:
    return reduce(lambda a, b: a.unionByName(b), frames)


def _screen_labels(run: Run[Any], tables: Sequence[Table]) -> list[DataFrame]:
    """A history's rows are left out where the slip is certain. Elsewhere leaving one out would lose a product."""
    if (labels := count_labels(run, tables)) is None:
        return []
    _refuse(near_misses(run, tables, labels))
    found, slips = [], list(strays(tables, labels))
    for table in tables:
        for column in table.plausibility.labels:
            own = [
                (slip.label, slip.meant, slip.certain and bool(table.observed_on))
                for slip in slips
                if (slip.table, slip.column) == (table.name, column)
            ]
            if not own:
                continue
            known = run.spark.createDataFrame(own, f"{column} string, _meant string, _left_out boolean")
            rows = looked_up(run[table.name], known, [column], outer=True)
            name = findings.row_name(findings.naming_columns(table))
            reason = F.concat(
                F.lit('"'), column, F.lit('" may stand for "'), "_meant", F.lit('" ('), name, F.lit(")")
            )
            action = F.when(F.col("_left_out"), findings.action_of(None)).otherwise(findings.KEPT)
            hits = rows.where("_meant IS NOT NULL")
            found.append(
                findings.entries(hits, table, column, "label", action, reason, F.lit(1), table.names)
            )
            run.inputs[table.name] = findings.changed(rows, table, F.col("_left_out"), None).select(
                *table.names
            )
    return found


def _screen_values(run: Run[Any], job: Job, tables: Sequence[Table], norms: Norms) -> list[DataFrame]:
    screens = [(table, screen) for table in tables for screen in screens_of(run, table)]
    given = {table.name: findings.with_ids(run[table.name]) for table in tables}
    whole = {
        name: findings.with_ids(run.settled.completed(name, run[name])) if run.settled.reuses(name) else rows
        for name, rows in given.items()
    }
    suspects = [
        _suspects(given[table.name], whole[table.name], table, screen, norms) for table, screen in screens
    ]
    # One query says which screens have any, so that clean data costs no more.
    numbered = [rows.select(F.lit(number).alias("screen")) for number, rows in enumerate(suspects)]
    numbers = sorted(row.screen for row in _union(numbered).distinct().collect())
    kept = {number: run.keep(suspects[number]) for number in numbers}
    for number, suspect in kept.items():
        table, screen = screens[number]
        _refuse(list(mismatches(run, suspect, table, screen, norms)))
    complete = replace(
        run, inputs={name: run.settled.completed(name, rows) for name, rows in run.inputs.items()}
    )
    lines = job.screening.lines(complete) if job.screening and numbers else None
    found, doubts, settled = [], [], []
    cleaned: dict[str, DataFrame] = {}
    for number, suspect in kept.items():
        table, screen = screens[number]
        hits = run.keep(_judged(suspect, whole[table.name], table, screen, norms))
        if hits.isEmpty():
            continue
        found.append(
            findings.entries(
                hits, table, screen.column, "value", F.col("_action"), F.col("_reason"), F.lit(1), table.names
            )
        )
        if screen.instead != {}:
            cleaned[table.name] = _without(cleaned.get(table.name, given[table.name]), hits, table, screen)
        if screen.holds and lines is not None:
            doubt = F.concat(
                F.lit(f"In {table.name}, {screen.column} is in doubt: "), "_reason", F.lit(". Correct it.")
            )
            held = hits.where("_in_doubt").withColumn("doubt", doubt)
            doubts.append(_holding(job, lines, held, screen))
            if table.name == run.settled.table:
                settled.append(_holding(job, lines, held.where(run.settled.is_settled), screen))
    if (earlier := run.settled.carried(_union(settled) if settled else None)) is not None:
        doubts.append(earlier)
    if doubts:
        run.hold(_union(doubts))
    run.inputs |= {name: rows.drop("_id") for name, rows in cleaned.items()}
    return found


def _holding(job: Job, lines: DataFrame, held: DataFrame, screen: Screen) -> DataFrame:
    """The partitions that these values' doubts hold."""
    keys = [key for key in job.optimize.keys if key in lines.columns]
    return lines.join(held.select(*screen.holds, "doubt"), list(screen.holds), how="inner").select(
        *keys, "doubt"
    )


def _suspects(rows: DataFrame, whole: DataFrame, table: Table, screen: Screen, norms: Norms) -> DataFrame:
    """The outliers, and with `_second_look` the rows that fail the screen's `also`. A row may be both."""
    far = outliers(rows, table, screen, norms)
    suspects = far.withColumn("_second_look", F.lit(False))
    if (more := second_look(whole, far, table, screen, norms)) is None:
        return suspects
    return suspects.unionByName(more.withColumn("_second_look", F.lit(True)))


def _judged(suspects: DataFrame, rows: DataFrame, table: Table, screen: Screen, norms: Norms) -> DataFrame:
    """The implausible among the suspects, with `_action`, `_reason`, `_in_doubt` and any `_confirmed` price."""
    hits = unexplained(suspects.where("NOT _second_look"), rows, table, screen, norms)
    if screen.also:
        more = suspects.where("_second_look").join(hits.select("_id"), "_id", how="left_anti")
        hits = hits.unionByName(more.withColumn("_excused", F.lit(False)))
    if screen.today:
        hits = with_todays_price(hits, rows, table, screen)
    else:
        hits = hits.withColumns({"_confirmed": F.lit(None).cast("double"), "_in_doubt": F.lit(True)})
    action = F.when(F.isnotnull("_confirmed"), "previous price used").when(F.col("_excused"), findings.KEPT)
    if has_wholesale(table, screen, norms):
        action = action.when(could_be_wholesale(), findings.KEPT)
    reason = F.concat(
        *(findings.written(F.col(screen.column)), F.lit(", where "), "_what", F.lit(" is ")),
        *(
            findings.written(F.col(USUAL)),
            F.lit(" ("),
            findings.row_name(findings.naming_columns(table)),
            F.lit(")"),
        ),
    )
    return hits.withColumns(
        {"_action": action.otherwise(findings.action_of(screen.instead)), "_reason": reason}
    )


def _without(rows: DataFrame, hits: DataFrame, table: Table, screen: Screen) -> DataFrame:
    changes = hits.where(F.col("_action") != findings.KEPT).select("_id", USUAL, "_confirmed").distinct()
    rows, columns = looked_up(rows, changes, ["_id"], outer=True), [f"`{name}`" for name in rows.columns]
    confirmed = F.isnotnull("_confirmed")
    rows = findings.changed(rows, table, confirmed, {screen.column: "_confirmed"})
    return findings.changed(rows, table, F.isnotnull(USUAL) & ~confirmed, screen.instead).select(*columns)


def _screen_dates(run: Run[Any], checked: CheckedTable) -> tuple[list[DataFrame], CheckedTable]:
    """Leave out the rows with a stray date. Also returns `checked` without their days."""
    table, rows = checked.table, run[checked.table.name]
    if (start := timelines.true_start(rows, table, checked.days)) is None:
        return [], checked
    run.inputs[table.name] = rows.where(~timelines.before(table, start))
    days = {day for day in checked.days if day >= start}
    return [timelines.stray_dates(rows, table, start)], replace(checked, days=days)


def _screen_timelines(run: Run[Any], checked: CheckedTable) -> list[DataFrame]:
    table, rows = checked.table, run[checked.table.name]
    found = [timelines.long_spans(rows, table, span) for span in table.plausibility.spans]
    if len(checked.days) >= 2:
        eve, last = sorted(checked.days)[-2:]
        found += [timelines.jumps(rows, table, jump, eve, last) for jump in table.plausibility.jumps]
    return [entries for entries in map(run.keep, found) if not entries.isEmpty()]


def _screen_absences(run: Run[Any], checked: CheckedTable) -> list[DataFrame]:
    table, found = checked.table, []
    for number, absence in enumerate(table.plausibility.absences):
        assert table.observed_on is not None
        runs = run.keep(_absent_runs(run, checked, f"absence{number}", absence))
        if runs.isEmpty():
            continue
        reason = F.concat(
            *(
                findings.row_name(list(absence.by)),
                F.lit(" sold nothing from "),
                F.col("_first").cast("string"),
            ),
            *(F.lit(" to "), F.col("_last").cast("string"), F.lit(", where about ")),
            *(
                findings.written(F.round("_expected")),
                F.lit(f" units were to be expected, so {absence.what}"),
            ),
        )
        spans = runs.withColumns({"first": F.col("_first"), "last": F.col("_last")})
        action, shown = F.lit(findings.action_of(absence.instead)), [*absence.by, "first", "last"]
        found.append(
            findings.entries(spans, table, "units", "absence", action, reason, F.col("_rows"), shown)
        )
        rows = within_runs(run[table.name], runs, absence, table.observed_on)
        present = findings.changed(rows, table, F.col("_absent"), absence.instead)
        run.inputs[table.name] = present.select(*(f"`{name}`" for name in table.names))
    return found


def _absent_runs(run: Run[Any], checked: CheckedTable, name: str, absence: Absence) -> DataFrame:
    """Those that reach the rows that this run read."""
    table, dated_by, step = checked.table.name, checked.table.observed_on, step_of(checked.days)
    assert dated_by is not None
    since = run.settled.cut if run.settled.reuses(table) else date.min
    whole = run.settled.completed(table, run[table])
    periods, among = run.settled.summed(table, name, whole, partial(sold_by_day, absence, dated_by)), None
    if step == 1 and checked.rows >= MANY_ROWS:
        periods = periods if table == run.settled.table else run.keep(periods)
        parts = run.settled.summed(table, f"{name}-stretches", periods, partial(stretches, absence, dated_by))
        among = worth_a_search(parts, since)
    runs = zero_runs(periods, absence, dated_by, step, among)
    return runs.where(F.col("_last") >= F.lit(since)) if since > date.min else runs


def _tell(run: Run[Any], set_aside: DataFrame, sizes: dict[str, int]) -> pd.DataFrame:
    """Count and name the findings, and return their rows of VALIDATION. In the mode `stop`, raise instead."""
    alike = ["table_name", "column_name", "kind", "action"]
    ranked = set_aside.withColumns(
        {
            "all_rows": F.sum("rows").over(Window.partitionBy(*alike)),
            "rank": F.row_number().over(Window.partitionBy(*alike).orderBy("reason")),
        }
    )
    results, complaints = [], []
    first = head(ranked.where(F.col("rank") <= _NAMED + 1), 1000, *alike, "rank")
    for (name, column, kind, action), rows in first.groupby(alike):
        count, what = int(rows["all_rows"].iloc[0]), _FINDINGS[kind]
        examples = "; ".join(rows["reason"][:_NAMED]) + (
            "; and more, in set_aside" if len(rows) > _NAMED else ""
        )
        counted = f"{count:,} {what if count > 1 else what.replace('values', 'value').replace('rows', 'row')}"
        is_note = kind == "absence" or action == findings.KEPT
        results.append(
            (
                name,
                column,
                f"{what}: {action}",
                sizes[name],
                count,
                True,
                "{}",
                "note" if is_note else "set_aside",
            )
        )
        if run.settings.screening.mode == "stop" and not is_note:
            complaints.append(f'{name}: column "{column}" has {counted}: {examples}.')
        else:
            (run.note if is_note else run.warn)(
                f'{name}: column "{column}" has {counted} ({action}): {examples}.'
            )
    if complaints:
        raise InputError(
            "\n".join(
                [*complaints, "Correct them, or set screening.mode to set_aside to go on without them."]
            )
        )
    return pd.DataFrame(results, columns=VALIDATION.names)
