"""Fitted models are stored as tables of numbers. Each job's `TABLES` lists their columns."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

Layout = dict[str, dict[str, type]]  # table, column, type


def laid_out(frames: Mapping[str, pd.DataFrame], layout: Layout) -> dict[str, pd.DataFrame]:
    """Return the frames with only the layout's columns, in the layout's order."""
    return {name: frames[name][list(columns)].reset_index(drop=True) for name, columns in layout.items()}


def read_summary(tables: Mapping[str, pd.DataFrame], layout: Layout) -> dict[str, Any]:
    """The one row of `fit_summary`, without any column that the layout lacks."""
    return {name: tables["fit_summary"][name].iloc[0] for name in layout["fit_summary"]}
