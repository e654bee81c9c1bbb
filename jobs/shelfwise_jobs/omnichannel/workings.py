"""What a run keeps of each product, so that a what-if can work it again without the rest of its category."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from shelfwise.errors import TooLittleEvidence
from shelfwise.omnichannel.decide import Decision, grids
from shelfwise.omnichannel.demand.outlook import Surroundings
from shelfwise.omnichannel.pricing.rules import Rules
from shelfwise_jobs.omnichannel.problem import Problem, category_problem
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings
from shelfwise_jobs.runtime.partitions.partition import Partition
from shelfwise_jobs.runtime.partitions.saved_inputs import pack, part_of
from shelfwise_jobs.runtime.review_spec import require_model
from shelfwise_jobs.runtime.tables.system import SAVED_INPUTS

# Under its own name, the runner would save the whole category's inputs as one part.
WORKINGS = replace(SAVED_INPUTS, name="product_workings")
_OF_THE_RUN = ("published", "published_gains", "allowed", "control", "tests")


def saved(products: Mapping[str, Partition], problem: Problem, decision: Decision | None) -> pd.DataFrame:
    """Rows of WORKINGS: each product's inputs, the rest of its category, and the limits that its relatives set."""
    extra: dict[str, dict[str, pd.DataFrame]] = {}
    if decision is not None and len(problem.outlook.demand.products) > 1:
        prices = decision.plan.prices
        costs, tax = (
            grids(problem.costed, problem.outlook.demand, name) for name in ("unit_cost", "tax_rate")
        )
        margins = {name: (prices[name] - costs[name]) / (1 + tax[name]) for name in prices}
        around = problem.outlook.surroundings(prices, margins)
        extra = {name: vars(own).copy() for name, own in around if name in products}
        for name, bounds in decision.plan.bounds.groupby("product_id"):
            extra.get(name, {})["bounds"] = bounds
    if decision is not None and "planned_price" in (lines := decision.plan.lines):
        tested = lines.dropna(subset="planned_price")
        for name, own in tested[["product_id", "zone_id", "channel", "price", "planned_price"]].groupby(
            "product_id"
        ):
            extra.setdefault(name, {})["tested"] = own
    rows: list[tuple[str, str, str]] = []
    shared = set()
    for name, product in products.items():
        for table, frame in {**product.tables, **extra.get(name, {})}.items():
            own = "product_id" in frame or table in extra.get(name, {})
            if table not in _OF_THE_RUN and (own or table not in shared):
                rows += pack(table, frame, {part_of(product.key if own else {}): slice(None)})
                shared.add(table)
    return pd.DataFrame(rows, columns=WORKINGS.names).drop_duplicates(["input", "part"])


def _product_problem(settings: OmnichannelSettings, product: Partition) -> Problem:
    """One product's problem from its saved inputs, with the other products at the prices of that run."""
    tables, name = product.tables, product.key["product_id"]
    around = Surroundings(tables["crowding"], tables["rest"]) if len(tables.get("rest", ())) else None
    problem = category_problem(settings, {name: product}, around)
    if not len(tables.get("bounds", ())):
        return problem
    bounds = problem.cells[["zone_id", "channel"]].merge(
        tables["bounds"], on=["zone_id", "channel"], how="left"
    )
    return replace(
        problem, cells=problem.cells.assign(related_min=bounds["min_price"], related_max=bounds["max_price"])
    )


def reviewed_problem(settings: OmnichannelSettings, product: Partition) -> tuple[Problem, Rules]:
    require_model(product)
    # A merchant may price a product that screening held.
    tables = {name: rows for name, rows in product.tables.items() if name != "doubts"}
    problem = _product_problem(settings, replace(product, tables=tables))
    for reason in problem.outlook.stopped.values():
        raise TooLittleEvidence(reason)
    [rules] = problem.rules.values()
    if rules.totals_by == "category" and len(product.tables.get("rest", ())):
        rules = rules.model_copy(
            update={"min_volume": None, "max_mean_price": None}
        )  # one product cannot show them
    return problem, rules
