"""The promised gain over the ordinary markdown rule, beside what the same plans gain on true demand."""

import json
import sys
from dataclasses import replace

import numpy as np
import pandas as pd

from shelfwise.errors import TooLittleEvidence
from shelfwise.evidence import interval
from shelfwise.seasonal import DemandSettings, Rules, fit_category, learn_item, price_item, simulate_market
from shelfwise.seasonal.learning.doubt import DRAWS

FIRST_SEED = 230
RULES = Rules(ladder_shares=(1, 0.9, 0.8, 0.7, 0.65, 0.6, 0.5, 0.4, 0.3))
MARKETS = {
    "plain": {},
    "two_segments": {"family": "two_segments"},
    "insight_with_tests": {"insight": 0.5, "tested": 0.2},
    "insight_tests_unmarked": {"insight": 0.5, "tested": 0.2},  # the same retailers
    "insight_no_tests": {"insight": 0.5},
}


def with_truth(believed, true):
    """The fit's draws and then the true demand, so that one plan is valued on both."""

    def draws(location_id, prices):
        own = believed(location_id, prices)
        return replace(own, means=np.concatenate([own.means, true(location_id, prices).means]))

    return draws


def elasticities(market, prior, items) -> tuple[float, float]:
    """The median item's at 20% off in mid-season: fitted and true."""
    low, high = (market.truth.mean(np.array(share), items.index.to_numpy())[:, 7] for share in (0.79, 0.81))
    fitted = prior.elasticity * (0.8 * np.exp(prior.drift * 7.5 / 14)) ** prior.shape
    return -fitted, float(np.median(np.log(high / low)) / np.log(0.81 / 0.79))


def judge(market, items: int = 10) -> dict | None:
    """One retailer's promise and true gain, as shares of its true income under the rule."""
    all_items, history, traffic = market.tables.values()
    standings, gains, responses = market.standings(), [], []
    standings = standings[standings["item_id"].isin(standings["item_id"].unique()[:items])]
    for category, selling in standings.groupby("category"):
        own = all_items[all_items["category"] == category]
        try:
            prior = fit_category(own, history, traffic, market.as_of, DemandSettings())
        except TooLittleEvidence:
            continue
        responses.append(elasticities(market, prior, own))
        for name, locations in selling.groupby("item_id"):
            belief = learn_item(prior, locations, history[history["item_id"] == name], traffic, market.as_of)
            draws = with_truth(belief.draws, market.true_draws(name))
            gains.append(price_item(locations, belief.outlook, RULES, draws=draws).gains)
    if not gains:
        return None
    totals = pd.concat(gains).groupby("draw")[["gain", "baseline_income"]].sum()
    true, promised = totals[DRAWS:].mean(), totals["gain"].to_numpy()[:DRAWS]
    figures = np.array([promised.mean(), *interval(promised), true["gain"]]) / true["baseline_income"]
    names = "promised", "low", "high", "true", "elasticity", "true_elasticity"
    return dict(zip(names, [*figures, *np.mean(responses, axis=0)], strict=True))


def retailer(kind: str, number: int, first: int = FIRST_SEED) -> dict | None:
    seed = first + 100 * list(MARKETS.values()).index(MARKETS[kind]) + number
    market = simulate_market(seed=seed, weeks_gone=2 + seed % 7, **MARKETS[kind])
    if kind.endswith("unmarked"):
        del market.tables["history"]["price_test"]
    return judge(market)


def summary(retailers: list[dict | None]) -> dict:
    found = pd.DataFrame(filter(None, retailers))
    figures = {
        "retailers": len(found),
        **found[["promised", "true", "elasticity", "true_elasticity"]].mean(),
        "worst": found["true"].min(),
        "half_width": (found["high"] - found["low"]).mean() / 2,
        "error": (found["promised"] - found["true"]).std(),
        "coverage": found["true"].between(found["low"], found["high"]).mean(),
    }
    return {name: round(float(value), 4) for name, value in figures.items()}


def measure(retailers: int = 60, first: int = FIRST_SEED) -> dict:
    return {kind: summary([retailer(kind, number, first) for number in range(retailers)]) for kind in MARKETS}


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
