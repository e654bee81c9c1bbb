"""Writing Data Docs of what a command has checked, whether it passed or failed."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from shelfwise.errors import ShelfwiseError
from shelfwise_jobs.runtime.inputs.intake import Intake
from shelfwise_jobs.runtime.inputs.suites.docs_folder import DocsFolder
from shelfwise_jobs.runtime.run import Run


@contextmanager
def documented(run: Run[Any], intake: Intake, place: str | Path | None, publishes: bool) -> Iterator[None]:
    """Afterwards, write the site from what the block has put in `intake`. With no `place`, do nothing.

    If the block fails, or `publishes`, its own ending matters more than a failure to write the site.
    """
    if place is None:
        yield
        return
    folder = DocsFolder(place)
    try:
        yield
    except ShelfwiseError as error:
        if intake.tables or intake.unreadable:
            _write_or_warn(run, intake, folder, error)
        raise
    (_write_or_warn if publishes else _write)(run, intake, folder, None)


def _write_or_warn(run: Run[Any], intake: Intake, folder: DocsFolder, ending: ShelfwiseError | None) -> None:
    try:
        _write(run, intake, folder, ending)
    except Exception as error:
        run.warn(f"The Data Docs were not written ({type(error).__name__}: {error}).")


def _write(run: Run[Any], intake: Intake, folder: DocsFolder, ending: ShelfwiseError | None) -> None:
    with run.console.stage("document") as remarks, tempfile.TemporaryDirectory(prefix="shelfwise-") as site:
        from shelfwise_jobs.runtime.inputs.suites.pages import contract_pages, own_pages, refusal_page
        from shelfwise_jobs.runtime.inputs.suites.site import build_site

        pages = contract_pages(run, intake.tables) + own_pages(run.job, intake.gate.findings)
        for table, message in intake.unreadable.items():
            pages.append(
                refusal_page(f"{run.job}.{table}.contract", table, "The table can be read.", message)
            )
        explained = (
            intake.unreadable
            or not all(checked.passed for checked in intake.tables)
            or any(finding.stops for finding in intake.gate.findings)
        )
        if ending and not explained:  # or the site of a run that was stopped would show only successes
            pages.append(
                refusal_page(f"{run.job}.other_checks", run.job, "All other checks pass.", str(ending))
            )
        build_site(pages, run.run_id, site)
        folder.install(Path(site))
        remarks.append(str(folder.index))
