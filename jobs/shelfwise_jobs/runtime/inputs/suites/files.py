"""Reading a retailer's suite from its JSON file, and refusing one that could not be run as written."""

import json
from typing import Any

from great_expectations import ExpectationSuite
from great_expectations.expectations.expectation_configuration import ExpectationConfiguration
from great_expectations.expectations.registry import list_registered_expectation_implementations

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.loading import suggestion
from shelfwise_jobs.runtime.inputs.suites.context import private_context
from shelfwise_jobs.runtime.inputs.suites.findings import columns_of
from shelfwise_jobs.runtime.paths import absolute, read_text
from shelfwise_jobs.runtime.tables.contracts import Table

_FIELDS = ("type", "kwargs", "meta", "notes", "description", "severity")
_BY_ROW_ORDER = ("expect_column_values_to_be_increasing", "expect_column_values_to_be_decreasing")


def read_suite(path: str, table: Table) -> Any:
    """The suite, with its parameters filled in."""
    place = f"validation.suites.{table.name}: {path}"
    saved = _parsed(path, place)
    expectations = []
    with private_context():
        # One by one, since the suite's own constructor logs an invalid expectation and goes on without it.
        for number, entry in enumerate(saved["expectations"], start=1):
            expectations.append(_expectation(entry, saved, table, f"{place}, expectation {number}"))
        return ExpectationSuite(saved["name"], expectations, notes=saved.get("notes"))


def _parsed(path: str, place: str) -> dict[str, Any]:
    try:
        saved = json.loads(read_text(absolute(path)).removeprefix("\ufeff"))
    except FileNotFoundError as error:
        raise InputError(f"{place} does not exist. Correct the path, or remove the setting.") from error
    except json.JSONDecodeError as error:
        raise InputError(
            f"{place}, line {error.lineno}: this is not JSON ({error.msg}). Correct it."
        ) from error
    except (OSError, ValueError) as error:
        raise InputError(f"{place} cannot be read ({error}). Name a JSON file in UTF-8.") from error
    shaped = isinstance(saved, dict) and isinstance(saved.get("expectations"), list)
    if not (shaped and saved["expectations"] and saved.get("name") and isinstance(saved["name"], str)):
        raise InputError(
            f'{place} is not a suite of Great Expectations 1.x: it needs a "name" and a list of at least one of '
            '"expectations". Save one with `json.dump(suite.to_json_dict(), file)`.'
        )
    return dict(saved)


def _expectation(entry: Any, saved: dict[str, Any], table: Table, place: str) -> Any:
    if not isinstance(entry, dict) or not isinstance(entry.get("type"), str):
        raise InputError(
            f'{place} has no "type". Write it as Great Expectations 1.x does: "type" and "kwargs".'
        )
    kind, known = entry["type"], list_registered_expectation_implementations()
    if kind not in known:
        raise InputError(f'{place}: there is no "{kind}". {suggestion(kind, known)}')
    if kind in _BY_ROW_ORDER:
        raise InputError(
            f"{place}: {kind} depends on the order of rows, which a run does not keep. "
            "Write it as an unexpected_rows_expectation with a window."
        )
    try:
        fields = {name: entry[name] for name in _FIELDS if entry.get(name) is not None}
        configuration = ExpectationConfiguration(**{"kwargs": {}, **fields})
        configuration.process_suite_parameters(saved.get("suite_parameters") or {})
        if ranges := configuration.kwargs.get("quantile_ranges"):  # Spark refuses a share written as 0 or 1
            ranges["quantiles"] = [float(share) for share in ranges["quantiles"]]
        expectation = configuration.to_domain_obj()
    except Exception as error:
        cause = " ".join(str(error).split())[:300]
        raise InputError(f"{place}: {kind} is not valid ({cause}). Correct it.") from error
    columns = columns_of(expectation.configuration)
    names = table.expand(columns).names
    for column in columns:
        if column not in names:
            raise InputError(
                f'{place}: {kind} names "{column}", which is no column of {table.name}. Suites use Shelfwise\'s '
                f"column names. {suggestion(column, names)}"
            )
    return expectation
