"""A model's table as arrays, cut by store or by category, since pandas is slow for many small groups."""

from typing import Any

import numpy as np
import pandas as pd

from shelfwise.arrays import IntArray
from shelfwise.assortment.choice.halves import DRAWS

DRAW_COLUMNS = [f"draw_{number:02d}" for number in range(DRAWS)]
Columns = dict[str, np.ndarray]  # with the draws, if the table has them, as one entry "draws" (row, draw)


class Rows:
    """`rows[value]` is the columns of the rows that have this value of `key`, which may be none."""

    def __init__(self, table: pd.DataFrame, key: str) -> None:
        group, values = pd.factorize(table[key].to_numpy())
        order = np.argsort(group, kind="stable")
        ends = np.searchsorted(group[order], np.arange(len(values) + 1))
        self._places = {value: order[ends[at] : ends[at + 1]] for at, value in enumerate(values)}
        self._columns = {name: table[name].to_numpy() for name in table if name not in DRAW_COLUMNS}
        if DRAW_COLUMNS[0] in table:
            self._columns["draws"] = table[DRAW_COLUMNS].to_numpy(float)

    def __contains__(self, value: str) -> bool:
        return value in self._places

    def __getitem__(self, value: str) -> Columns:
        places = self._places.get(value, np.arange(0))
        return {name: column[places] for name, column in self._columns.items()}


def places_of(wanted: list[Any], among: np.ndarray) -> IntArray:
    """Where each wanted value is among the others, or -1."""
    if wanted == (listed := among.tolist()):
        return np.arange(len(wanted))
    found = {value: at for at, value in enumerate(listed)}
    return np.array([found.get(value, -1) for value in wanted], np.int64)
