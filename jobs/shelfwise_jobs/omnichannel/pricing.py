"""The optimise stage: all the products, zones and channels of a category, priced together."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from pyspark.sql import functions as F

from shelfwise.omnichannel.category import CELL
from shelfwise.omnichannel.decide import Decision, decide, with_promotions
from shelfwise.omnichannel.demand.model import TABLES
from shelfwise.omnichannel.exploring.ending import from_tickets, tickets, within_changes
from shelfwise.omnichannel.pricing.category_checker import check_category
from shelfwise_jobs.omnichannel.assumptions import note_inputs
from shelfwise_jobs.omnichannel.change_limit import MOVES, limit_of
from shelfwise_jobs.omnichannel.exploring import OFFERS, Tester, standing_tests, with_tests
from shelfwise_jobs.omnichannel.gains import gain_elsewhere
from shelfwise_jobs.omnichannel.groups import KEYS, by_category, by_product, together
from shelfwise_jobs.omnichannel.losses import warn_of_losses
from shelfwise_jobs.omnichannel.problem import STANDING, Problem, category_problem
from shelfwise_jobs.omnichannel.product_inputs import product_inputs
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings, check_places, require_named
from shelfwise_jobs.omnichannel.signs import with_prior_prices
from shelfwise_jobs.omnichannel.tables import GAIN_DRAWS, GAIN_TOTALS, GAINS, PRICES, PROMISE, RULE_COSTS
from shelfwise_jobs.omnichannel.unlisted import with_sharing
from shelfwise_jobs.omnichannel.workings import WORKINGS, saved
from shelfwise_jobs.runtime.job import Frames, Stage
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult, fail_if_broken
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.stages import doubts_input, held
from shelfwise_jobs.runtime.tables.system import SAVED_INPUTS

_OUTPUTS = (RULE_COSTS, GAINS, GAIN_DRAWS, PRICES, WORKINGS, MOVES, OFFERS)


def _optimize(run: Run[OmnichannelSettings], models: Frames) -> Frames:
    run.once(note_inputs)
    inputs = (
        product_inputs(run)
        | doubts_input(run)
        | standing_tests(run)
        | {name: models[name] for name in (*TABLES, "fit_status") if name != "elasticities"}
    )
    if not run.scope:
        check_places(run, "zone_id", require_named(run, inputs["weeks"], "zone_id"))
    elif run.has("products", "category") and (published := run.published(PRICES.name)) is not None:
        inputs["published"] = published.where(F.col("as_of") == run.as_of).select(*CELL, "price")
        if (draws := run.published(GAIN_DRAWS.name)) is not None:
            inputs["published_gains"] = draws.where(F.col("as_of") == run.as_of).select(
                "product_id", "draw", "gain"
            )
    if run.has("assignment"):
        inputs["control"] = run["assignment"].where("arm = 'control'").select("product_id")
    inputs["calendar"] = with_sharing(run, inputs["calendar"])
    work = partial(_price, run.settings, run.scope.values.get("product_id"))
    results = with_tests(run, lambda more: by_category(run, inputs | more, work, _OUTPUTS))
    results = results | {PRICES.name: with_prior_prices(run, results[PRICES.name])}
    totals = PROMISE.of_the_date(run, results)
    tested = results[PRICES.name].where("price_test IS NOT NULL").select("product_id")
    if STANDING in inputs:
        tested = tested.unionByName(inputs[STANDING].select("product_id"))
    warn_of_losses(run, results[GAINS.name], totals, tested)
    return results | {SAVED_INPUTS.name: results[WORKINGS.name], GAIN_TOTALS.name: totals}


def _price(
    settings: OmnichannelSettings, only: tuple[str, ...] | None, category: Partition
) -> PartitionResult:
    products = by_product(category)
    problem = category_problem(settings, products)
    chosen = [name for name in products if only is None or name in only]
    results = {
        name: PartitionResult(status="held", reason=why) for name, why in problem.outlook.stopped.items()
    }
    cells = {name: problem.cells.iloc[rows] for name, rows in _places(problem.cells).items()}
    results |= {name: held(PRICES, cells[name], why) for name, why in problem.held.items()}
    decision, tester = None, Tester(settings, category, problem)
    if priced := [name for name in chosen if name not in results]:
        control = {name for name in priced if len(products[name].tables.get("control", ()))}
        standing = _standing(problem, chosen, category.tables.get("published"))
        limit = limit_of(settings, category, [own.max_changes for own in problem.rules.values()])
        decision, solved = _by_arm(settings, problem, standing, limit, priced, control, tester)
        priced = [name for name in priced if solved[name].status != "infeasible"]
        elsewhere = gain_elsewhere(decision.gains, cells, chosen, category.tables.get("published_gains"))
        for name in priced:
            gains = decision.gains[name] / (1 + cells[name]["tax_rate"].iloc[0]) + elsewhere / len(priced)
            if control >= set(priced):
                gains = np.zeros_like(gains)
            evidence = products[name]["fit_summary"]["evidence"].iloc[0] or "observed"
            tables = {
                **solved[name].tables,
                **PROMISE.tables(gains, evidence, category=cells[name].iloc[0].get("category")),
            }
            if name in control:
                del tables[MOVES.name]
                if "planned_price" in cells[name]:  # an earlier test's price stays until the experiment ends
                    planned = cells[name]["planned_price"].to_numpy()
                    tables[PRICES.name] = tables[PRICES.name].assign(planned_price=planned)
            solved[name] = replace(solved[name], tables=tables)
        results |= solved
    workings = saved({name: products[name] for name in chosen}, problem, decision)
    offers = {} if tester.offers is None else {OFFERS.name: tester.offers}
    return together({name: results[name] for name in chosen}, {WORKINGS.name: workings, **offers})


def _by_arm(
    settings: OmnichannelSettings,
    problem: Problem,
    standing: pd.Series,
    limit: int | None,
    priced: list[str],
    control: set[str],
    tester: Tester,
) -> tuple[Decision, dict[str, PartitionResult]]:
    """The control arm records what was recommended, and the treated must suit what is really charged."""
    results = {}
    if control:
        decision = _decided(settings, problem, standing, None)
        results = _results(problem, decision, priced)
    if treated := [name for name in priced if name not in control]:
        standing = standing.mask(problem.cells["product_id"].isin(control), problem.cells["current_price"])
        decision = _decided(settings, problem, standing, limit, partial(tester, products=treated))
        results |= _results(problem, decision, treated)
    return decision, results


def _places(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    return dict(rows.groupby("product_id").indices) if len(rows) else {}


def _standing(problem: Problem, chosen: list[str], published: pd.DataFrame | None) -> pd.Series:
    """For each cell, the price that this run cannot change, or NaN. Outside `--only` it is the date's published one."""
    cells = problem.cells
    prices = tickets(cells)
    if published is not None:
        prices = cells[CELL].merge(published, on=CELL, how="left")["price"].fillna(prices)
    prices = prices.where(~cells["product_id"].isin(chosen))
    return prices.mask(cells["product_id"].isin(problem.held), cells["current_price"])


