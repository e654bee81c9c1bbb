"""The optimise stage: a markdown plan for each country and group."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame

from shelfwise.arrays import FloatArray
from shelfwise.clearance.planning.checker import check_plan
from shelfwise.clearance.planning.first_week import guessed_demand, waiting_costs
from shelfwise.clearance.planning.offers import weighted_plans
from shelfwise.clearance.planning.plan import MarkdownPlan, plan_markdowns
from shelfwise.clearance.planning.problem import amounts_of
from shelfwise.clearance.planning.rules import Rules
from shelfwise.clearance.promise import Baseline, daily_sales, gain_draws
from shelfwise.clearance.reserves import spread
from shelfwise.errors import Infeasible
from shelfwise.price_tests import labelled
from shelfwise.targets.weights import Weights
from shelfwise_jobs.clearance.days import history_table, weekly_seasons
from shelfwise_jobs.clearance.exploring import with_test
from shelfwise_jobs.clearance.group import Weeks, group_problem, ladder_of, model_of, weeks_left
from shelfwise_jobs.clearance.prepare import articles_to_plan, history
from shelfwise_jobs.clearance.rates import ARTICLE
from shelfwise_jobs.clearance.screening import left_unpriced
from shelfwise_jobs.clearance.settings import ClearanceSettings
from shelfwise_jobs.clearance.signs import claiming, past_prices, priors_of, signs, with_claims
from shelfwise_jobs.clearance.stock import stock_now
from shelfwise_jobs.clearance.tables import CATEGORIES, KEYS, PRICES, PROMISE, WEEKS, WHAT_IF
from shelfwise_jobs.clearance.targets import SHARING, offered
from shelfwise_jobs.clearance.today import require_sound_history, with_current_prices
from shelfwise_jobs.runtime.catalogue import with_tax
from shelfwise_jobs.runtime.exploring import explored, offers_table
from shelfwise_jobs.runtime.gains import Promise
from shelfwise_jobs.runtime.job import Frames, Stage
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult, fail_if_broken
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.prior_prices import tell_of_priors
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.stages import doubts_input, held
from shelfwise_jobs.runtime.tables.system import SAVED_INPUTS
from shelfwise_jobs.runtime.targets.partition import answers, is_targeted, weights_asked
from shelfwise_jobs.runtime.targets.sharing import within_targets
from shelfwise_jobs.runtime.targets.tables import offers_to_targets, target_tables

NOTABLE_LOSS = 0.02
_BY_GROUP = (WHAT_IF, WEEKS, CATEGORIES, PROMISE.gains, PROMISE.draws)
_AROUND_TEST = "The group has no forecast. This is the least cut that keeps the rules around its price test."


def _inputs(run: Run[ClearanceSettings], models: Frames) -> Frames:
    past, stock = run.once(history), run.once(stock_now)
    articles = run.keep(articles_to_plan(run, stock.units))
    if articles.isEmpty():
        run.note(
            f"No article in stock has a clearance that ends on or after {run.as_of}, so there is nothing to plan."
        )
    keys = articles.select(*KEYS, "article_id")
    regular = past.articles.select(*ARTICLE, "regular_price")
    if (unpriced := left_unpriced(run, articles)) is not None:
        run.hold(unpriced)
    return {
        "articles": articles.withColumn("salvage_price", with_tax("salvage_price")).drop("name"),
        **doubts_input(run),
        **({} if unpriced is None else {"unpriced": unpriced}),
        "positions": stock.positions.join(keys, ARTICLE, how="inner"),
        "reserves": stock.reserves.join(keys, ARTICLE, how="inner"),
        "past_prices": run.keep(past_prices(run, articles)),
        "weeks": past.weeks.join(regular, ARTICLE, how="inner"),
        "plans": run["plans"].join(keys, ARTICLE, how="inner"),
        "ladder": run["ladder"].withColumnRenamed("product_group", "only_for"),
        **{name: frame for name, frame in models.items() if name != "fitted"},
    }


def gain_totals(run: Run[ClearanceSettings], results: Frames) -> DataFrame:
    return promise(run.settings).of_the_date(run, results)


def promise(settings: ClearanceSettings) -> Promise:
    return replace(PROMISE, baseline=settings.baseline.name)


def _optimize(run: Run[ClearanceSettings], models: Frames) -> Frames:
    inputs, work = _inputs(run, models), partial(_decide, run.settings)
    outputs = (*_BY_GROUP, PRICES, SAVED_INPUTS, offers_table(KEYS), offers_to_targets(KEYS))

    def decide(chosen: Frames) -> Frames:
        return explored(
            run,
            KEYS,
            lambda tests: by_partition(run, "groups", KEYS, inputs | chosen | tests, work, outputs, _cost),
        )

    needed = {name: rows for name, rows in inputs.items() if name not in ("past_prices", "plans")}
    results = within_targets(run, SHARING, needed, partial(_offer, run.settings), decide)
    tell_of_priors(run, results[PRICES.name], history_table(run), 1 if run.once(weekly_seasons).empty else 7)
    return results | {PROMISE.totals.name: gain_totals(run, results)}


def _cost(rows: pd.DataFrame) -> pd.Series:
    """Seconds, roughly. Most of a group's rows are past weeks, which cost next to nothing."""
    return 0.15 + rows["articles"] / 150 + rows["positions"] / 25_000


