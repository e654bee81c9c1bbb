"""A table's contract as a suite."""

from collections.abc import Iterator, Mapping
from typing import Any

from great_expectations import ExpectationSuite
from great_expectations import expectations as gxe
from great_expectations.expectations.row_conditions import Column as Value

from shelfwise_jobs.runtime.tables.contracts import Column, Kind, Table

_TYPES: dict[Kind, str] = {
    "text": "StringType",
    "integer": "LongType",
    "number": "DoubleType",
    "money": "DoubleType",
    "boolean": "BooleanType",
    "date": "DateType",
    "timestamp": "TimestampType",
}


def contract_suite(name: str, table: Table, views: Mapping[str, str]) -> Any:
    """For an input as it was parsed. `views` names the view that holds each table that it may refer to."""
    expectations = [expectation for column in table.columns for expectation in _of_column(column)]
    return ExpectationSuite(name, [*expectations, *_of_rows(table, views)], notes=table.doc or None)


def _of_column(column: Column) -> Iterator[Any]:
    name, readable = column.name, None
    yield gxe.ExpectColumnValuesToBeOfType(column=name, type_=_TYPES[column.kind])
    if column.kind != "text":
        # Parsing leaves such a value empty, and keeps its text in this column.
        raw = f"{name}__raw"
        yield gxe.ExpectColumnValuesToBeNull(
            column=raw, description=f"Every value of `{name}` can be read as {column.kind}."
        )
        readable = Value(raw).is_null()
    if not column.nullable:
        yield gxe.ExpectColumnValuesToNotBeNull(column=name, row_condition=readable)
    if column.at_least is not None:
        yield gxe.ExpectColumnValuesToBeBetween(column=name, min_value=column.at_least)
    if column.above is not None:
        yield gxe.ExpectColumnValuesToBeBetween(column=name, min_value=column.above, strict_min=True)
    if column.at_most is not None:
        yield gxe.ExpectColumnValuesToBeBetween(column=name, max_value=column.at_most)
    if column.one_of:
        yield gxe.ExpectColumnValuesToBeInSet(column=name, value_set=list(column.one_of))


def _of_rows(table: Table, views: Mapping[str, str]) -> Iterator[Any]:
    if len(table.key) == 1:
        yield gxe.ExpectColumnValuesToBeUnique(column=table.key[0])
    elif table.key:
        yield gxe.ExpectCompoundColumnsToBeUnique(column_list=list(table.key), ignore_row_if="never")
    for rule in table.rules:
        shown = ", ".join(dict.fromkeys([*table.key, rule.column]))
        yield gxe.UnexpectedRowsExpectation(
            unexpected_rows_query=f"SELECT {shown} FROM {{batch}} WHERE NOT ({rule.holds})",
            description=f"`{rule.column}` has no values {rule.fault}.",
        )
    for reference in table.references:
        if reference.table in views:
            shown = ", ".join(f"own.{column}" for column in reference.columns)
            same = " AND ".join(f"own.{column} = other.{column}" for column in reference.columns)
            given = " AND ".join(f"own.{column} IS NOT NULL" for column in reference.columns)
            yield gxe.UnexpectedRowsExpectation(
                unexpected_rows_query=f"SELECT {shown} FROM {{batch}} own "
                f"LEFT ANTI JOIN {views[reference.table]} other ON {same} WHERE {given}",
                description=f"Every `{', '.join(reference.columns)}` is in `{reference.table}`.",
            )
