from dataclasses import replace

import pytest

from shelfwise.clearance.planning.checker import check_plan
from shelfwise.clearance.planning.plan import plan_markdowns, value_plan
from shelfwise.clearance.planning.reference import reference_plan
from shelfwise.clearance.planning.rules import Rules
from tests.libs.clearance.planning.groups import random_group


@pytest.mark.parametrize("seed", range(3))
def test_the_papers_programme_agrees_where_its_linearisation_is_exact(seed):
    articles, demand, ladder = random_group(seed, 5, 6, 4)
    plenty = 1000 * demand.on_hand
    demand = replace(demand, on_hand=plenty, lag=0.0, ageing=0.0, broken=0 * demand.broken)
    rules = Rules(max_price_points=3, min_stock_per_price=0.2 * demand.stock.sum())
    reference = reference_plan(articles, demand, ladder, 8, 1, rules, gap=0)
    theirs = value_plan(articles, demand, reference.prices, 8, 1)
    ours = plan_markdowns(articles, demand, ladder, 8, 1, rules, gap=0)
    assert not check_plan(articles, theirs.lines, ladder, 1, rules)
    assert ours.revenue - ours.current_revenue == pytest.approx(
        theirs.revenue - ours.current_revenue, rel=1e-3
    )