def _is_held(group: Partition) -> bool:
    if "unpriced" not in group.tables or group["unpriced"].empty:
        require_sound_history(group["articles"], group.as_of)
    return bool(group.doubt or group["fit_summary"].empty)


def _weights(group: Partition) -> list[Weights]:
    return weights_asked(group, float(amounts_of(group["articles"], "tax_rate").mean()))


def _offer(settings: ClearanceSettings, group: Partition) -> PartitionResult:
    if _is_held(group):
        return PartitionResult(status="held")
    articles, weeks, demand, ladder = group_problem(settings, group)
    rules, salvage = settings.overridden(settings.rules, group.key), articles["salvage_price"][0]
    plans = weighted_plans(articles, demand, ladder, salvage, int(weeks.numbers[0]), rules, _weights(group))
    return PartitionResult(answers(group, (offered(group, plan) for plan in plans)))


def _decide(settings: ClearanceSettings, group: Partition) -> PartitionResult:
    if _is_held(group):
        return _hold(settings, group)
    best, weeks, ladder, rules = best_plan(settings, group)
    plan, moves, offers = with_test(settings.explore, group, best, ladder, rules)
    result = plan_result(settings, group, plan, weeks)
    offers |= answers(group, map(partial(offered, group), [plan]))
    first = (plan.lines["week"] == plan.first_week).to_numpy()
    waiting = waiting_costs(plan, ladder, rules, _weights(group)[0]).round(6).repeat(len(weeks.numbers))
    lines = _marked(result.tables["prices"], moves).assign(waiting_cost=np.where(first, waiting, 0))
    baseline = Baseline(
        settings.baseline, rules, ladder, weeks.days, daily_sales(group["weeks"], plan.articles)
    )
    draws = gain_draws(plan, baseline, group.key["country"], group.key["product_group"])
    gains = draws @ (1 / (1 + plan.articles["tax_rate"].to_numpy(float)))
    tables = {
        "prices": lines,
        "what_if": pd.DataFrame(_what_if(best, group["plans"], ladder, rules)),
        **promise(settings).tables(gains, model_of(group).evidence),
    }
    return replace(result, tables={**result.tables, **tables, **offers})


def best_plan(settings: ClearanceSettings, group: Partition) -> tuple[MarkdownPlan, Weeks, FloatArray, Rules]:
    """The checked optimum, with the weeks left, the ladder and the group's rules."""
    articles, weeks, demand, ladder = group_problem(settings, group)
    rules, first = settings.overridden(settings.rules, group.key), int(weeks.numbers[0])
    [plan] = weighted_plans(
        articles, demand, ladder, articles["salvage_price"][0], first, rules, _weights(group)
    )
    plan = _with_progress(plan, group["weeks"])
    fail_if_broken(check_plan(articles, plan.lines, ladder, first, rules))
    return plan, weeks, ladder, rules


def plan_result(
    settings: ClearanceSettings, group: Partition, plan: MarkdownPlan, weeks: Weeks
) -> PartitionResult:
    lines = plan_lines(settings, group, plan, weeks)
    tables = {"prices": lines, "categories": signs(plan, lines), "weeks": plan.weeks}
    warnings = (_costly_rules(tables["prices"]), group["fit_summary"]["warning"][0])
    return PartitionResult(tables, reason=" ".join(filter(None, warnings)), gap=max(plan.gap, 0))


