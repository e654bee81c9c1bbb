"""Commands that read a warehouse. None starts an engine."""

import json
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Annotated

from typer import Option

from shelfwise.errors import InputError
from shelfwise_jobs.cli import options as o
from shelfwise_jobs.registry import find_job


def runs(
    warehouse: o.Warehouse,
    job: o.AnyJob = None,
    limit: Annotated[int, Option(min=1, help="How many of the latest to list.")] = 30,
) -> None:
    """List the runs in the ledger."""
    from shelfwise_jobs.runtime.warehouse.results import read_ledger

    ledger = read_ledger(warehouse)
    ledger = (ledger[ledger["job"] == job] if job else ledger).tail(limit)
    listing = ledger[["run_id", "job", "as_of", "stage", "outcome", "engine"]].assign(
        seconds=[round(sum(json.loads(timings or "{}").values())) or "" for timings in ledger["timings"]],
        only=[
            " ".join(f"{c}={v}" for c, vs in json.loads(scope).items() for v in vs)
            for scope in ledger["scope"]
        ],
        scenario=ledger["scenario"].fillna(""),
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
) -> None:
    """Print where each job's latest report is."""
    import webbrowser

    from shelfwise_jobs.runtime.paths import is_remote, location
    from shelfwise_jobs.runtime.warehouse.results import read_ledger

    ledger = read_ledger(warehouse).dropna(subset="report")
    chosen = ledger["run_id"] == run_id if run_id else ledger["scenario"].fillna("") == (scenario or "")
    ledger = ledger[chosen & (ledger["job"] == job)] if job else ledger[chosen]
    if ledger.empty:
        raise InputError(f"{warehouse} holds no such report. `shelfwise runs` lists what it has.")
    for path in ledger.groupby("job")["report"].last():
        print(page := f"{location(warehouse)}/{path}")
        if browse and not is_remote(page):
            webbrowser.open(Path(page).as_uri())


def export(
    job: o.Job,
    warehouse: o.Warehouse,
    out: Annotated[Path, Option(metavar="FILE", help="A .csv, .xlsx or .parquet file.")],
    table: Annotated[str | None, Option(help="Another of the job's tables than its decisions.")] = None,
    as_of: Annotated[str | None, Option(metavar="DATE", help="By default, the latest.")] = None,
    only: o.Only = None,
    scenario: o.Scenario = None,
    approved: Annotated[
        bool, Option("--approved", help="Only what reviewers approved, with their overrides.")
    ] = False,
) -> None:
    """Write one date's decisions to a file."""
    from shelfwise_jobs.runtime.request import as_date, scenario_name
    from shelfwise_jobs.runtime.warehouse.delta_tables import sorted_by
    from shelfwise_jobs.runtime.warehouse.export import write_file
    from shelfwise_jobs.runtime.warehouse.results import decisions

    headline = find_job(job).headline
    name, day = table or headline.name, as_date(as_of) if as_of else None
    if approved:
        if scenario or name != headline.name:
            raise InputError("Only published decisions are approved. Leave out --scenario and --table.")
        _export_approved(job, warehouse, out, day, o.selection(only))
        return
    scanner, day = decisions(warehouse, find_job(job), name, day, scenario_name(scenario), o.selection(only))
    rows = sorted_by(scanner.to_table(), headline.key) if name == headline.name else scanner
    print(f"{write_file(rows.to_reader(), out):,} rows of {job} {name} as of {day} written to {out}")


def _export_approved(
    job: str, warehouse: str, out: Path, as_of: date | None, only: Mapping[str, Sequence[str]]
) -> None:
    from shelfwise_jobs.review.approvals import ReviewStore
    from shelfwise_jobs.runtime.warehouse.export import write_file
    from shelfwise_jobs.runtime.warehouse.results import only_filter

    store = ReviewStore(warehouse)
    rows, day = store.approved(job, as_of)
    rows = rows.filter(only_filter(only, find_job(job).headline.name, rows.column_names))
    print(f"{write_file(rows.to_reader(), out):,} approved rows of {job} as of {day} written to {out}")
    for state in ("pending", "stale", "rejected"):
        if count := store.worklist(job, state, as_of=day, size=1)["total"]:
            print(f"Left out: {count:,} {state}")


def maintain(
    warehouse: o.Warehouse,
    keep_days: Annotated[
        int | None, Option(min=0, help="Drop dates this long before each job's latest.")
    ] = None,
    vacuum_hours: Annotated[
        int, Option(min=0, help="Delete replaced files this old. Outlast any run or query.")
    ] = 168,
) -> None:
    """Drop old dates, merge small files and delete unused ones."""
    from shelfwise_jobs.runtime.warehouse import upkeep

    for line in upkeep.maintain(warehouse, keep_days, vacuum_hours, find_job):
        print(line)
