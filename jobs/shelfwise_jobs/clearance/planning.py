"""The optimise stage: a markdown plan for each country and group."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.clearance.demand.model import TABLES, ClearanceModel
from shelfwise.clearance.group import GroupDemand
from shelfwise.clearance.planning.checker import check_plan
from shelfwise.clearance.planning.first_week import guessed_demand, waiting_costs
from shelfwise.clearance.planning.plan import MarkdownPlan, plan_markdowns
from shelfwise.clearance.planning.rules import Rules
from shelfwise.clearance.promise import Baseline, daily_sales, gain_draws
from shelfwise.errors import Infeasible
from shelfwise.price_tests import labelled
from shelfwise_jobs.clearance.exploring import with_test
from shelfwise_jobs.clearance.prepare import articles_to_plan, history, stock_now
from shelfwise_jobs.clearance.rates import ARTICLE
from shelfwise_jobs.clearance.screening import left_unpriced
from shelfwise_jobs.clearance.settings import ClearanceSettings
from shelfwise_jobs.clearance.tables import CATEGORIES, PRICES, PROMISE, WEEKS, WHAT_IF
from shelfwise_jobs.clearance.today import require_sound_history, with_current_prices
from shelfwise_jobs.runtime.catalogue import with_tax
from shelfwise_jobs.runtime.exploring import explored, offers_table
from shelfwise_jobs.runtime.gains import Promise
from shelfwise_jobs.runtime.job import Frames, Stage
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult, fail_if_broken
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.stages import doubts_input, held
from shelfwise_jobs.runtime.tables.system import SAVED_INPUTS

KEYS = ("country", "product_group", "season")
NOTABLE_LOSS = 0.02
_BY_GROUP = (WHAT_IF, WEEKS, CATEGORIES, PROMISE.gains, PROMISE.draws)
_AROUND_TEST = "The group has no forecast. This is the least cut that keeps the rules around its price test."


@dataclass(frozen=True)
class _Weeks:
    """The weeks left of a clearance. The first and the last may be partial."""

    numbers: IntArray
    starts: pd.DatetimeIndex
    days: FloatArray


def _inputs(run: Run[ClearanceSettings], models: Frames) -> Frames:
    past, stock = run.once(history), run.keep(stock_now(run))
    articles = run.keep(articles_to_plan(run, stock))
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
        "positions": stock.join(keys, ARTICLE, how="inner"),
        "weeks": past.weeks.join(regular, ARTICLE, how="inner"),
        "plans": run["plans"].join(keys, ARTICLE, how="inner"),
        "ladder": run["ladder"].withColumnRenamed("product_group", "only_for"),
        **{name: frame for name, frame in models.items() if name != "fitted"},
    }


def _model(group: Partition) -> ClearanceModel:
    return ClearanceModel.from_tables({name: group[name] for name in TABLES if name in group.tables})


def group_problem(
    settings: ClearanceSettings, group: Partition
) -> tuple[pd.DataFrame, _Weeks, GroupDemand, FloatArray]:
    """The articles, the weeks left, their demand and the ladder."""
    articles, weeks = with_current_prices(group["articles"], group.as_of), _weeks_left(group)
    history = group["weeks"].drop(columns="regular_price")
    history = history[history["article_id"].isin(articles["article_id"])]
    demand = _model(group).demand(
        articles,
        history,
        group["positions"],
        int(weeks.numbers[0]),
        weeks.starts[0],
        weeks.days,
        settings.model.forecast == "point",
    )
    return articles, weeks, demand, _ladder(group)


def gain_totals(run: Run[ClearanceSettings], results: Frames) -> DataFrame:
    return promise(run.settings).of_the_date(run, results)


def promise(settings: ClearanceSettings) -> Promise:
    return replace(PROMISE, baseline=settings.baseline.name)


def _optimize(run: Run[ClearanceSettings], models: Frames) -> Frames:
    inputs, work = _inputs(run, models), partial(_decide, run.settings)
    outputs = (*_BY_GROUP, PRICES, SAVED_INPUTS, offers_table(KEYS))
    results = explored(
        run, KEYS, lambda tests: by_partition(run, "groups", KEYS, inputs | tests, work, outputs)
    )
    return results | {PROMISE.totals.name: gain_totals(run, results)}


def _decide(settings: ClearanceSettings, group: Partition) -> PartitionResult:
    if "unpriced" not in group.tables or group["unpriced"].empty:
        require_sound_history(group["articles"], group.as_of)
    if group.doubt or group["fit_summary"].empty:
        return _hold(settings, group)
    best, weeks, ladder, rules = best_plan(settings, group)
    plan, moves, offers = with_test(settings.explore, group, best, ladder, rules)
    result = plan_result(group, plan, weeks)
    first = (plan.lines["week"] == plan.first_week).to_numpy()
    waiting = waiting_costs(plan, ladder, rules).round(6).repeat(len(weeks.numbers))
    lines = _marked(result.tables["prices"], moves).assign(waiting_cost=np.where(first, waiting, 0))
    baseline = Baseline(
        settings.baseline, rules, ladder, weeks.days, daily_sales(group["weeks"], plan.articles)
    )
    draws = gain_draws(plan, baseline, group.key["country"], group.key["product_group"])
    gains = draws @ (1 / (1 + plan.articles["tax_rate"].to_numpy(float)))
    tables = {
        "prices": lines,
        "what_if": pd.DataFrame(_what_if(best, group["plans"], ladder, rules)),
        **promise(settings).tables(gains, _model(group).evidence),
    }
    return replace(result, tables={**result.tables, **tables, **offers})


def best_plan(
    settings: ClearanceSettings, group: Partition
) -> tuple[MarkdownPlan, _Weeks, FloatArray, Rules]:
    """The checked optimum, with the weeks left, the ladder and the group's rules."""
    articles, weeks, demand, ladder = group_problem(settings, group)
    rules, first = settings.overridden(settings.rules, group.key), int(weeks.numbers[0])
    plan = plan_markdowns(articles, demand, ladder, articles["salvage_price"][0], first, rules)
    plan = _with_progress(plan, group["weeks"])
    fail_if_broken(check_plan(articles, plan.lines, ladder, first, rules))
    return plan, weeks, ladder, rules