def _marked(lines: pd.DataFrame, moves: FloatArray) -> pd.DataFrame:
    """`lines` run by article and then week. Only the first week's price is drawn at random."""
    drawn = lines["week"] == lines["week"].min()
    return labelled(lines, np.where(drawn, moves.repeat(len(lines) // len(moves)), np.nan))


def _costly_rules(lines: pd.DataFrame) -> str | None:
    """Warn if the rules make the plan earn less than today's prices, as a low locked price can."""
    planned, held = lines[["expected_income", "current_income"]].sum()
    if held <= 0 or planned >= (1 - NOTABLE_LOSS) * held:
        return None
    return f"Within the rules, this plan earns {1 - planned / held:.0%} less than today's prices would."


def _with_progress(plan: MarkdownPlan, weeks: pd.DataFrame) -> MarkdownPlan:
    """The plan's measures count from the clearance's start, so they need what it has done so far."""
    gone = weeks[weeks["week"] >= 1]
    if gone.empty:
        return plan
    opening = gone.sort_values("week").groupby("article_id").first()
    return replace(
        plan,
        opening_stock=opening["stock"].sum(),
        opening_value=opening["stock"] @ opening["regular_price"],
        units_so_far=gone["units"].sum(),
        income_so_far=gone["income"].sum(),
    )


def plan_lines(
    settings: ClearanceSettings, group: Partition, plan: MarkdownPlan, weeks: Weeks
) -> pd.DataFrame:
    rule, count = settings.prior_price, len(weeks.numbers)
    priors = priors_of(rule, group, plan.articles, plan.prices, weeks.starts)
    lines = with_claims(claiming(plan, priors, rule).lines, priors, rule)
    costs = [
        rows.reindex(columns=["unit_cost"]).to_numpy(float).repeat(count)
        for rows in (group["articles"], plan.articles)
    ]

    def salvage(units: FloatArray) -> FloatArray:
        left = np.maximum(plan.demand.stock - units.sum(axis=1), 0).repeat(count)
        return np.where(lines["week"] == weeks.numbers[-1], left * plan.salvage_price, 0)

    return lines.assign(
        week_starts_on=np.tile(weeks.starts, len(plan.articles)),
        expected_income=lines["expected_revenue"]
        + salvage(plan.units)
        - plan.relabel_cost * plan.relabelled.ravel(),
        unit_cost=costs[0],
        expected_margin=lines["expected_revenue"] - costs[1] * lines["expected_units"],
        current_income=lines["current_revenue"] + salvage(plan.current_units),
    )


def _hold(settings: ClearanceSettings, group: Partition) -> PartitionResult:
    articles, weeks = with_current_prices(group["articles"], group.as_of), weeks_left(group)
    result, rule = _held_prices(settings, group, articles, weeks), settings.prior_price
    lines = result.tables["prices"]
    priors = priors_of(
        rule, group, articles, lines["price"].to_numpy(float).reshape(len(articles), -1), weeks.starts
    )
    return replace(result, tables={**result.tables, "prices": with_claims(lines, priors, rule)})


def _held_prices(
    settings: ClearanceSettings, group: Partition, articles: pd.DataFrame, weeks: Weeks
) -> PartitionResult:
    """Today's prices stay, unless a price test moves them."""
    lines = articles.merge(pd.DataFrame({"week": weeks.numbers, "week_starts_on": weeks.starts}), how="cross")
    result = held(PRICES, lines, group.doubt or group.why_no_model())
    if group.doubt or is_targeted(group) or not settings.explore.budget:
        return result
    positions, rules = (
        spread(group["positions"], group["reserves"]),
        settings.overridden(settings.rules, group.key),
    )
    stock = (positions["on_hand"] * positions["copies"]).groupby(positions["article_id"]).sum()
    sales = daily_sales(group["weeks"], articles)
    demand = guessed_demand(articles, stock[articles["article_id"]].to_numpy(float), sales, weeks.days)
    articles = articles.assign(unit_cost=articles["unit_cost"] * (1 + articles["tax_rate"]))
    try:
        ladder = ladder_of(group)
        least = plan_markdowns(
            articles, demand, ladder, articles["salvage_price"][0], int(weeks.numbers[0]), rules
        )
    except Infeasible:
        return result
    plan, moves, offers = with_test(settings.explore, group, least, ladder, rules)
    lines = result.tables["prices"]
    if not np.isnan(moves).all():
        lines = lines.assign(price=plan.prices.ravel())
        lines["reason"] = lines["reason"].where(lines["price"] == lines["current_price"], _AROUND_TEST)
    return replace(result, tables={"prices": _marked(lines, moves), **offers})


def _what_if(
    best: MarkdownPlan, plans: pd.DataFrame, ladder: FloatArray, rules: Rules
) -> Iterator[dict[str, object]]:
    last = best.first_week + best.prices.shape[1] - 1
    for name, rows in plans.groupby(plans["plan"].fillna("manager")):
        given = (
            rows.pivot_table("price", "article_id", "week").reindex(columns=range(1, last + 1)).ffill(axis=1)
        )
        prices = given.reindex(best.articles["article_id"]).loc[:, best.first_week :].to_numpy(float)
        named = best.articles[["article_id"]].isin(set(rows["article_id"])).to_numpy()
        otherwise = np.where(named, best.articles[["current_price"]], best.prices)
        plan = replace(best, prices=np.where(np.isnan(prices), otherwise, prices))
        broken = {rule.rule for rule in check_plan(best.articles, plan.lines, ladder, best.first_week, rules)}
        yield {
            "plan": name,
            "expected_income": plan.revenue,
            "optimum_income": best.revenue,
            "leftover_units": plan.leftover_units,
            "broken_rules": ", ".join(sorted(broken)) or None,
        }


OPTIMIZE = Stage(KEYS, (*target_tables(KEYS), *_BY_GROUP, PROMISE.totals, PRICES), _optimize)
