"""Taste segments, which are groups of customers who buy alike, found by a latent-class logit.

Stores differ in both their ranges and their shoppers. A model fitted to pooled choices would mistake
differences between shoppers for substitution. Preference lists are therefore fitted within segments, which
behave the same in every store, and each store has its own mix of segments.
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
    """Each store's mix of segments, each segment's logit, and each customer's membership."""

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
        """Return the expected choices (cell, option) that were made by one segment."""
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
    """Double the number of segments, by splitting each one at random and refitting by EM."""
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
        # The store counts once as evidence of a customer's segment, however often they buy there. Every
        # product bought counts separately.
        evidence = shopped @ np.log(reach * pull) / purchases + took @ np.log(attraction.T)
        members = softmax(evidence - shopped @ np.log(pull), axis=1)
        surprise = anonymous / (reach @ attraction)
        by_product = (took.T @ members).T + attraction * (reach.T @ surprise)
        by_cell = shopped.T @ members + reach * (surprise @ attraction.T)

        # The segment of a visit that bought nothing is unknown, so a segment's share of the chain's visits is
        # taken to equal its share of purchases.
        sizes = (by_cell.sum(axis=0) + 1) / (by_cell.sum() + len(attraction))
        if_all = seen.by_store(seen.visits[:, None] * pull / (1 + pull))
        weights = store_weights(seen.by_store(by_cell), if_all, sizes)
        weights *= sizes / np.average(weights[seen.store], axis=0, weights=seen.visits)
        weights /= weights.sum(axis=1, keepdims=True)
        exposure = (seen.visits[:, None] * weights[seen.store] / (1 + pull)).T @ offered
        average = (by_product.sum(axis=0) + 0.5) / (exposure.sum(axis=0) + 0.5 / coarse.attraction.mean())
        attraction = (by_product + PRODUCT_PRIOR) / (exposure + PRODUCT_PRIOR / average)
    return Segments(weights, attraction, members)
