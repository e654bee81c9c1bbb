"""Running a suite in the engine, on every row. The driver gets only counts and a few examples."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from great_expectations.core import ExpectationValidationResult
from great_expectations.execution_engine import SparkDFExecutionEngine
from great_expectations.execution_engine.sparkdf_batch_data import SparkDFBatchData
from great_expectations.validator.validator import Validator
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.sessions import Engine
from shelfwise_jobs.runtime.inputs.suites.context import private_context
from shelfwise_jobs.runtime.inputs.suites.findings import error_of

MAX_DISTINCT = 1_000_000
_EXAMPLES = 20
_QUERY = "unexpected_rows_expectation"


def run_suite(engine: Engine, suite: Any, rows: DataFrame) -> list[Any]:
    """A result for each expectation, in the suite's order. One that could not be evaluated has failed."""
    configurations = [expectation.configuration for expectation in suite.expectations]
    for number, configuration in enumerate(configurations):
        configuration.id = str(number)
    with private_context() as context:
        kind = _EmbeddedEngine if engine.name == "embedded" else SparkDFExecutionEngine
        executor = kind(spark=engine.spark, persist=False)  # serverless clusters forbid caching
        executor.load_batch_data("rows", SparkDFBatchData(executor, rows))
        evaluate = partial(_evaluate, Validator(executor, data_context=context))
        # Evaluated together, expectations share their scans of the table, but also each other's errors.
        shared = [one for one in configurations if one.type != _QUERY and not _counts_each_value(one)]
        try:
            together = {result.expectation_config.id: result for result in evaluate(shared, "SUMMARY")}
        except Exception:
            together = {}
        results = []
        for configuration in configurations:
            result = together.get(configuration.id)
            if result is None or error_of(result):
                result = _alone(evaluate, configuration, rows)
            results.append(result)
    for result in results:
        result.expectation_config.id = None
    return results


def unevaluated(configuration: Any, cause: str) -> Any:
    """The failed result of an expectation that could not be evaluated."""
    raised = {"raised_exception": True, "exception_message": cause, "exception_traceback": ""}
    return ExpectationValidationResult(False, configuration, exception_info=raised)


def _evaluate(validator: Any, configurations: list[Any], detail: str) -> list[Any]:
    # This format wins over an expectation's own, which could ask for every failing row.
    result_format = {"result_format": detail, "partial_unexpected_count": _EXAMPLES}
    return list(validator.graph_validate(configurations, {"result_format": result_format}))


def _alone(evaluate: "partial[list[Any]]", configuration: Any, rows: DataFrame) -> Any:
    try:
        if _counts_each_value(configuration):
            distinct = rows.select(f"`{configuration.kwargs['column']}`").distinct().count()
            if distinct > MAX_DISTINCT:
                cause = (
                    f"it would hold {distinct:,} distinct values in memory, and the limit is {MAX_DISTINCT:,}"
                )
                return unevaluated(configuration, cause)
        # A query names its rows only in the complete format, and then at most 200.
        [result] = evaluate([configuration], "COMPLETE" if configuration.type == _QUERY else "SUMMARY")
    except Exception as error:
        return unevaluated(configuration, str(error) or type(error).__name__)
    if raised := error_of(result):
        return unevaluated(configuration, raised)
    if configuration.type == _QUERY:
        found = result.result.pop("details")["unexpected_rows"][:_EXAMPLES]
        examples = [", ".join(f"{name}={value}" for name, value in row.items()) for row in found]
        result.result |= {"partial_unexpected_list": examples}
    return result


def _counts_each_value(configuration: Any) -> bool:
    """Whether the library brings a count of each of the column's values to the driver."""
    if configuration.type == "expect_column_kl_divergence_to_be_less_than":
        return "bins" not in (configuration.kwargs.get("partition_object") or {})
    return bool(configuration.type == "expect_column_most_common_value_to_be_in_set")


class _EmbeddedEngine(SparkDFExecutionEngine):
    """The embedded engine has no `approxQuantile`, which medians and quantiles need."""

    def get_domain_records(self, domain_kwargs: dict[str, Any]) -> Any:
        rows = super().get_domain_records(domain_kwargs).select("*")
        rows.approxQuantile = partial(_quantiles, rows)
        return rows


def _quantiles(rows: DataFrame, column: str, shares: Sequence[float], _error: float) -> list[float]:
    """As Spark gives them with no error allowed: the least value that has this share at or below it."""
    values = (
        rows.select(F.col(column).cast("double").alias("value")).where("value IS NOT NULL").orderBy("value")
    )
    count = values.count()
    ranks = [max(math.ceil(share * count), 1) for share in shares] if count else []
    return [values.offset(rank - 1).take(1)[0].value for rank in ranks]