def plan_result(group: Partition, plan: MarkdownPlan, weeks: _Weeks) -> PartitionResult:
    tables = {"prices": plan_lines(plan, weeks), "categories": plan.categories, "weeks": plan.weeks}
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


def _weeks_left(group: Partition) -> _Weeks:
    opens, closes = group["articles"]["starts_on"][0], group["articles"]["ends_on"][0]
    offsets = np.arange(max(0, (pd.Timestamp(group.as_of) - opens).days), (closes - opens).days + 1)
    numbers, days = np.unique(offsets // 7 + 1, return_counts=True)
    return _Weeks(numbers, opens + pd.to_timedelta(7 * (numbers - 1), unit="D"), days.astype(float))


def _ladder(group: Partition) -> FloatArray:
    ladder = group["ladder"]
    own = ladder["only_for"] == group.key["product_group"]
    prices = ladder["price"][own if own.any() else ladder["only_for"].isna()]
    if prices.empty:
        raise Infeasible("The ladder has no price for this country and group. Add some.")
    return np.unique(prices)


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


def plan_lines(plan: MarkdownPlan, weeks: _Weeks) -> pd.DataFrame:
    lines, count = plan.lines, len(weeks.numbers)

    def salvage(units: FloatArray) -> FloatArray:
        left = np.maximum(plan.demand.stock - units.sum(axis=1), 0).repeat(count)
        return np.where(lines["week"] == weeks.numbers[-1], left * plan.salvage_price, 0)

    return lines.assign(
        week_starts_on=np.tile(weeks.starts, len(plan.articles)),
        expected_income=lines["expected_revenue"] + salvage(plan.units),
        current_income=lines["current_revenue"] + salvage(plan.current_units),
    )


def _hold(settings: ClearanceSettings, group: Partition) -> PartitionResult:
    """Today's prices stay, unless a price test moves them."""
    articles, weeks = with_current_prices(group["articles"], group.as_of), _weeks_left(group)
    lines = articles.merge(pd.DataFrame({"week": weeks.numbers, "week_starts_on": weeks.starts}), how="cross")
    result = held(PRICES, lines, group.doubt or group.why_no_model())
    if group.doubt or not settings.explore.budget:
        return result
    positions, rules = group["positions"], settings.overridden(settings.rules, group.key)
    stock = (positions["on_hand"] * positions["copies"]).groupby(positions["article_id"]).sum()
    sales = daily_sales(group["weeks"], articles)
    demand = guessed_demand(articles, stock[articles["article_id"]].to_numpy(float), sales, weeks.days)
    try:
        ladder = _ladder(group)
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


OPTIMIZE = Stage(KEYS, (*_BY_GROUP, PROMISE.totals, PRICES), _optimize)
