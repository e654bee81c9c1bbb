"""A Markov chain over the class model.

In store s and week w, class k buys product j at the rate

    visits * season[w] * size[s, k] * A[j] / (1 + sum of A),   A[j] = liking[k, j] * local[s, j] * presence[j]

where presence is zero off the shelf, and above one on promotion. The scale of a class's likings sets how readily
it switches, apart from how much it buys. Given a gamma variable for each cell and class, the rate is linear in each
factor (Caron and Doucet, 2012), so most steps are Gibbs steps.
"""

from dataclasses import dataclass

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.assortment.choice.attributes import Attribute
from shelfwise.assortment.choice.likings import Likings
from shelfwise.assortment.choice.memberships import Memberships
from shelfwise.assortment.choice.metropolis import by_mean, shape_of, spread_of, stepped
from shelfwise.assortment.choice.observations import Observations
from shelfwise.assortment.choice.promotions import Promotions

_USUAL_PULL, _PULL_DOUBT, _PULL_SPREAD = 1.5, 1.5, 0.6  # of the sum of A; and of its log, in all and by class
_USUAL_LOCAL_SHAPE, _USUAL_SIZE_SHAPE = 25.0, 2.0
_USUAL_SELECTION, _SELECTION_DOUBT = 0.1, 0.15  # the log of how much less a store likes what it never carried
_WARM_LOCAL_SHAPE = 100.0
# Not learnt: where visits are imputed from sales, steady weeks would pass for shoppers who always switch.
_SEASON_SHAPE = 5.0
_TOLD_DOUBT = 0.4  # where the market share is given
_PULLS = (0.01, 300.0)  # the range of the sum of A
_CLASS_SHAPE = 1.0
_MOST_BOUGHT = 1.1  # by one class, over all that its store or the average store sells
_MANY_CELLS = 40_000  # cells times classes


@dataclass(frozen=True)
class Draw:
    size: FloatArray  # (store, class) its share of the visits
    liking: FloatArray  # (class, product)
    local: FloatArray  # (store, product)
    mean_local: FloatArray | float = 1.0  # given the rest of the draw


