"""A year of pricing one category, on a retailer whose history cannot show the price response.

Demand is the mixed nested logit of `simulate_habits`, with shoppers shared on odd seeds. It also has steps that no
table records, as when a rival opens or a product comes into fashion. The `confounded` retailer's merchants know of
each step in advance, and reprice in its week. The `flat` retailer's prices never moved.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from shelfwise.omnichannel import DemandSettings, explore, fit_category
from shelfwise.omnichannel.habits import Shoppers, _by_price_list, _costs, _shoppers
from shelfwise.omnichannel.market import CHANNELS
from tests.libs.omnichannel.judged import FREE
from tests.libs.omnichannel.weekly import NO_HOLIDAYS

HISTORY, YEAR, EVERY = 78, 52, 4  # weeks
CELL = ["product_id", "zone_id", "channel"]


@dataclass(frozen=True)
class Retailer:
    cells: pd.MultiIndex
    shoppers: Shoppers  # over the history and the year
    cost: np.ndarray  # (product, 1, 1)
    prices: np.ndarray  # (product, zone, channel, week) of the history
    seed: int

    def weeks(self, first, prices, tests):
        """The sales from week `first` at these prices. Luck is the same whatever the prices."""
        count, rng = prices.shape[-1], np.random.default_rng([self.seed, first])
        mean = self.shoppers.during(slice(first, first + count)).units(prices)
        units = rng.poisson(mean * rng.gamma(200, 1 / 200, mean.shape))
        rows = self.cells.repeat(count).to_frame(index=False)
        columns = {"units": units, "price": prices, "regular_price": prices, "price_test": tests}
        columns["week"] = first + np.arange(count)
        return rows.assign(**{name: np.broadcast_to(v, mean.shape).ravel() for name, v in columns.items()})

    def profits(self, first, prices):
        """The true expected profit of each week."""
        units = self.shoppers.during(slice(first, first + prices.shape[-1])).units(prices)
        return ((prices - self.cost[..., None]) * units).sum((0, 1, 2))

    def outlook(self, sales, now):
        """The model, its cells and its doubt, from the weeks before `now`."""
        weeks = sales.assign(week=sales["week"] - now)
        costs = dict(zip(self.cells.levels[0], self.cost.ravel(), strict=True))
        model = fit_category(weeks, NO_HOLIDAYS, DemandSettings(), costs=costs)
        outlook = model.outlook(weeks, NO_HOLIDAYS, 0, EVERY)
        return (
            model,
            outlook.cells.assign(unit_cost=lambda rows: rows["product_id"].map(costs)),
            outlook.doubt,
        )

    def standing(self, lines, column):
        """A column of the lines, (product, zone, channel, week) until the next run."""
        values = lines.set_index(CELL)[column].reindex(self.cells).fillna(0).to_numpy(float)
        return values.reshape(*self.prices.shape[:3], 1).repeat(EVERY, axis=-1)


def retailer(kind, seed, products=4, zones=12):
    rng, weeks = np.random.default_rng([18, seed]), HISTORY + YEAR
    shoppers, _ = _shoppers(rng, products, zones, weeks, slow=True, shared=seed % 2 == 1)
    cost, shape = _costs(rng, shoppers), (products, zones, 2, weeks)
    spell = np.cumsum(_by_price_list(rng.random(shape) < 1 / 10) > 0, axis=-1)

    def steps(spread):
        return np.take_along_axis(_by_price_list(rng.normal(0, spread, (*shape[:3], weeks + 1))), spell, -1)

    known, whim, error = steps(0.1), steps(0.03), _by_price_list(rng.normal(0, 0.05, (*shape[:3], 1)))
    level = error + (kind == "confounded") * (0.5 * known + whim)
    prices = np.rint(shoppers.list_price * np.exp(level))[..., :HISTORY] - 0.01
    names = [f"P{n + 1:04d}" for n in range(products)], [f"Z{n + 1:02d}" for n in range(zones)], CHANNELS
    shoppers = replace(shoppers, market=shoppers.market * np.exp(known))
    return Retailer(pd.MultiIndex.from_product(names, names=CELL), shoppers, cost, prices, seed)


def gains(shop, budget, rules=FREE, weeks=YEAR):
    """Each week's true profit less that at the history's last prices, as a share of the whole period's at those."""
    sales, lines, earned = shop.weeks(0, shop.prices, 0.0), None, []
    for now in range(HISTORY, HISTORY + weeks, EVERY):
        _, cells, doubt = shop.outlook(sales, now)
        seed = [shop.seed, now]
        lines = explore(cells, doubt, rules, budget, earlier=lines, seed=seed, cost_rules=False).plan.lines
        prices = shop.standing(lines, "price")
        earned.append(shop.profits(now, prices))
        sales = pd.concat([sales, shop.weeks(now, prices, shop.standing(lines, "price_test"))])
    unchanged = shop.profits(HISTORY, shop.prices[..., -1:].repeat(weeks, axis=-1))
    return (np.concatenate(earned) - unchanged) / unchanged.sum()
