"""Commands that read or tidy a warehouse."""

import json
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from shelfwise.errors import InputError
from shelfwise_jobs.cli import options as o
from shelfwise_jobs.registry import find_job

if TYPE_CHECKING:
    from shelfwise_jobs.runtime.warehouse.tables import WarehouseTables


def runs(
    warehouse: o.Warehouse,
    job: o.AnyJob = None,
    limit: Annotated[int, Option(min=1, help="How many of the latest to list.")] = 30,
    config: o.Connection = None,
    assignments: o.Set = None,
) -> None:
    """List the runs in the ledger."""
    from shelfwise_jobs.runtime.warehouse.results import read_ledger

    with o.opened(warehouse, config, assignments) as tables:
        ledger = read_ledger(tables)
    ledger = (ledger[ledger["job"] == job] if job else ledger).tail(limit)
    listing = ledger[["run_id", "job", "as_of", "stage", "outcome", "engine"]].assign(
        seconds=[round(sum(json.loads(timings or "{}").values())) or "" for timings in ledger["timings"]],
        only=[
            " ".join(f"{c}={v}" for c, vs in json.loads(scope).items() for v in vs)
            for scope in ledger["scope"]
        ],
        scenario=ledger["scenario"].fillna(""),
        engine=ledger["engine"].fillna(""),
        outcome=ledger["outcome"].mask(ledger["withdrawn_by"].notna(), lambda ended: ended + ", withdrawn"),
    )
    print(listing.to_string(index=False) if len(listing) else f"No {job} runs.")


def report(
    warehouse: o.Warehouse,
    job: o.AnyJob = None,
    run_id: Annotated[
        str | None, Option("--run", metavar="RUN_ID", help="This run's, not the latest.")
    ] = None,
    scenario: o.Scenario = None,
    browse: Annotated[bool, Option("--open", help="Open in a browser.")] = False,
    config: o.Connection = None,
    assignments: o.Set = None,
) -> None:
    """Print where each job's report is, for its latest date that is not in the future."""
    import webbrowser

    from shelfwise_jobs.runtime.paths import is_remote
    from shelfwise_jobs.runtime.warehouse.results import read_ledger
    from shelfwise_jobs.runtime.warehouse.selection import default_date

    with o.opened(warehouse, config, assignments) as tables:
        ledger = read_ledger(tables).dropna(subset="report")
    standing = (ledger["scenario"].fillna("") == (scenario or "")) & ledger["withdrawn_by"].isna()
    chosen = ledger["run_id"] == run_id if run_id else standing
    ledger = ledger[chosen & (ledger["job"] == job)] if job else ledger[chosen]
    if ledger.empty:
        raise InputError(f"{warehouse} holds no such report. `shelfwise runs` lists what it has.")
    for _, own in ledger.groupby("job"):
        path = own.loc[own["as_of"] == default_date(set(own["as_of"])), "report"].iloc[-1]
        print(page := f"{tables.root}/{path}")
        if browse and not is_remote(page):
            webbrowser.open(Path(page).as_uri())


def export(
    job: o.Job,
    warehouse: o.Warehouse,
    out: Annotated[str, Option(metavar="FILE", help="A .csv, .xlsx or .parquet file.")],
    table: Annotated[str | None, Option(help="Another of the job's tables than its decisions.")] = None,
    as_of: Annotated[
        str | None, Option(metavar="DATE", help="By default, the latest that is not in the future.")
    ] = None,
    only: o.Only = None,
    scenario: o.Scenario = None,
    approved: Annotated[
        bool, Option("--approved", help="Only what reviewers approved, with their overrides.")
    ] = False,
    changes: Annotated[
        bool, Option("--changes", help="Only what changes now, with its effective date and prior price.")
    ] = False,
    config: o.Connection = None,
    assignments: o.Set = None,
) -> None:
    """Write one date's decisions to a file."""
    from shelfwise_jobs.review.approvals.changes import changes_now
    from shelfwise_jobs.runtime.request import as_date, scenario_name
    from shelfwise_jobs.runtime.warehouse.export import write_file
    from shelfwise_jobs.runtime.warehouse.results import decisions
    from shelfwise_jobs.runtime.warehouse.selection import sorted_by

    headline = find_job(job).headline
    name, day = table or headline.name, as_date(as_of) if as_of else None
    if changes and (name != headline.name or not find_job(job).review):
        raise InputError(
            "--changes is for a job's decisions. Leave out --table, and name a job that makes some."
        )
    if changes and (week := getattr(find_job(job).review, "week", None)) in o.selection(only):
        raise InputError(f"--changes gives the coming week's. Leave out --only {week}.")
    if approved and (scenario or name != headline.name):
        raise InputError("Only published decisions are approved. Leave out --scenario and --table.")
    with o.opened(warehouse, config, assignments) as tables:
        if approved:
            day = _export_approved(job, tables, out, day, o.selection(only), changes)
        else:
            scanner, day = decisions(
                tables, find_job(job), name, day, scenario_name(scenario), o.selection(only)
            )
            rows = sorted_by(scanner.to_table(), headline.key) if name == headline.name else scanner
            rows, name = (changes_now(find_job(job), rows), "changes") if changes else (rows, name)
            print(f"{write_file(rows.to_reader(), out):,} rows of {job} {name} as of {day} written to {out}")
        if changes and not approved and not scenario:
            _warn_of_verdicts(job, tables, day, o.selection(only))
        if not as_of:
            _note_future_dates(job, tables, scenario, day)


