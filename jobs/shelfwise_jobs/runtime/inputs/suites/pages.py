"""The pages of a run's Data Docs: each input against its contract, then the retailer's own suites."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import groupby
from secrets import token_hex
from typing import Any

from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

from shelfwise_jobs.runtime.inputs.checks import FAULTS
from shelfwise_jobs.runtime.inputs.suites.context import private_context
from shelfwise_jobs.runtime.inputs.suites.contracts import contract_suite
from shelfwise_jobs.runtime.inputs.suites.findings import Finding, error_of
from shelfwise_jobs.runtime.inputs.suites.running import run_suite, unevaluated
from shelfwise_jobs.runtime.inputs.suites.site import Page
from shelfwise_jobs.runtime.inputs.validation import CheckedTable
from shelfwise_jobs.runtime.run import Run


def contract_pages(run: Run[Any], tables: Sequence[CheckedTable]) -> list[Page]:
    pages = []
    with private_context(), _as_views(run, tables) as views:
        for checked in tables:
            table = checked.table
            suite = contract_suite(f"{run.job}.{table.name}.contract", table, views)
            results = run_suite(run.engine, suite, checked.flagged.drop(FAULTS))
            pages.append(Page(suite.name, table.name, results, suite.notes))
            for result in filter(error_of, results):
                run.warn(Finding(table.name, suite.name, checked.rows, result).sentence())
    return pages


def own_pages(job: str, findings: Sequence[Finding]) -> list[Page]:
    pages: dict[str, Page] = {}
    for (table, suite), found in groupby(findings, lambda finding: (finding.table, finding.suite)):
        name = f"{job}.{table}.suite-" + re.sub(r"[^\w-]+", "-", suite)[:80]  # it names a file
        while name in pages:
            name += "-"
        pages[name] = Page(name, table, [finding.result for finding in found])
    return list(pages.values())


def refusal_page(name: str, table: str, expected: str, message: str) -> Page:
    """A failure that no suite can express, such as a file that cannot be read."""
    configuration = ExpectationConfiguration(
        "expect_table_row_count_to_be_between", {"min_value": 0}, description=expected
    )
    return Page(name, table, [unevaluated(configuration, message)])


@contextmanager
def _as_views(run: Run[Any], tables: Sequence[CheckedTable]) -> Iterator[Mapping[str, str]]:
    """The names of temporary views of the tables that others refer to, with the rows that the built-in checks use."""
    parents = {reference.table for checked in tables for reference in checked.table.references}
    views = {}
    try:
        for checked in tables:
            if (name := checked.table.name) in parents:
                views[name] = f"{name}_{token_hex(4)}"
                (checked.good() if checked.passed else checked.flagged).createTempView(views[name])
        yield views
    finally:
        for view in views.values():
            run.spark.catalog.dropTempView(view)
