"""The releases of Spark that Shelfwise runs on. This must import under any of them."""

import os
import re

from shelfwise.errors import InputError

_OLDEST = (4, 0)


def refuse_old_spark(version: str) -> None:
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST:
        runtime = os.environ.get("DATABRICKS_RUNTIME_VERSION")
        name = f"Spark {version}" + (f" (Databricks Runtime {runtime})" if runtime else "")
        raise InputError(
            f"This is {name}, and Shelfwise needs Spark 4.0 to 4.2. Choose a runtime that has one, such as "
            "Databricks Runtime 17.3 LTS."
        )
