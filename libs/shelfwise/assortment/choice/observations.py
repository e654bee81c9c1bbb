"""One category's choices as arrays, with a cell for each store and week."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.errors import InputError
from shelfwise.influence import TIMES, runner_up


def sum_by(groups: IntArray, values: FloatArray, size: int) -> FloatArray:
    """The rows of `values` added up within each of `size` groups."""
    return _adder(groups, size) @ values


def _adder(groups: IntArray, size: int) -> sparse.csr_array:
    return sparse.csr_array(
        (np.ones(len(groups)), (groups, np.arange(len(groups)))), shape=(size, len(groups))
    )


@dataclass(frozen=True)
class Observations:
    """The choices and offer sets, which are the paper's (j, M) pairs.

    An axis called `option` holds the products and then buying nothing.
    """

    store_ids: pd.Index
    product_ids: pd.Index  # those that were ever on offer
    store: IntArray  # (cell,)
    week: IntArray  # (cell,)
    offered: BoolArray  # (cell, product)
    counts: FloatArray  # (cell, option) choices
    units: FloatArray  # (cell, product)
    purchases: IntArray  # (purchase, 3) customer, cell and product of known customers, by customer
    purchase_counts: FloatArray  # (purchase,)
    imputed: bool = False  # whether the visits that bought nothing were made up from the sales

    @cached_property
    def visits(self) -> FloatArray:
        """Choices made in each cell, (cell,)."""
        return self.counts.sum(axis=1)

    def by_store(self, values: FloatArray) -> FloatArray:
        """Values by cell added up by store."""
        return self.store_adder @ values

    @cached_property
    def store_adder(self) -> sparse.csr_array:
        """(store, cell) ones and zeros."""
        return _adder(self.store, len(self.store_ids))

    @cached_property
    def passed_over(self) -> FloatArray:
        """(store, product) the share of a product's time in the chain for which a store went without it."""
        carried = self.by_store(self.visits[:, None] * self.offered) / (
            self.by_store(self.visits)[:, None] + 1e-9
        )
        longest = carried.max(axis=0)
        return (longest - carried) / np.maximum(longest, 1e-9)

    def cells_of(self, rows: pd.DataFrame) -> IntArray:
        """The cell of each row, by its store_id and week."""
        wanted = [self.store_ids.get_indexer(rows["store_id"]), rows["week"].to_numpy(np.int64)]
        return pd.MultiIndex.from_arrays([self.store, self.week]).get_indexer(
            pd.MultiIndex.from_arrays(wanted)
        )

    def with_products(self, product_ids: list[str]) -> "Observations":
        """With more products, which were never on offer."""
        more = ((0, 0), (0, len(product_ids)))
        return replace(
            self,
            product_ids=self.product_ids.append(pd.Index(product_ids, dtype=object)),
            offered=np.pad(self.offered, more),
            counts=np.column_stack([np.pad(self.counts[:, :-1], more), self.counts[:, -1]]),
            units=np.pad(self.units, more),
        )

    def subset(self, keep: BoolArray) -> "Observations":
        """The cells marked in `keep` (cell,), with stores and products numbered as before."""
        kept = keep[self.purchases[:, 1]]
        purchases = self.purchases[kept]
        purchases[:, 1] = (np.cumsum(keep) - 1)[purchases[:, 1]]
        return replace(
            self,
            store=self.store[keep],
            week=self.week[keep],
            offered=self.offered[keep],
            counts=self.counts[keep],
            units=self.units[keep],
            purchases=purchases,
            purchase_counts=self.purchase_counts[kept],
        )

    @cached_property
    def anonymous(self) -> FloatArray:
        """The choices, (cell, option), that are not among the known customers' purchases."""
        counts = self.counts.copy()
        np.subtract.at(counts, (self.purchases[:, 1], self.purchases[:, 2]), self.purchase_counts)
        return np.maximum(counts, 0)

    @cached_property
    def offer_sets(self) -> tuple[BoolArray, IntArray]:
        """The distinct offer sets, (set, product), and the one that each cell had, (cell,)."""
        packed = np.packbits(self.offered, axis=1)
        _, first, group = np.unique(packed, axis=0, return_index=True, return_inverse=True)
        return self.offered[first], group.ravel()

    def pooled(self) -> tuple[BoolArray, FloatArray]:
        """The distinct offer sets, and the choices made from each, (set, option)."""
        offered, group = self.offer_sets
        return offered, sum_by(group, self.counts, len(offered))


