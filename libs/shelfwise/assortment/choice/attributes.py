"""What is known of each product before it sells, as terms of a regression."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray, IntArray

_BANDS, _BANDED_FROM = 3, 30  # a number also counts by its band in a category of so many products
_MOST_LEVELS = 100


class Attribute(NamedTuple):
    """Product j has `value[j]` of the term `level[j]`. A product that lacks the attribute has a value of zero."""

    name: str
    level: IntArray
    value: FloatArray

    @property
    def levels(self) -> int:
        return int(self.level.max()) + 1


def attributes_of(products: pd.DataFrame) -> list[Attribute]:
    """From brand, price and attribute_*, in the order of the rows. Those that tell no products apart are left out."""
    found = []
    for name in sorted(
        name for name in products if name in ("brand", "price") or name.startswith("attribute_")
    ):
        column = products[name].reset_index(drop=True)
        numbers = _numbers(column)
        if name != "brand" and np.isfinite(numbers).sum() == column.count() and numbers.nunique() > 2:
            ranks = numbers.rank(pct=True)
            found.append(Attribute(name, np.zeros(len(column), np.int64), _standard(numbers)))
            if len(column) >= _BANDED_FROM:
                found.append(_by_label(name, np.ceil(ranks * _BANDS)))
        else:
            found.append(
                _by_label(name, column.dropna().astype(str).str.strip().str.casefold().reindex(column.index))
            )
    return [each for each in found if np.ptp(each.value) or each.levels > 1]


def _numbers(column: pd.Series) -> pd.Series:
    """Text may group its digits with spaces, and have a decimal comma."""
    text = column.astype(str).str.replace(r"(?<=\d)\s(?=\d{3})", "", regex=True)
    if not text.str.contains(r"\d,\d{3}\b").any() or text.str.contains(r"\d,(?:\d{1,2}|\d{4,})\b").any():
        text = text.str.replace(",", ".")
    else:
        text = text.str.replace(",", "")
    return pd.to_numeric(text, errors="coerce").astype(float)


def _standard(numbers: pd.Series) -> FloatArray:
    values = np.log(numbers) if numbers.min() > 0 else numbers
    return ((values - values.mean()) / values.std()).clip(-2.5, 2.5).fillna(0).to_numpy()


def _by_label(name: str, labels: pd.Series) -> Attribute:
    """A label that only one product has says nothing about another."""
    counts = labels.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    level = pd.Index(counts.index[counts > 1][:_MOST_LEVELS]).get_indexer(labels)
    return Attribute(name, level.clip(0).astype(np.int64), (level >= 0) * 1.0)
