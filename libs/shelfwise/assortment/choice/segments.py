"""Taste segments: customers who buy alike, found by a latent-class logit with a mix for each store.

Ranges differ between stores, and so do shoppers. Pooled choices would pass the second difference off as
substitution, so preference lists are fitted within segments, which are alike wherever they shop.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import softmax

from shelfwise.arrays import FloatArray
from shelfwise.assortment.choice.observations import Observations

STEPS = 20
STORE_PRIOR = 4.0  # purchases at the chain's mix
PRODUCT_PRIOR = 0.1  # purchases at the product's average rate


@dataclass(frozen=True)
class Segments:
    """Who shops where, and what they like."""

    weights: FloatArray  # (store, segment) shares of visits
    attraction: FloatArray  # (segment, product)
    members: FloatArray  # (customer, segment) chances of belonging

    @classmethod
    def single(cls, seen: Observations, attraction: FloatArray) -> "Segments":
        members = np.ones((seen.purchases[:, 0].max(initial=0) + 1, 1))
        return cls(np.ones((len(seen.store_ids), 1)), attraction[None, :], members)

    def probabilities(self, seen: Observations) -> FloatArray:
        """Choice probabilities, (cell, option)."""
        reach = self.weights[seen.store] / (1 + seen.offered @ self.attraction.T)
        return np.column_stack([reach @ self.attraction * seen.offered, reach.sum(axis=1)])

    def share_out(self, seen: Observations, segment: int) -> FloatArray:
        """The choices, (cell, option), that fall to one segment."""
        customer, cell, product = seen.purchases.T
        reach = self.weights[seen.store] / (1 + seen.offered @ self.attraction.T)
        weights = np.column_stack([self.attraction, np.ones(len(self.attraction))])
        counts = seen.anonymous * reach[:, [segment]] * weights[segment] / (reach @ weights)
        np.add.at(counts, (cell, product), seen.purchase_counts * self.members[customer, segment])
        return counts


def store_weights(bought: FloatArray, if_all: FloatArray, weights: FloatArray) -> FloatArray:
    """Segments' shares of each store's visits, (store, segment), shrunk towards the chain's `weights`.

    `bought` is a segment's purchases in a store, `if_all` what it would buy if it made all the visits.
    """
    shrunk = (bought + STORE_PRIOR * weights) / (if_all + STORE_PRIOR)
    return shrunk / shrunk.sum(axis=1, keepdims=True)


def split_segments(seen: Observations, coarse: Segments, rng: np.random.Generator) -> Segments:
    """Twice as many segments: each is split at random, and EM pulls the halves apart."""
    customer, cell, product = seen.purchases.T
    customers, offered = len(coarse.members), seen.offered.astype(float)
    took = sparse.csr_array((seen.purchase_counts, (customer, product)), (customers, offered.shape[1]))
    shopped = sparse.csr_array((seen.purchase_counts, (customer, cell)), (customers, len(offered)))
    purchases = np.maximum(took.sum(axis=1), 1e-9)[:, None]
    anonymous = seen.anonymous[:, :-1]

    nudge = np.exp(rng.normal(0, 0.5, coarse.attraction.shape))
    attraction = np.vstack([coarse.attraction * nudge, coarse.attraction / nudge])
    weights = np.hstack([coarse.weights, coarse.weights]) / 2
    for _ in range(STEPS):
        pull = offered @ attraction.T + 1e-12
        reach = weights[seen.store] / (1 + pull)
        # The store tells a customer's segment once, however often they buy; every purchase tells it anew.
        evidence = shopped @ np.log(reach * pull) / purchases + took @ np.log(attraction.T)
        members = softmax(evidence - shopped @ np.log(pull), axis=1)
        surprise = anonymous / (reach @ attraction)
        by_product = (took.T @ members).T + attraction * (reach.T @ surprise)
        by_cell = shopped.T @ members + reach * (surprise @ attraction.T)

        # Who bought nothing is not known, so a segment's share of the chain's visits is that of purchases.
        sizes = (by_cell.sum(axis=0) + 1) / (by_cell.sum() + len(attraction))
        if_all = seen.by_store(seen.visits[:, None] * pull / (1 + pull))
        weights = store_weights(seen.by_store(by_cell), if_all, sizes)
        weights *= sizes / np.average(weights[seen.store], axis=0, weights=seen.visits)
        weights /= weights.sum(axis=1, keepdims=True)
        exposure = (seen.visits[:, None] * weights[seen.store] / (1 + pull)).T @ offered
        average = (by_product.sum(axis=0) + 0.5) / (exposure.sum(axis=0) + 0.5 / coarse.attraction.mean())
        attraction = (by_product + PRODUCT_PRIOR) / (exposure + PRODUCT_PRIOR / average)
    return Segments(weights, attraction, members)