class Sampler:
    """`variety` is how freely a customer moves between classes; None to learn it. `hidden` is as for `hide`."""

    def __init__(
        self,
        seen: Observations,
        attributes: list[Attribute],
        promotions: Promotions,
        classes: int,
        variety: float | None,
        rng: np.random.Generator,
        hidden: BoolArray,
        market_share: float | None = None,
    ) -> None:
        # The prior of the log of the sum of A: its mean, and its standard deviation
        self._usual_pull, self._pull_doubt = (
            (np.log(market_share / (1 - market_share)), _TOLD_DOUBT)
            if market_share
            else (np.log(_USUAL_PULL), _PULL_DOUBT)
        )
        self.seen, self.promotions, self.rng = seen, promotions, rng
        stores, products = len(seen.store_ids), seen.offered.shape[1]
        self._memberships = Memberships(seen, classes, variety, rng)
        self._stores = seen.store_adder.astype(np.float32)
        self._week = seen.week - seen.week.min()
        self.hide(hidden)
        exposure = seen.by_store(seen.visits[:, None] * seen.offered)
        visits = seen.by_store(seen.visits)[:, None]
        self._passed_over, sold = seen.passed_over.copy(), exposure.any(axis=0)
        self._passed_over[:, ~sold] = self._passed_over[:, sold].mean()
        self._usual_range = exposure.sum(axis=0) / visits.sum()
        buying = seen.by_store(seen.counts[:, :-1]).sum(axis=1, keepdims=True) / (visits + 1e-9)
        self._most_bought = _MOST_BOUGHT * np.maximum(buying, np.average(buying, weights=visits))

        rate = (self._bought.sum(axis=0) + 1) / (
            self._visits @ seen.offered + exposure.sum() / (self._bought.sum() + 1)
        )
        share, pull = rate @ self._usual_range, np.exp(self._usual_pull)
        self._likings = Likings(classes, products, attributes, np.log(pull * rate / share))
        self.liking = pull * rate / share * rng.gamma(2, 1 / 2, (classes, products))
        self.local, self.season = np.ones((stores, products)), np.ones(self._week.max() + 1)
        self._class_size, self._store_size = (
            np.full(classes, share * (1 + 1 / pull) / classes),
            np.ones((stores, 1)),
        )
        self.size = self._store_size * self._class_size
        self._mean_local = self.local
        self.lift = promotions.usual_lift()
        self.selection, self.pull, self._sweeps = _USUAL_SELECTION, float(self._usual_pull), 0
        self._local_shape, self._size_shape, self._pull_spread = (
            _USUAL_LOCAL_SHAPE,
            _USUAL_SIZE_SHAPE,
            _PULL_SPREAD,
        )
        self._presence = seen.offered.astype(np.float32)
        promotions.scale(self._presence, self.lift)

    def hide(self, hidden: BoolArray) -> None:
        """Go on as if the `hidden` (cell,) had never been."""
        seen, self._visits = self.seen, self.seen.visits * ~hidden
        counts = seen.counts[:, :-1] * ~hidden[:, None]
        self._bought, self._promoted = seen.by_store(counts), self.promotions.of(counts)
        self._memberships.read(counts, hidden)

    def state(self) -> Draw:
        """In an average week."""
        season = np.average(self.season[self._week], weights=self._visits)
        # Where ranges are inferred from sales, a pair that was briefly on offer seems to sell fast, and selection
        # turns negative. That is no guide to a whole season.
        lasting = np.exp(min(self.selection, 0) * self._passed_over)
        return Draw(self.size * season, self.liking, self.local * lasting, self._mean_local * lasting)

    def expected(self) -> FloatArray:
        """Purchases (cell, product) in an average week, with the promotions that ran."""
        present, pull = self._pulls(self._mean_local)
        return (
            self._by_product(self.seen.visits[:, None] * self.state().size[self.seen.store] / (1 + pull))
            * present
        )

    def _by_product(self, by_class: FloatArray) -> FloatArray:
        return by_class.astype(np.float32) @ self.liking.astype(np.float32)

    def sweep(self) -> None:
        present, pull = self._pulls(self.local)
        by_cell, by_product = self._memberships.draw(self._shoppers() / (1 + pull), self.liking, pull)
        # With many cells, the gamma variables' noise cancels in their sums, and they and the scale cost the most.
        many, self._sweeps = pull.size > _MANY_CELLS, self._sweeps + 1
        if not many or self._sweeps % 3 == 0:
            pull = self._rescale(by_cell, pull)
        buying = pull / (1 + pull)
        self._resize(by_cell, buying)
        left = self._shoppers() / (1 + pull)
        time = (by_cell + left if many else self.rng.gamma(by_cell + self.rng.poisson(left))) / (1 + pull)
        self.liking = self._likings.draw(
            by_product, (time.T.astype(np.float32) @ present).astype(float), self.rng
        )
        # Nothing holds the scale of a class that has no purchases.
        usual = self.liking @ self._usual_range
        self._scale(np.log(usual.clip(*_PULLS) / usual))
        rates = self._by_product(time) * self._presence
        if self.promotions.count:
            expected = self.promotions.of(rates) * self.promotions.by_pair(self.local, self.seen.store)
            lift = self.promotions.draw_lift(self.lift, self._promoted, expected, self.rng)
            self.promotions.scale(rates, lift - self.lift)
            self.promotions.scale(self._presence, lift - self.lift)
            self.lift = lift
        self._localise(self._stores @ rates)

    def warm_up(self, sweeps: int, pull: float | None) -> None:
        """Sweep with no local tastes, so that the classes must explain what they can before those take it up.

        `pull` holds every class's sum of A, so that the classes form around products that stand in for each other.
        """
        for _ in range(sweeps):
            if pull is not None:
                self._scale(np.log(pull / (self.liking @ self._usual_range)))
                self.pull = float(np.log(pull))
            self.sweep()
            self.local, self._local_shape = np.ones(self.local.shape), _WARM_LOCAL_SHAPE

    def _pulls(self, local: FloatArray) -> tuple[np.ndarray, FloatArray]:
        """Presence times local taste (cell, product), and the sum of A (cell, class)."""
        present = self._presence * local.astype(np.float32)[self.seen.store]
        return present, (present @ self.liking.T.astype(np.float32)).astype(float)

    def _shoppers(self) -> FloatArray:
        return (self._visits * self.season[self._week])[:, None] * self.size[self.seen.store]

    def _rescale(self, by_cell: FloatArray, pull: FloatArray) -> FloatArray:
        """Move each class's scale with its size integrated out, since the two trade off. Returns the new `pull`."""
        rng, visits, shape = self.rng, (self._visits * self.season[self._week])[:, None], self._size_shape
        bought, now = self._stores @ by_cell, np.log(self.liking @ self._usual_range)

        def exposure(scaled: FloatArray) -> FloatArray:
            return self._store_size * (self._stores @ (visits * scaled / (1 + scaled))) + 1e-12

        total = exposure(pull).sum(axis=0)

        def likelihood(by: FloatArray) -> FloatArray:
            scaled = pull * np.exp(by)
            own = exposure(scaled)
            size = np.log(self._class_size * total / own.sum(axis=0))  # which keeps the class's purchases
            return (
                by_mean(bought, size, own, shape).sum(axis=0)
                + bought.sum(axis=0) * by
                - (by_cell * np.log1p(scaled)).sum(axis=0)
            )

        size = float(rng.choice([0.15, 0.6]))
        moved = stepped(
            0 * now,
            size,
            lambda by: likelihood(by) - ((now + by - self.pull) / self._pull_spread) ** 2 / 2,
            rng,
        )
        gap = self.pull - self._usual_pull
        together = stepped(
            np.zeros(()),
            size,
            lambda by: likelihood(moved + by).sum() - ((gap + by) / self._pull_doubt) ** 2 / 2,
            rng,
        )
        moved += together
        precision = len(now) / self._pull_spread**2 + self._pull_doubt**-2
        centre = (
            (now + moved).sum() / self._pull_spread**2 + self._usual_pull / self._pull_doubt**2
        ) / precision
        self.pull = float(rng.normal(centre, precision**-0.5))
        self._pull_spread = min(spread_of(now + moved - self.pull, _PULL_SPREAD, rng), self._pull_doubt)
        self._scale(moved)
        pull = pull * np.exp(moved)
        self._class_size = self._class_size * total / exposure(pull).sum(axis=0)
        return pull

    def _scale(self, by: FloatArray) -> None:
        self.liking = self.liking * np.exp(by)[:, None]
        self._likings.level += by

    def _resize(self, by_cell: FloatArray, chance: FloatArray) -> None:
        """A class's size in a store is its own, times the store's, times a gamma factor."""
        rng, buying = self.rng, self._visits[:, None] * chance
        bought, exposure = self._stores @ by_cell, self._stores @ (buying * self.season[self._week, None])
        self._size_shape = shape = shape_of(
            self._size_shape, bought, exposure * self._store_size * self._class_size, _USUAL_SIZE_SHAPE, rng
        )
        known, scaled = (bought + 0.3) * shape / (bought + shape), exposure * self._store_size

        def of_class(logged: FloatArray) -> FloatArray:
            # The prior is on a class's purchases, which a change of scale keeps.
            share = np.exp(logged) * scaled.sum(axis=0) / bought.sum() * len(logged)
            return by_mean(bought, logged, scaled, shape).sum(axis=0) + _CLASS_SHAPE * (
                np.log(share + 1e-300) - share
            )

        self._class_size = np.exp(
            stepped(np.log(self._class_size), 2 / np.sqrt(known.sum(axis=0) + 1), of_class, rng)
        )
        scaled, logged = exposure * self._class_size, np.log(self._store_size)
        spread = spread_of(logged, 0.15, rng)
        self._store_size = np.exp(
            stepped(
                logged,
                2 / np.sqrt(known.sum(axis=1, keepdims=True) + spread**-2),
                lambda own: (
                    by_mean(bought, own, scaled, shape).sum(axis=1, keepdims=True) - (own / spread) ** 2 / 2
                ),
                rng,
            )
        )
        self.size = (
            rng.gamma(shape + bought) / (shape / (self._store_size * self._class_size) + exposure) + 1e-12
        )
        if len(self.liking) > 1:
            # Little bounds a class in a store that never had its products, but it cannot outbuy the whole category.
            pull = self.liking @ self._usual_range
            self.size = np.minimum(self.size, self._most_bought * (1 + pull) / pull)
        sold, expected = (
            np.bincount(self._week, each.sum(axis=1)).astype(float)
            for each in (by_cell, buying * self.size[self.seen.store])
        )
        self.season = rng.gamma(_SEASON_SHAPE + sold) / (_SEASON_SHAPE + expected)

    def _localise(self, exposure: FloatArray) -> None:
        """A store's own tastes. Merchants know something of them, so they are lower for what was passed over."""
        rng, seen = self.rng, exposure > 0
        bought, expected, passed = self._bought[seen], exposure[seen].astype(float), self._passed_over[seen]
        shape = shape_of(
            self._local_shape, bought, expected * np.exp(-self.selection * passed), _USUAL_LOCAL_SHAPE, rng
        )

        def density(tried: FloatArray) -> FloatArray:
            return (
                by_mean(bought, -tried * passed, expected, shape).sum()
                - ((tried - _USUAL_SELECTION) / _SELECTION_DOUBT) ** 2 / 2
            )

        self._local_shape, self.selection = (
            shape,
            float(stepped(np.array(self.selection), float(rng.choice([0.03, 0.15])), density, rng)),
        )
        usual = np.exp(-self.selection * self._passed_over)
        rate = shape / usual + exposure
        self.local, self._mean_local = rng.gamma(shape + self._bought) / rate, (shape + self._bought) / rate