def log_likelihood(counts: FloatArray, probabilities: FloatArray) -> float:
    """The log-likelihood of choices under probabilities of the same shape."""
    made = counts > 0
    return float(counts[made] @ np.log(np.maximum(probabilities[made], 1e-300)))


def _amounts(choices: pd.DataFrame) -> FloatArray:
    """Return the visits and units, (row, 2), or raise InputError if any is negative or missing."""
    amounts = choices[["visits", "units"]].astype(float).fillna({"units": 0.0}).to_numpy()
    if not (np.isfinite(amounts) & (amounts >= 0)).all():
        raise InputError("choices: visits or units are negative or missing. Net off returns before fitting.")
    return amounts


def with_bounded_units(choices: pd.DataFrame) -> pd.DataFrame:
    """Cut the units of a row that is far above all its product's others, both in all and for each visit."""
    visits, units = _amounts(choices).T.copy()
    rows = np.flatnonzero(choices["product_id"].notna().to_numpy() & (visits > 0))
    product = pd.factorize(choices["product_id"].iloc[rows])[0]
    usual = np.maximum(
        runner_up(units[rows], product), runner_up(units[rows] / visits[rows], product) * visits[rows]
    )
    # A product with too few rows to judge by is compared with the whole category.
    usual = np.where(np.isfinite(usual), usual, runner_up(units[rows]) * visits[rows])
    units[rows] = np.minimum(units[rows], TIMES * usual)
    return choices.assign(units=units)


def observe(choices: pd.DataFrame, offers: pd.DataFrame) -> Observations:
    """Arrays from the tables that `fit_category` describes, whatever the order of their rows."""
    amounts = _amounts(choices)
    choices, amounts = choices[amounts[:, 0] > 0], amounts[amounts[:, 0] > 0]
    store, store_ids = pd.factorize(choices["store_id"], sort=True)
    cells = pd.MultiIndex.from_arrays([store, choices["week"].to_numpy(np.int64)])
    distinct = cells.unique().sort_values()
    cell = distinct.get_indexer(cells)

    offer_cells = [store_ids.get_indexer(offers["store_id"]), offers["week"].to_numpy(np.int64)]
    offer_cell = distinct.get_indexer(pd.MultiIndex.from_arrays(offer_cells))
    offer_product, product_ids = pd.factorize(offers["product_id"][offer_cell >= 0], sort=True)
    offered = np.zeros((len(distinct), len(product_ids) + 1), dtype=bool)
    offered[offer_cell[offer_cell >= 0], offer_product] = True

    bought = choices["product_id"].notna().to_numpy()
    product = product_ids.get_indexer(choices["product_id"])
    stray = bought & ~offered[cell, product]
    if stray.any():
        row = choices[stray].iloc[0]
        raise InputError(
            f"choices: product {row['product_id']} was bought in store {row['store_id']} in week "
            f"{row['week']}, where it was not on offer. Add it to the offers."
        )
    customer, _ = pd.factorize(choices["customer_id"], sort=True)
    # Rows are added in a fixed order, so that rounding does not depend on the order of the input.
    order = np.lexsort((amounts[:, 1], amounts[:, 0], product, cell, customer))
    counts, units = np.zeros(offered.shape), np.zeros(offered.shape)
    np.add.at(counts, (cell[order], product[order]), amounts[order, 0])
    np.add.at(units, (cell[order], product[order]), amounts[order, 1])
    known = order[(bought & (customer >= 0))[order]]
    return Observations(
        store_ids,
        product_ids,
        distinct.get_level_values(0).to_numpy(np.int64),
        distinct.get_level_values(1).to_numpy(np.int64),
        np.ascontiguousarray(offered[:, :-1]),
        counts,
        units[:, :-1],
        np.column_stack([customer[known], cell[known], product[known]]).astype(np.int64),
        amounts[known, 0],
        "imputed" in choices,
    )
