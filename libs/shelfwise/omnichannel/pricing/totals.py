"""The limits on a whole category: its volume, its mean price and its number of changes."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.omnichannel.pricing.constraints import ROUNDING, mean_weights
from shelfwise.omnichannel.pricing.product import Product
from shelfwise.omnichannel.pricing.rules import Rules


@dataclass(frozen=True)
class Pool:
    """The strictest limits among a category's products."""

    pooled: list[bool]  # by product, whether its volume and mean price count toward the category's
    min_volume: float | None
    max_mean_price: float | None
    max_changes: int | None

    def own_rules(self, rules: Rules) -> Rules:
        """The rules that remain for a product itself."""
        update: dict[str, object] = {"max_changes": None}
        if rules.totals_by == "category":
            update |= {"min_volume": None, "max_mean_price": None}
            if (self.min_volume or 0) > 1 or (self.max_mean_price or 1) < 1:  # the goal itself needs cuts
                update["offsetting_cuts"] = True
        return rules.model_copy(update=update)


@dataclass(frozen=True)
class Total:
    """A sum of prices, units and changes that is at most `limit`. Weights are (product, zone, channel)."""

    rule: str
    covers: BoolArray  # (product,)
    on_price: FloatArray
    on_units: FloatArray
    on_changes: float
    limit: float
    holds_today: bool


def find_pool(rules: Sequence[Rules], max_changes: int | None) -> Pool:
    """Gather the category's limits from its products' rules. `max_changes` overrides theirs."""
    pooled = [each for each in rules if each.totals_by == "category"]
    if max_changes is None:
        max_changes = min((each.max_changes for each in rules if each.max_changes is not None), default=None)
    return Pool(
        [each.totals_by == "category" for each in rules],
        max((each.min_volume for each in pooled if each.min_volume is not None), default=None),
        min((each.max_mean_price for each in pooled if each.max_mean_price is not None), default=None),
        max_changes,
    )


def list_totals(pool: Pool, products: Sequence[Product], left_out: Collection[int]) -> list[Total]:
    """The limits on the products that are still being priced."""
    priced = np.array([m not in left_out and each.decided.any() for m, each in enumerate(products)])
    covers = priced & pool.pooled
    none = np.broadcast_to(0.0, (len(products), *products[0].today.shape))
    found = []
    if covers.any() and (share := pool.min_volume) is not None:
        weights = -1.0 * np.array([each.in_volume for each in products]) * covers[:, None, None]
        limit = share * np.vdot(weights, [each.usual_units for each in products])
        found.append(
            Total("min_volume", covers, none, weights, 0, limit + ROUNDING * (1 - limit), share <= 1)
        )
    if covers.any() and (share := pool.max_mean_price) is not None:
        weights = np.array(
            [mean_weights(each) / max(int(each.decided.any(axis=0).sum()), 1) for each in products]
        )
        weights *= covers[:, None, None] / covers.sum()
        limit = share * np.vdot(weights, [each.mean_base for each in products])
        found.append(Total("max_mean_price", covers, weights, none, 0, limit * (1 + ROUNDING), share >= 1))
    if priced.any() and pool.max_changes is not None:
        found.append(Total("max_changes", priced, none, none, 1, pool.max_changes + 1e-6, True))
    return found
