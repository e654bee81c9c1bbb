"""Holds the engines to the same decisions, though each has its own turn in the test session."""

import pandas as pd

_FIRST = {}


def assert_engines_agree(job, decisions, key):
    """Compare with what an earlier call gave for this job. Pass shuffled input on one of the engines."""
    rows = decisions.drop(columns="run_id").sort_values(list(key), ignore_index=True)
    pd.testing.assert_frame_equal(_FIRST.setdefault(job, rows), rows, check_like=True, rtol=1e-9)


def shuffled(tables, engine):
    seed = len(engine.name)
    return {name: rows.sample(frac=1, random_state=seed) for name, rows in tables.items()}