def _export_approved(
    job: str,
    warehouse: "WarehouseTables",
    out: str,
    as_of: date | None,
    only: Mapping[str, Sequence[str]],
    changes: bool,
) -> date:
    from shelfwise_jobs.review.approvals import ReviewStore
    from shelfwise_jobs.review.approvals.changes import changes_now
    from shelfwise_jobs.runtime.warehouse.export import write_file
    from shelfwise_jobs.runtime.warehouse.results import only_filter, whole_rows

    store, headline = ReviewStore(warehouse), find_job(job).headline
    rows, day = store.approved(job, as_of)
    rows = whole_rows(rows, headline)
    rows = rows.filter(only_filter(only, headline.name, rows.column_names).exact)
    rows, kind = (changes_now(find_job(job), rows), "changes") if changes else (rows, "rows")
    print(f"{write_file(rows.to_reader(), out):,} approved {kind} of {job} as of {day} written to {out}")
    counts = store.states(job, day, only)
    for state in ("pending", "stale", "proposed", "rejected"):
        if counts[state]:
            print(f"Left out: {counts[state]:,} {state}")
    return day


def _warn_of_verdicts(
    job: str, warehouse: "WarehouseTables", day: date, only: Mapping[str, Sequence[str]]
) -> None:
    from shelfwise_jobs.review.approvals import ReviewStore
    from shelfwise_jobs.runtime.console import Console

    counts = ReviewStore(warehouse).states(job, day, only)
    if sum(counts.values()) > counts["pending"]:
        Console().warn(
            f"These are the job's own changes, whatever reviewers said ({counts['rejected']:,} rejected, "
            f"{counts['overridden']:,} overridden). Add --approved for what they decided."
        )


def _note_future_dates(job: str, warehouse: "WarehouseTables", scenario: str | None, exported: date) -> None:
    """Someone who plans ahead of the date must not take the older decisions for the new."""
    from shelfwise_jobs.runtime.console import Console
    from shelfwise_jobs.runtime.warehouse.results import published_runs, read_ledger

    ledger = published_runs(read_ledger(warehouse))
    own = ledger[(ledger["job"] == job) & (ledger["scenario"].fillna("") == (scenario or ""))]
    if later := sorted(day for day in set(own["as_of"]) if day > max(exported, date.today())):
        Console().note(
            f"There are also decisions for the future ({', '.join(map(str, later))}). Give --as-of to export "
            "them, or use `shelfwise withdraw` if the date is a mistake."
        )


def withdraw(
    job: o.Job,
    warehouse: o.Warehouse,
    as_of: Annotated[str, Option(metavar="DATE", help="The date to take back.")],
    scenario: o.Scenario = None,
    keep_models: Annotated[
        bool, Option("--keep-models", help="Leave the date's models, for later runs to go on using.")
    ] = False,
    config: o.Connection = None,
    assignments: o.Set = None,
) -> None:
    """Remove one date's decisions, approved rows and models. The ledger and the reviews keep their history."""
    from shelfwise_jobs.runtime.request import as_date, scenario_name
    from shelfwise_jobs.runtime.warehouse.withdrawal import withdraw_date

    day = as_date(as_of)
    with o.opened(warehouse, config, assignments) as opened:
        tables = withdraw_date(opened, find_job(job), day, scenario_name(scenario), keep_models)
    print(f"Withdrew {job} as of {day}. Its rows were removed from {', '.join(tables) or 'no table'}.")


def maintain(
    warehouse: o.Warehouse,
    keep_days: Annotated[
        int | None, Option(min=0, help="Drop dates this long before each job's latest.")
    ] = None,
    vacuum_hours: Annotated[
        int, Option(min=0, help="Delete replaced files this old. Outlast any run or query.")
    ] = 168,
    config: o.Connection = None,
    assignments: o.Set = None,
) -> None:
    """Drop old dates, merge small files and delete unused ones."""
    from shelfwise_jobs.runtime.warehouse import upkeep

    with o.opened(warehouse, config, assignments) as tables:
        for line in upkeep.maintain(tables, keep_days, vacuum_hours, find_job):
            print(line)


def migrate(warehouse: o.Warehouse, config: o.Connection = None, assignments: o.Set = None) -> None:
    """Add this release's columns to the tables that an earlier one stored. No row changes."""
    from shelfwise_jobs.runtime.warehouse import migration

    with o.opened(warehouse, config, assignments) as tables:
        for address, columns in migration.migrate(tables, find_job):
            print(f"{address.removeprefix(f'{tables.root}/')}: added {', '.join(columns)}")
    print("Every table has this release's columns.")
