"""Which class made each purchase, and how loyal customers are to their classes."""

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.assortment.choice.assigning import assign_anonymous, assign_known
from shelfwise.assortment.choice.metropolis import shape_of
from shelfwise.assortment.choice.observations import Observations

_USUAL_SHAPE = 2.0  # of the stores' mixes of customers about the chain's


class Memberships:
    """`variety` is how freely a customer moves between classes; None to learn it."""

    def __init__(
        self, seen: Observations, classes: int, variety: float | None, rng: np.random.Generator
    ) -> None:
        self._seen, self._rng = seen, rng
        self._learns, self._variety = variety is None, variety or 1.0
        self._mixes, self._shape = np.full((len(seen.store_ids), classes), 1 / classes), _USUAL_SHAPE
        self._weeks = np.bincount(seen.store, minlength=len(seen.store_ids))[:, None].clip(1)

    def read(self, counts: FloatArray, hidden: BoolArray) -> None:
        """Take the purchases (cell, product) that are left without the `hidden` cells."""
        seen, self._totals = self._seen, (counts.sum(axis=1)[:, None], counts.sum(axis=0)[None])
        kept = ~hidden[seen.purchases[:, 1]]
        known = seen.purchases[kept].repeat(np.floor(seen.purchase_counts[kept]).astype(np.int64), axis=0)
        self._known, self._classes = np.ascontiguousarray(known[:, 1:]), np.full(len(known), -1)
        self._starts = np.append(np.flatnonzero(np.diff(known[:, 0], prepend=-1)), len(known))
        counts = counts.copy()
        np.subtract.at(counts, tuple(self._known.T), 1)
        self._anonymous = np.argwhere(counts > 1e-9)
        self._anonymous_counts = counts[tuple(self._anonymous.T)]

    def draw(self, reach: FloatArray, liking: FloatArray, pull: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Purchases (cell, class) and (class, product).

        A class buys at the rate of its `reach` (cell, class) times its `liking`, whose sum on the shelf is `pull`.
        """
        if (classes := len(liking)) == 1:
            return self._totals
        likings = np.ascontiguousarray(liking.T)
        by_cell, by_product = assign_anonymous(
            self._anonymous, self._anonymous_counts, reach, likings, self._seed()
        )
        if len(self._known):
            self._draw_known(reach, likings, pull)
            for total, index in zip((by_cell, by_product), self._known.T, strict=True):
                total += np.bincount(index * classes + self._classes, minlength=total.size).reshape(
                    total.shape
                )
        return by_cell, by_product.T

    def _draw_known(self, reach: FloatArray, likings: FloatArray, pull: FloatArray) -> None:
        rng, store, bought = self._rng, self._seen.store, self._seen.by_store(reach * pull) + 1e-9
        rates = reach * (bought.sum(axis=1, keepdims=True) / bought)[store]
        priors = self._variety * self._mixes
        tables = assign_known(
            self._known, self._starts, self._classes, store, rates, likings, priors, self._seed()
        )
        # A store's mix of customers rests on their number, and not on how often a few of them buy. Those of a class
        # are seen only as far as the store has what it likes.
        chance = self._seen.by_store(pull / (1 + pull)) / self._weeks
        customers = tables.sum(axis=1, keepdims=True)
        chain = (tables.sum(axis=0) + 1) / ((customers + 1) * chance).sum(axis=0)
        # A store that had nothing on offer has no chance of any class.
        usual = chain * chance / (chance @ chain).clip(1e-300)[:, None] + 1e-12
        self._shape = shape_of(self._shape, tables, customers * usual, _USUAL_SHAPE, rng)
        own = rng.gamma(self._shape + tables) / (self._shape / usual + customers) + 1e-12
        self._mixes = own / own.sum(axis=1, keepdims=True)
        if self._learns:  # by Escobar and West's step
            lengths = np.diff(self._starts)
            rate = 0.2 - np.log(rng.beta(self._variety + 1, lengths)).sum()
            some = (rng.random(len(lengths)) * (lengths + self._variety) < lengths).sum()
            self._variety = max(float(rng.gamma(1 + tables.sum() - some) / rate), 1e-3)

    def _seed(self) -> int:
        return int(self._rng.integers(2**31))
