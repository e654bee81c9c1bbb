"""The Great Expectations suites that decide whether a table passes.

Run against the engine, each expectation would scan the table again. So the engine counts every check's bad
rows in one pass, and the suite holds those counts to the tolerance.
"""

import functools
import json
import logging
import os
import threading
from collections.abc import Mapping
from typing import Any

import pandas as pd

_ONE_BATCH = threading.Lock()  # the context has one active batch, which runs on other threads would replace


def judge(table: str, bad_rows: Mapping[str, int], allowed: int) -> list[tuple[bool, str]]:
    """For each named check, whether it passes, and the result as JSON."""
    with _ONE_BATCH:
        batch = _batches().get_batch({"dataframe": pd.DataFrame([dict(bad_rows)])})
        import great_expectations as gx

        expectations = [
            gx.expectations.ExpectColumnMaxToBeBetween(column=name, max_value=allowed) for name in bad_rows
        ]
        validation = batch.validate(gx.ExpectationSuite(name=table, expectations=expectations))
    results = {result.expectation_config.kwargs["column"]: result for result in validation.results}
    return [(bool(results[name].success), json.dumps(results[name].to_json_dict())) for name in bad_rows]


@functools.cache
def _batches() -> Any:
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    logging.getLogger("great_expectations").setLevel(logging.ERROR)
    import great_expectations as gx  # takes seconds, so only when it is needed
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("shelfwise").add_dataframe_asset("bad rows by check")
    return asset.add_batch_definition_whole_dataframe("table")
