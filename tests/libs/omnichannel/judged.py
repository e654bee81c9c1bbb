"""Pricing a simulated category with the library, and judging the result on its true demand."""

import numpy as np
import pandas as pd

from shelfwise.evidence import INTERVAL
from shelfwise.omnichannel import DemandSettings, Rules, decide, fit_category
from shelfwise.omnichannel.decide import wary_of_cuts
from shelfwise.omnichannel.demand.unlisted import measure_sharing
from tests.libs.omnichannel.weekly import NO_HOLIDAYS, weeks_by_product

FREE = Rules(min_volume=None, max_mean_price=None)


def judged(market, inputs="all", rules=FREE, settings=None):
    """The true and the promised gain, and the promise's interval, as shares of today's profit.

    `inputs` are the optional ones given: all, category or none. With none, each product stands alone, and is cut
    warily, as in the job.
    """
    tables, settings = market.tables if inputs == "all" else market.bare_tables, settings or DemandSettings()
    weeks, costs = weeks_by_product(tables["sales"], market.as_of), tables["costs"]
    categories = [{name: own} for name, own in weeks.items()] if inputs == "none" else [weeks]
    sharing = measure_sharing(pd.concat(weeks)) if inputs == "none" else None
    lines, gains, today = [], 0, 0
    for seed, category in enumerate(categories):
        model = fit_category(category, NO_HOLIDAYS, settings, costs=dict(costs.to_numpy()), seed=seed)
        outlook = model.outlook(category, NO_HOLIDAYS, 0, 8)
        cells = outlook.cells.merge(costs)
        if sharing:
            cells = wary_of_cuts(cells, outlook.demand, sharing)
        decision = decide(cells, outlook.doubt, rules, settings.caution, cost_rules=False)
        lines.append(decision.plan.lines)
        gains, today = (
            gains + sum(decision.gains.values()),
            today + decision.plan.lines["current_profit"].sum(),
        )
    low, high = np.quantile(gains, INTERVAL) / today
    return {
        "true": market.true_gain(pd.concat(lines)),
        "promised": gains.mean() / today,
        "low": low,
        "high": high,
    }
