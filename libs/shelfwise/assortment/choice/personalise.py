"""Kendall-tau personalisation, which weights the lists by how well they agree with each known customer's purchases."""

import numpy as np
from scipy import sparse

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.assortment.choice.observations import Observations
from shelfwise.assortment.demand import NO_PURCHASE
from shelfwise.compiling import compiled

PRIOR_PURCHASES = 3.0  # pseudo-purchases added for each list in each store, at the chain's rate
BATCH = 5_000  # customers weighed at once


@compiled()
def _listed_on_offer(lists: IntArray, offered: BoolArray) -> FloatArray:
    listed = np.zeros((len(offered), len(lists)))
    for t in range(len(offered)):
        for k in range(len(lists)):
            for product in lists[k]:
                if product == NO_PURCHASE:
                    break
                listed[t, k] += offered[t, product]
    return listed


@compiled()
def _distances(
    lists: IntArray,
    holders: IntArray,
    listed: FloatArray,
    offered: BoolArray,
    purchases: IntArray,
    counts: FloatArray,
) -> FloatArray:
    total = np.zeros((purchases[-1, 0] + 1, len(lists)))
    for index in range(len(purchases)):
        row, cell, product = total[purchases[index, 0]], purchases[index, 1], purchases[index, 2]
        shelf, on_offer = offered[cell], listed[cell]
        rivals = 0
        for other in range(len(shelf)):
            rivals += shelf[other]
        weight = counts[index] / rivals
        for k in range(len(lists)):
            row[k] += weight * (on_offer[k] + 1)
        for k in holders[product]:
            if k < 0:
                break
            above, position = 0, 0
            while lists[k, position] != product:
                above += shelf[lists[k, position]]
                position += 1
            row[k] += weight * (2 * above - rivals - on_offer[k] - 1)
    return total


def _holders(lists: IntArray, products: int) -> IntArray:
    """The lists that hold each product, (product, list), padded with -1."""
    holds = (lists[None] == np.arange(products)[:, None, None]).any(axis=2)
    return np.ascontiguousarray(np.sort(np.where(holds, np.arange(len(lists)), -1), axis=1)[:, ::-1])


def kendall_distances(
    lists: IntArray, offered: BoolArray, purchases: IntArray, counts: FloatArray
) -> FloatArray:
    """The paper's sum of d((j, M), sigma), (customer, list), each term divided by the size of M.

    A list ranks its products, then buying nothing, then all other products in a tie.
    """
    holders = _holders(lists, offered.shape[1])
    return _distances(lists, holders, _listed_on_offer(lists, offered), offered, purchases, counts)


def personal_shares(distances: FloatArray, shares: FloatArray, theta: float) -> FloatArray:
    """The paper's lambda^i, (customer, list), in log space so that long histories cannot overflow."""
    logs = (np.log(np.maximum(shares, 1e-300)) - theta * distances).astype(np.float32)
    weights = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -60))
    return weights / weights.sum(axis=1, keepdims=True)


def customer_leanings(
    seen: Observations, lists: IntArray, mixes: FloatArray, expected: FloatArray, thetas: list[float]
) -> FloatArray:
    """Return the factor by which a store's known customers scale each list's share in `mixes`, (theta, store, list).

    Customers are weighted in a store by their purchases there. Their total for a list is divided by the total
    from shoppers who make the `expected` (store, product) purchases. Without that, a list would look
    unpopular wherever its products were not carried.
    """
    stores, products = expected.shape
    leanings = np.ones((len(thetas), stores, len(lists)))
    buyers = np.flatnonzero(lists[:, 0] != NO_PURCHASE)
    if not len(seen.purchases) or not any(thetas):
        return leanings
    lists, shares = lists[buyers], mixes[:, buyers].mean(axis=0)
    holders, listed = _holders(lists, products), _listed_on_offer(lists, seen.offered)
    customer = np.unique(seen.purchases[:, 0], return_inverse=True)[1]
    found = np.zeros((len(thetas), stores, len(lists)))
    for first in range(0, customer[-1] + 1, BATCH):
        rows = slice(*np.searchsorted(customer, [first, first + BATCH]))
        batch = np.column_stack([customer[rows] - first, seen.purchases[rows, 1:]])
        counts = seen.purchase_counts[rows]
        distances = _distances(lists, holders, listed, seen.offered, batch, counts)
        shops = sparse.csr_array((counts, (seen.store[batch[:, 1]], batch[:, 0])), (stores, len(distances)))
        for index, theta in enumerate(thetas):
            if theta:
                found[index] += shops @ personal_shares(distances, shares, theta)

    each = np.arange(products)
    lone = np.column_stack([each, np.zeros_like(each), each])
    typical = kendall_distances(lists, np.ones((1, products), dtype=bool), lone, np.ones(products))
    for index, theta in enumerate(thetas):
        if theta:
            usual = expected @ personal_shares(typical, shares, theta) + 1e-12
            usual *= found[index].sum(axis=1, keepdims=True) / usual.sum(axis=1, keepdims=True)
            usual *= found[index].sum(axis=0) / usual.sum(axis=0)
            leanings[index][:, buyers] = (found[index] + PRIOR_PURCHASES) / (usual + PRIOR_PURCHASES)
    return leanings
