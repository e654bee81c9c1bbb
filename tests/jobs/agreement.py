"""Holds the engines to the same decisions, though each has its own turn in the test session."""

import pandas as pd
import pytest

_FIRST = {}


def assert_engines_agree(request, decisions, key, case=None):
    """Compare with what the same test gave on the other engine. Call it last, since with one engine it skips."""
    rows = decisions.drop(columns="run_id").sort_values(list(key), ignore_index=True)
    test = request.node.function
    if (test, case) in _FIRST:
        pd.testing.assert_frame_equal(_FIRST[test, case], rows, check_like=True, rtol=1e-9)
        return
    _FIRST[test, case] = rows
    turns = [item for item in request.session.items if getattr(item, "function", None) is test]
    if request.node is turns[-1]:
        pytest.skip("the rest passed, but there is no second engine's result to compare with")


def shuffled(tables, engine):
    seed = len(engine.name)
    return {name: rows.sample(frac=1, random_state=seed) for name, rows in tables.items()}
