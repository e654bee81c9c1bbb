"""What a suite found, as rows of the `validation` table and as sentences."""

import json
from dataclasses import dataclass
from typing import Any

_EXAMPLES = 3
_COLUMN_ARGUMENTS = ("column", "column_A", "column_B", "column_list")
_UNSHOWN = {*_COLUMN_ARGUMENTS, "batch_id", "result_format", "catch_exceptions", "condition_parser"}
_LONGEST = 200  # characters of an argument, a value or an error in a sentence


@dataclass(frozen=True)
class Finding:
    """One expectation's result on one table."""

    table: str
    suite: str
    rows: int
    result: Any  # an ExpectationValidationResult

    @property
    def passed(self) -> bool:
        return bool(self.result.success)

    @property
    def stops(self) -> bool:
        """A failure stops the run unless its severity is lower than critical. An error always does."""
        return not self.passed and (self._severity == "critical" or error_of(self.result) is not None)

    def row(self) -> dict[str, Any]:
        """A failure that is not of single rows, such as a mean's, counts against all of them."""
        details = {
            "suite": self.suite,
            "expectation": self.result.expectation_config.to_json_dict(),
            "result": self.result.result,
            "error": error_of(self.result),
        }
        return {
            "table_name": self.table,
            "column_name": ", ".join(columns_of(self.result.expectation_config)) or None,
            "fault": f"{self.suite}: {self.result.expectation_config.type}",
            "rows": self.rows,
            "bad_rows": 0 if self.passed else self._unexpected or max(self.rows, 1),
            "success": self.passed,
            "result": json.dumps(json.loads(json.dumps(details, default=str), parse_constant=str)),
            "kind": "fault",
        }

    def sentence(self) -> str:
        configuration = self.result.expectation_config
        columns = columns_of(configuration)
        on = (
            f" on column{'s' * (len(columns) > 1)} " + ", ".join(f'"{c}"' for c in columns) if columns else ""
        )
        arguments = [f"{k}={_short(v)}" for k, v in configuration.kwargs.items() if k not in _UNSHOWN]
        what = configuration.type + (f"({', '.join(arguments)})" if arguments else "")
        about = f" {configuration.description}" if configuration.description else ""
        return f'{self.table}: suite "{self.suite}", {what}{on} {self._outcome()}.{about}'

    def _outcome(self) -> str:
        if cause := error_of(self.result):
            return f"could not be evaluated ({_short(cause)})"
        found = self.result.result
        values = dict.fromkeys(map(_example, found.get("partial_unexpected_list") or []))
        examples = f" ({', '.join(list(values)[:_EXAMPLES])}{', ...' * (len(values) > _EXAMPLES)})" * bool(
            values
        )
        if self._unexpected:
            return f"fails for {self._unexpected:,} of {self.rows:,} rows{examples}"
        if found.get("observed_value") is not None:
            return f"fails: found {_short(found['observed_value'])}"
        return f"fails{examples}"

    @property
    def _severity(self) -> str:
        return str(self.result.expectation_config.severity.value)

    @property
    def _unexpected(self) -> int:
        """The rows that fail, where the expectation judges each."""
        found = self.result.result
        if self.result.expectation_config.type == "unexpected_rows_expectation":
            return int(found.get("observed_value") or 0)
        return int(found.get("unexpected_count") or 0) if "element_count" in found else 0


def columns_of(configuration: Any) -> list[str]:
    named = [configuration.kwargs[key] for key in _COLUMN_ARGUMENTS if configuration.kwargs.get(key)]
    return [column for value in named for column in ([value] if isinstance(value, str) else value)]


def error_of(result: Any) -> str | None:
    """Why the expectation could not be evaluated. The library gives one error, or one for each metric."""
    info = result.exception_info or {}
    for error in [info] if "raised_exception" in info else info.values():
        if error["raised_exception"]:
            return str(error["exception_message"] or "an unknown error")
    return None


def _example(value: Any) -> str:
    values = (
        value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else [value]
    )
    return " ".join("empty" if each is None else f'"{_short(each)}"' for each in values)


def _short(value: Any) -> str:
    text = " ".join(str(value).split())
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}..."
