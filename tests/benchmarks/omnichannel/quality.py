"""On simulated retailers: the share of the gain from knowing demand that the fitted prices truly earn."""

import json

import numpy as np
import pandas as pd

from shelfwise.ladders import from_cents, to_cents, up_to_ending
from shelfwise.omnichannel.demand.fit import DemandSettings, fit_product
from shelfwise.omnichannel.market import CHANNELS, HORIZON, Market, simulate_market
from shelfwise.omnichannel.pricing.plan import price_product
from shelfwise.omnichannel.pricing.rules import Rules
from tests.libs.omnichannel.weekly import NO_HOLIDAYS, weeks_by_product

PAPER = Rules(max_step=None, cut_below_cost=True, offsetting_cuts=True)


def recommend(weeks: pd.DataFrame, costs: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame]:
    model = fit_product(weeks, NO_HOLIDAYS, DemandSettings())
    cells, demand = model.outlook(weeks, NO_HOLIDAYS, 0, HORIZON)
    cells["unit_cost"] = cells["channel"].map(dict(zip(CHANNELS, costs, strict=True)))
    return cells, price_product(cells, demand, PAPER, cost_rules=False).lines


def _ladder(cell: pd.Series) -> np.ndarray:
    low, high = to_cents([cell["lowest_seen"], cell["highest_seen"]])
    return np.union1d(
        from_cents(np.arange(up_to_ending(low, [0.99]), high + 1, 100)), [cell["current_price"]]
    )


def _best_choice(
    options: list[np.ndarray], cents: float, goal: float, best: float, worth: np.ndarray
) -> float:
    """The most profit, if above `best`, from one (cents, profit, units) row of each zone, within both limits.

    Dynamic programming, pruned by the tightest Lagrangian bound among the rows of `worth`.
    """
    tops = np.array([(rows @ worth.T).max(0) for rows in options])
    constant = -worth @ [cents, 0, goal]
    tightest = (tops.sum(0) + constant).argmin()
    states = np.zeros((1, 3))
    for zone, rows in enumerate(options):
        states = (states[:, None] + rows).reshape(-1, 3)
        states = states[
            states @ worth[tightest] + tops[zone + 1 :, tightest].sum() + constant[tightest] >= best
        ]
        states = states[np.lexsort((-states[:, 1], states[:, 0]))]
        key = states[:, 2] + states[:, 0] * goal  # so that each sum of prices has a frontier of its own
        states = states[key >= np.maximum.accumulate(key)]
    return states[(states[:, 0] <= cents) & (states[:, 2] >= goal), 1].max(initial=best)


def oracle_profit(market: Market, product: str, cells: pd.DataFrame) -> float:
    """The exact optimum of true profit under the paper's rules, found without the job's optimiser."""
    demand, today, cost = market.demand[product], market.current_prices[product], market.costs[product]
    cells = cells.set_index(["channel", "zone_id"])
    ladders = [_ladder(cells.loc["store", zone]) for zone in market.zones[:-1]]
    stores, sold = np.unique(np.concatenate(ladders)), demand.units(today)
    goal, best = sold.sum() * (1 - 1e-9), (sold * (today - cost)).sum()
    grid = np.linspace(0, 1, 30)
    worth = np.array([[-a * goal / len(ladders) / 100, 1, b * today.mean()] for a in grid for b in grid])
    for online in sorted(_ladder(cells.loc["online"].iloc[0]), key=lambda price: abs(price - today[0, 0])):
        prices = np.array([[online, store] for store in stores])
        units = np.array([demand.units(np.tile(pair, (len(today), 1))) for pair in prices])
        profit = (units * (prices - cost)[:, None]).sum(2)
        table = np.stack(np.broadcast_arrays(to_cents(stores)[:, None], profit, units.sum(2)), -1)
        options = [table[np.isin(stores, ladder), zone] for zone, ladder in enumerate(ladders)]
        options.append(table[:1, -1] * [0, 1, 1])  # the online-only zone has no store price
        cents = to_cents(today[:-1, 1]).sum() + len(ladders) * to_cents(today[0, 0] - online)
        best = _best_choice(options, cents, goal, best, worth)
    return float(best)


def study(market: Market) -> dict:
    joint, alone, oracle = [], [], 0.0
    for product, weeks in weeks_by_product(market.tables["sales"], market.as_of).items():
        cells, lines = recommend(weeks, market.costs[product])
        joint.append(lines.assign(product_id=product))
        oracle += oracle_profit(market, product, cells)
        for _, channel in weeks.groupby("channel"):
            alone.append(recommend(channel, market.costs[product])[1].assign(product_id=product))
    today, goal = market.true_profit_and_units(joint[0].iloc[:0])
    profit, units = market.true_profit_and_units(pd.concat(joint))
    return {
        "share_of_oracle_gain": (profit - today) / (oracle - today),
        "gain": profit / today - 1,
        "gain_of_each_channel_alone": market.true_profit_and_units(pd.concat(alone))[0] / today - 1,
        "volume_over_goal": units / goal,
    }


def measure() -> dict:
    studies = pd.DataFrame([study(simulate_market(seed=seed, by_zone=True)) for seed in range(5)])
    return {name: {"mean": round(v.mean(), 4), "by_seed": v.round(4).tolist()} for name, v in studies.items()}


if __name__ == "__main__":
    print(json.dumps(measure()))
