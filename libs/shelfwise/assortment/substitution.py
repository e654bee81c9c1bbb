"""Where a product's shoppers go when it is dropped."""

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.assortment.demand import NO_PURCHASE, StoreDemand


def substitution(demand: StoreDemand, offered: BoolArray, of: IntArray | None = None) -> FloatArray:
    """Shares of each product's shoppers who take each other product in its absence, (product, product + 1).

    The last column is those who buy nothing. A product in the range is dropped alone. For a product outside
    it, the row tells what the shoppers it would have had do instead. Rows sum to one. `of` chooses the rows.
    """
    of = np.arange(len(offered)) if of is None else of
    flows = demand.classes.switches(offered, of) if demand.classes else np.zeros((len(of), len(offered) + 1))
    if demand.logit_shoppers or demand.lists.size:
        flows += _switches(demand, offered)[of]
    flows[flows.sum(axis=1) == 0, -1] = 1
    return flows / flows.sum(axis=1, keepdims=True)


def _switches(demand: StoreDemand, offered: BoolArray) -> FloatArray:
    """Of the shoppers who follow lists or the one logit."""
    flows = np.zeros((len(offered), len(offered) + 1))
    weights = np.append(demand.attraction * offered, 1.0)
    others = weights.sum() - weights[:-1]
    buyers = demand.logit_shoppers * demand.attraction / (others + demand.attraction)
    flows += (buyers / others)[:, None] * weights
    np.fill_diagonal(flows, 0)

    lists = np.pad(demand.lists, ((0, 0), (0, 1)), constant_values=NO_PURCHASE)
    lists = np.where(np.cumsum(lists == NO_PURCHASE, axis=1) > 0, NO_PURCHASE, lists)
    stops = np.append(offered, True)[lists]
    wins = (np.cumsum(stops, axis=1) - stops == 0) & (lists != NO_PURCHASE)
    fallback = np.full(len(lists), NO_PURCHASE)
    for position in reversed(range(lists.shape[1])):
        here = wins[:, position]
        np.add.at(flows, (lists[here, position], fallback[here]), demand.list_shoppers[here])
        fallback = np.where(stops[:, position], lists[:, position], fallback)
    return flows
