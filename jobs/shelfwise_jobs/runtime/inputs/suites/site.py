"""Rendering suites and their results as a Data Docs site."""

import copy
import html
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import great_expectations as gx
from great_expectations.core import ExpectationSuiteValidationResult, RunIdentifier
from great_expectations.data_context.types.resource_identifiers import (
    ExpectationSuiteIdentifier,
    ValidationResultIdentifier,
)

from shelfwise_jobs.runtime.inputs.suites.context import private_context

_REMOTE_IMAGE = re.compile(r"https://great-expectations-web-assets\.[\w.-]+/([\w.-]+)(\?[^\"]*)?")


@dataclass(frozen=True)
class Page:
    """A suite's results on one table."""

    name: str  # its dots become folders
    table: str
    results: Sequence[Any]
    notes: str | None = None


def build_site(pages: Sequence[Page], run_name: str, folder: str) -> None:
    """The library empties `folder`, so it must be one of our own."""
    run_id = RunIdentifier(run_name, datetime.now(UTC))
    site = {
        "class_name": "SiteBuilder",
        "show_how_to_buttons": False,
        "site_index_builder": {"class_name": "DefaultSiteIndexBuilder"},
        "store_backend": {"class_name": "TupleFilesystemStoreBackend", "base_directory": folder},
    }
    with private_context() as context:
        context.add_data_docs_site("shelfwise", site)
        for page in pages:
            expectations = [result.expectation_config for result in page.results]
            context.suites.add(gx.ExpectationSuite(page.name, expectations, notes=page.notes))
            key = ValidationResultIdentifier(ExpectationSuiteIdentifier(page.name), run_id, page.table)
            context.validation_results_store.set(key, _suite_result(page, run_id))
        context.build_data_docs()
    for file in Path(folder).rglob("*.html"):  # the logo's address would report each view of a page
        images = "../" * (len(file.relative_to(folder).parts) - 1) + "static/images"
        file.write_text(
            _REMOTE_IMAGE.sub(rf"{images}/\1", file.read_text(encoding="utf-8")), encoding="utf-8"
        )


def _harmless(result: Any) -> Any:
    """The library writes a table's values into its pages as they are, so markup in a cell would run."""

    def escaped(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: escaped(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [escaped(each) for each in value]
        return html.escape(value, quote=False) if isinstance(value, str) else value

    shown = copy.copy(result)
    shown.result = escaped(result.result)
    if "partial_unexpected_list" in shown.result:  # the examples of a query are shown only beside a count
        shown.result.setdefault("unexpected_count", 0)
    return shown


def _suite_result(page: Page, run_id: Any) -> Any:
    passed, count = sum(bool(result.success) for result in page.results), len(page.results)
    statistics = {
        "evaluated_expectations": count,
        "successful_expectations": passed,
        "unsuccessful_expectations": count - passed,
        "success_percent": 100 * passed / count,
    }
    meta = {
        "great_expectations_version": gx.__version__,
        "expectation_suite_name": page.name,
        "run_id": run_id,
        "active_batch_definition": {"data_asset_name": page.table},
        "batch_spec": {"data_asset_name": page.table},
    }
    return ExpectationSuiteValidationResult(
        passed == count, list(map(_harmless, page.results)), page.name, statistics=statistics, meta=meta
    )