def _decided(
    settings: OmnichannelSettings,
    problem: Problem,
    standing: pd.Series,
    limit: int | None,
    test: Callable[[pd.DataFrame, Decision, int | None], Decision] | None = None,
) -> Decision:
    cells, left, returns = within_changes(problem.costed.assign(fixed_price=standing), problem.rules, limit)
    decision = decide(cells, problem.outlook.doubt, problem.rules, settings.model.caution, max_changes=left)
    if len(decision.plan.lines):
        fail_if_broken(
            check_category(
                cells, decision.plan.lines, problem.rules, demand=problem.outlook.demand, max_changes=limit
            )
        )
    if len(returns):
        moves = pd.concat([rows for rows in (decision.plan.moves, returns) if len(rows)], ignore_index=True)
        decision = replace(decision, plan=replace(decision.plan, moves=moves))
    return from_tickets(test(cells, decision, limit) if test else decision, cells, problem.outlook.doubt)


def _results(problem: Problem, decision: Decision, products: list[str]) -> dict[str, PartitionResult]:
    plan = decision.plan
    results = {
        name: PartitionResult(status="infeasible", reason=why) for name, why in plan.infeasible.items()
    }
    if plan.lines.empty:
        return {name: results[name] for name in products}
    extra = problem.cells.reindex(columns=[*CELL, "unit_cost", "category", "hold"])
    lines = (
        with_promotions(plan.lines, problem.cells)
        .drop(columns=extra.columns[3:], errors="ignore")
        .merge(extra, on=CELL)
    )
    lines = lines.reindex(columns=list(dict.fromkeys([*lines, "price_test", "planned_price"])))
    moves = plan.moves.astype({"forced": int})
    frames = {PRICES.name: lines, RULE_COSTS.name: plan.rule_costs, MOVES.name: moves}
    places = {name: _places(rows) for name, rows in frames.items()}
    for name in set(products) - results.keys():
        tables = {table: rows.iloc[places[table].get(name, [])] for table, rows in frames.items()}
        if (holds := tables[PRICES.name]["hold"]).notna().all():
            results[name] = PartitionResult(tables, "held", holds.iloc[0])
        else:
            results[name] = PartitionResult(tables, reason=plan.notes.get(name, ""), gap=plan.gaps.get(name))
    return {name: results[name] for name in products}


OPTIMIZE = Stage(KEYS, (RULE_COSTS, GAINS, GAIN_DRAWS, GAIN_TOTALS, PRICES), _optimize)
