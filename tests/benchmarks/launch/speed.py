"""Pricing simulated groups, forecasts included, beside the paper's algorithm: the default model, then bagged trees."""

import json
import resource
import time

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor

from shelfwise.launch import DemandSettings, fit_department, simulate_market
from shelfwise.launch.forest import Forest, ForestDemand
from shelfwise.launch.pricing.checker import check_prices
from shelfwise.launch.pricing.ladder import build_ladders
from shelfwise.launch.pricing.plan import price_group
from shelfwise.launch.pricing.reference import lp_bound_algorithm, possible_sums
from shelfwise.launch.pricing.rules import Rules
from tests.libs.launch.retailers import department

SIZES = np.array([0.1, 0.2, 0.35, 0.25, 0.1])
GROUP_SIZES = (10, 25, 50, 100, 300)
FIVE_PRICES = Rules(max_increase=20, max_increase_share=0, low_price=0)


def draw_styles(rng, count):
    price = rng.integers(8, 25, count) * 5 - 0.1
    msrp = np.round(price * rng.uniform(2, 4, count))
    relative = price / rng.uniform(60, 120, count)
    return np.column_stack([price, 1 - price / msrp, relative, rng.normal(size=(count, 12))]), msrp


def fit_trees():
    """100 bagged trees with at least 10 styles a leaf, about as large as the paper's."""
    rng = np.random.default_rng(0)
    x, _ = draw_styles(rng, 6000)
    appeal = x[:, 3:9] @ [0.3, 0.25, 0.2, 0.15, 0.1, 0.1] + rng.normal(0, 0.3, len(x))
    units = rng.poisson(25 * np.exp(appeal + 1.5 * (x[:, 1] - 0.6) - x[:, 0] / 300) / x[:, 2])
    return RandomForestRegressor(100, min_samples_leaf=10, random_state=0).fit(x, units)


def draw_group(forest, count, poisson=False):
    rng = np.random.default_rng(count)
    x, msrp = draw_styles(rng, count)
    stock = 1.0 + rng.poisson(rng.uniform(5, 50, (count, 1)) * SIZES)
    styles = pd.DataFrame({"style_id": np.arange(count).astype(str), "price": x[:, 0].round(2), "msrp": msrp})
    return styles, ForestDemand(forest, x, msrp, np.tile(SIZES, (count, 1)), stock, poisson)


def predict_table(model, demand, ladders, sums):
    """(style, rung, sum) by scikit-learn: thousands of rows a call, no input checks, one pass for the cap."""
    table = np.empty((*ladders.shape, len(sums)))
    for style, ladder in enumerate(ladders):
        price = np.repeat(ladder, len(sums))
        rows = np.tile(demand.features[style].astype(np.float32), (len(price), 1))
        rows[:, 0], rows[:, 1] = price, 1 - price / demand.msrp[style]
        rows[:, 2] = price / np.tile(sums / len(ladders), len(ladder))
        # Sales are piecewise linear in demand, with a corner where each size sells out.
        corners = np.sort(np.append(0, demand.stock[style] / demand.shares[style]))
        sold = np.minimum(corners[:, None] * demand.shares[style], demand.stock[style]).sum(axis=1)
        total = sum(
            np.interp(tree.predict(rows, check_input=False), corners, sold) for tree in model.estimators_
        )
        table[style] = total.reshape(len(ladder), -1) / len(model.estimators_)
    return table


def timed(styles, demand, rules=FIVE_PRICES, repeats=1):
    """The plan, which must be proven and within the rules, and the median of its seconds."""
    seconds = []
    for _ in range(repeats):
        started = time.process_time()
        plan = price_group(styles, demand, rules)
        seconds.append(time.process_time() - started)
    assert plan.gap < 1e-7
    assert not check_prices(styles, plan.lines, rules)
    return plan, float(np.median(seconds))


def peak_gb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def default_model():
    """The baseline has the same vectorised forecasts. It only searches, and gives no curves or reasons."""
    retailer = simulate_market(seed=400, coming=40)
    history, coming = department(retailer, "apparel")
    model, cases = fit_department(history, DemandSettings(), 0), {}
    coming = coming.drop_duplicates("style_id")
    for count in (10, *GROUP_SIZES):  # the first compiles
        styles = coming.sample(count, random_state=count)
        stock = retailer.tables["stock"].merge(styles[["event_id", "style_id"]])
        styles = styles.assign(**styles[["event_id", "subclass", "starts_at", "ends_at"]].iloc[0])
        demand = model.group_demand(styles, model.features(styles), stock)
        plan, seconds = timed(styles, demand, repeats=3)
        started, ladders = time.process_time(), build_ladders(styles, FIVE_PRICES).prices
        sums = possible_sums(ladders)
        filled = np.where(np.isnan(ladders), ladders[:, :1], ladders)
        reference = lp_bound_algorithm(ladders, sums, filled[:, :, None] * demand.sales_table(filled, sums))
        baseline = time.process_time() - started
        assert abs(plan.value / reference.value - 1) < 1e-8
        cases[count] = {"seconds": round(seconds, 3), "baseline_seconds": round(baseline, 3)}
    ratios = [case["baseline_seconds"] / case["seconds"] for case in cases.values()]
    return {"cases": cases, "median_speedup": round(float(np.median(ratios)), 1)}


def bagged_trees() -> dict:
    model = fit_trees()
    forest = Forest.from_trees(model.estimators_)
    timed(*draw_group(forest, 30))  # compiles
    styles, demand = draw_group(forest, 300)
    plan, seconds = timed(styles, demand, repeats=5)
    figures = {"seconds": seconds, "peak_gb": peak_gb()}
    figures["poisson_seconds"] = timed(*draw_group(forest, 300, poisson=True), repeats=3)[1]
    large, figures["thousand_styles_seconds"] = timed(*draw_group(forest, 1000))
    figures["thousand_styles_gap"] = large.gap
    odd_cents = styles.assign(price=(styles["price"] + np.arange(300) * 0.37 % 4).round(2))
    endings = FIVE_PRICES.model_copy(update={"endings": (4.9, 9.9)})
    figures["one_cent_grid_seconds"] = timed(odd_cents, demand, endings)[1]
    figures["overall_peak_gb"] = peak_gb()

    ladders = build_ladders(styles, FIVE_PRICES).prices
    assert ladders.shape == (300, 5)
    assert not np.isnan(ladders).any()
    started = time.process_time()
    sums = possible_sums(ladders)
    values = ladders[:, :, None] * predict_table(model, demand, ladders, sums)
    predicted = time.process_time()
    reference = lp_bound_algorithm(ladders, sums, values)
    finished = time.process_time()
    difference = abs(plan.value / reference.value - 1)
    assert difference < 1e-8
    return figures | {
        "leaves_a_tree": float((forest.feature < 0).sum() / len(forest.roots)),
        "predict_seconds": predicted - started,
        "reference_seconds": finished - predicted,
        "difference_from_reference": difference,
        "speedup": (finished - started) / seconds,
    }


if __name__ == "__main__":
    print(json.dumps({"default": default_model(), "bagged_trees": bagged_trees()}))
