"""Accuracy on a department's latest events, from models that saw only the earlier ones (appendices B and C)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from shelfwise.accuracy import Score, score_table
from shelfwise.arrays import FloatArray
from shelfwise.errors import TooLittleEvidence
from shelfwise.launch.demand.bagging import bag, tune
from shelfwise.launch.demand.evidence import Evidence, gather, require_enough
from shelfwise.launch.demand.features import column
from shelfwise.launch.demand.history import History, labels, offer_rows
from shelfwise.launch.demand.importance import conditional_importance
from shelfwise.launch.demand.lost_sales import rate_prior, ratio_demand, shrunken_rate
from shelfwise.launch.demand.outliers import bounded_evidence
from shelfwise.launch.demand.regressions import regression_forecasts
from shelfwise.launch.demand.response import fit_response
from shelfwise.launch.demand.settings import DemandSettings
from shelfwise.launch.forest import expected_sales

HELD_OUT = 0.25


def split_in_time(history: History) -> tuple[History, History]:
    """Split the history into training and test events.

    The test events are the latest quarter by start time. The training events had ended before any of them
    began.
    """
    events = history.offers.drop_duplicates("event_id")
    cut = events["starts_at"].quantile(1 - HELD_OUT, interpolation="higher")
    earlier, later = events["ends_at"] <= cut, events["starts_at"] >= cut
    return history.of_events(events["event_id"][earlier]), history.of_events(events["event_id"][later])


def _accuracy(method: str, test: Evidence, demand: FloatArray, sales: FloatArray) -> Iterator[Score]:
    """Table 9's seven metrics. One that the data leaves undefined is left out."""
    for name, actual, forecast in (("demand", test.demand, demand), ("sales", test.sold, sales)):
        error, some = np.abs(forecast - actual), actual > 0
        if actual.var() > 0:
            yield "forecast", method, f"{name}_r2", 1 - np.mean(error**2) / actual.var(), len(actual)
        yield "forecast", method, f"{name}_medae", float(np.median(error)), len(actual)
        if some.any():
            yield "forecast", method, f"{name}_medape", np.median(error[some] / actual[some]), int(some.sum())
    missed = np.abs(sales - test.sold) / test.stock.units.sum(axis=1)
    yield "forecast", method, "sales_medaste", np.median(missed), len(missed)


def _forecasts(train: Evidence, test: Evidence, settings: DemandSettings, seed: int) -> Iterator[Score]:
    folds, stock = train.folds(seed), test.stock
    tuning = tune(train.features, train.demand, folds, settings.trees, seed)
    forest = bag(train.features, train.demand, tuning.min_leaf, tuning.complexity, settings.trees, seed)
    means = pd.Series(train.demand).groupby(labels(train.offers, "subclass")).mean()
    simple = regression_forecasts(train.features, train.demand, test.features, folds)
    simple["subclass_average"] = (
        labels(test.offers, "subclass").map(means).fillna(train.demand.mean()).to_numpy(float)
    )
    forecasts = {name: demand[None] for name, demand in simple.items()}
    for name, each in (forecasts | {"bagged_trees": forest.predict_each(test.features)}).items():
        sales = expected_sales(each, stock.shares, stock.units, True).mean(axis=0)
        yield from _accuracy(name, test, each.mean(axis=0), sales)
    model = fit_response(train, folds).model
    smooth = model.for_styles(test.features, model.offer_terms(test.offers), stock)
    demand = smooth.demand(column(test.features, "price"), column(test.features, "relative_price"))
    yield from _accuracy("semiparametric", test, demand, smooth.sales_of(demand))
    for feature, value in conditional_importance(forest, test.features, test.demand, seed).items():
        yield "importance", feature, "mse_increase_percent", value, len(demand)


def _pretended_sell_outs(later: History, seed: int) -> pd.DataFrame:
    """Make test cases for the lost-sales estimators from the items that did not sell out.

    Each row (item, hour, sold) is an hour in which the item made a sale, with its sales up to that hour's
    end, as if it had sold out then. History records hours by event and not by item, so an event's sale hours
    are assigned to its items at random.
    """
    rng = np.random.default_rng(seed)
    lasted = later.items[later.items["sold_out_hour"].isna() & (later.items["sold"] > 0)]
    hourly = dict(iter(later.hourly[later.hourly["units"] > 0].sort_values("hour").groupby("event_id")))
    dealt = [np.empty((0, 2), dtype=np.int64)]
    for event, items in lasted[lasted["event_id"].isin(list(hourly))].groupby("event_id"):
        item = np.repeat(items.index.to_numpy(), items["sold"].to_numpy(int))
        hour = np.repeat(hourly[event]["hour"].to_numpy(int), hourly[event]["units"].to_numpy(int))
        dealt.append(np.column_stack([item, np.resize(rng.permutation(hour), len(item))]))
    units = pd.DataFrame(np.vstack(dealt), columns=["item", "hour"]).groupby(["item", "hour"]).size()
    return units.groupby("item").cumsum().rename("sold").reset_index()


def _lost_sales(train: Evidence, test: Evidence, later: History, seed: int) -> Iterator[Score]:
    """Score the lost-sales estimators as in appendix B. `test` must hold the shrunken estimator's exposures."""
    cases = _pretended_sell_outs(later, seed)
    item, sold = cases["item"].to_numpy(), cases["sold"].to_numpy(float)
    rows = offer_rows(later.offers, later.items)
    row, share, actual = rows[item], test.stock.item_share[item], later.items["sold"].to_numpy(float)[item]
    arrived = train.curves.arrived(
        later.offers, later.items["event_id"].iloc[item], cases["hour"].to_numpy() + 1.0
    )
    peers = labels(train.offers, "subclass")
    mean, shape = rate_prior(train.sold, train.exposure, peers)
    expected = (
        labels(test.offers, "subclass")
        .map(dict(zip(peers, mean, strict=True)))
        .fillna(mean.mean())
        .to_numpy()
    )
    unseen = share * (1 - arrived)
    rate = shrunken_rate(test.sold[row] - actual + sold, test.exposure[row] - unseen, expected[row], shape)
    estimates = {
        "zero_lost_sales": sold,
        "ratio": ratio_demand(sold, arrived),
        "shrunken": sold + unseen * rate,
    }
    for method, estimate in estimates.items():
        for suffix, among in (
            ("", actual > 0),
            ("_under_10_units", actual < 10),
            ("_from_10_units", actual >= 10),
        ):
            if among.any():
                error = (estimate - actual)[among]
                yield "lost_sales", method, f"mae{suffix}", np.abs(error).mean(), len(error)
                yield "lost_sales", method, f"mean_error{suffix}", error.mean(), len(error)


def backtest_department(history: History, settings: DemandSettings, seed: int = 0) -> pd.DataFrame:
    """Score the models on the latest quarter of events.

    The columns are segment (forecast, importance or lost_sales), method, metric, value and weight (the number
    of cases scored).
    """
    history = history.usable()
    require_enough(history, settings)
    earlier, later = split_in_time(history)
    try:
        require_enough(earlier, settings)
    except TooLittleEvidence as error:
        raise TooLittleEvidence(f"With the latest quarter of events held out: {error}") from error
    earlier, train = bounded_evidence(earlier, settings)
    test = gather(later, settings, train)
    rows = list(_forecasts(train, test, settings, seed))
    if settings.lost_sales != "shrunken":
        train = gather(earlier, DemandSettings())
        test = gather(later, DemandSettings(), train)
    rows += _lost_sales(train, test, later, seed)
    return score_table(rows)
