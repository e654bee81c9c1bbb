"""A group's price test: offering it, and tossing its coin if the run takes it."""

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.clearance.planning.first_week import offer_test
from shelfwise.clearance.planning.result import MarkdownPlan
from shelfwise.clearance.planning.rules import Rules
from shelfwise_jobs.runtime.exploring import ExploreSettings
from shelfwise_jobs.runtime.partitions.partition import Partition
from shelfwise_jobs.runtime.targets.partition import is_targeted

_UNKNOWN_ERROR = 1.0  # of the elasticity of a group with no model


def with_test(
    settings: ExploreSettings, group: Partition, plan: MarkdownPlan, ladder: FloatArray, rules: Rules
) -> tuple[MarkdownPlan, FloatArray, dict[str, pd.DataFrame]]:
    """The plan, its first week's `price_test` (article,), and the table `test_offers` if there is a budget.

    The plan changes only if the group is among the input `tests`. One whose demand has no `doubt` is a held group's,
    which would otherwise keep today's prices.
    """
    moves, doubt = np.full(len(plan.articles), np.nan), plan.demand.doubt
    if not settings.budget or is_targeted(group) or ("tests" in group.tables and group["tests"].empty):
        return plan, moves, {}
    rng = group.coin()
    offer = offer_test(plan, ladder, rules, settings.size, rng)
    if offer and "tests" in group.tables:
        return *offer.tossed(rng), {}
    earning = plan.revenue if doubt else plan.current_revenue
    untaxed = 1 / (1 + plan.articles["tax_rate"].mean())
    row = {
        "test": "",
        "subject": group.key["product_group"],
        "purse": group.key["country"],
        "held": int(doubt is None),
        "earning": earning * untaxed,
        "cost": (earning - offer.revenue) * untaxed if offer else 0.0,
        "information": offer.information if offer else 0.0,
        "error": float(np.hypot(doubt.elasticity, doubt.bias)) if doubt else _UNKNOWN_ERROR,
    }
    return plan, moves, {"test_offers": pd.DataFrame([row])}
