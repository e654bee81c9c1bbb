"""The optimise stage. A partition is an item in all its locations, as they share evidence and may share a price."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame

from shelfwise.errors import InputError
from shelfwise.price_tests import labelled
from shelfwise.seasonal.learning.model import CategoryPrior
from shelfwise.seasonal.learning.planners import own_prior
from shelfwise.seasonal.learning.posterior import ItemBelief, learn_item
from shelfwise.seasonal.pricing.checker import check_prices
from shelfwise.seasonal.pricing.exploring import Ruled, offer_held_test, offer_test
from shelfwise.seasonal.pricing.plan import PlanColumns, plan_columns
from shelfwise.seasonal.pricing.rules import Rules
from shelfwise.targets.weights import Weights
from shelfwise_jobs.runtime.catalogue import with_tax
from shelfwise_jobs.runtime.exploring import explored, offers_table
from shelfwise_jobs.runtime.job import Frames, Stage
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult, fail_if_broken
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.prior_prices import tell_of_priors
from shelfwise_jobs.runtime.review_spec import require_model
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.stages import doubts_input, held
from shelfwise_jobs.runtime.tables.system import SAVED_INPUTS
from shelfwise_jobs.runtime.targets.partition import answers, is_targeted, weights_asked
from shelfwise_jobs.runtime.targets.sharing import within_targets
from shelfwise_jobs.runtime.targets.tables import offers_to_targets, target_tables
from shelfwise_jobs.seasonal.exploring import is_asked, is_taken, offer_row, periods_left
from shelfwise_jobs.seasonal.periods import recorded
from shelfwise_jobs.seasonal.prepare import complete_periods, items_in_season, own_traffic, standings
from shelfwise_jobs.seasonal.results import promise_of, published
from shelfwise_jobs.seasonal.settings import SeasonalSettings
from shelfwise_jobs.seasonal.signs import past_prices, with_claims
from shelfwise_jobs.seasonal.tables import BELIEFS, KEYS, PATHS, PRICES, PROMISE
from shelfwise_jobs.seasonal.targets import SHARING, offered


def _inputs(run: Run[SeasonalSettings], models: Frames) -> Frames:
    items = items_in_season(run).withColumns(
        {name: with_tax(name) for name in ("salvage_value", "holding_cost")}
    )
    items = run.keep(standings(run, run.scope.on(KEYS).apply(items)))
    if items.isEmpty():
        run.note(f"No item is in season on {run.as_of}, so there is nothing to price.")
    return {
        "items": items,
        "history": complete_periods(run, items),
        "traffic": own_traffic(run, items),
        "past_prices": run.keep(past_prices(run, items)),
        **models,
        **doubts_input(run),
    }


def gain_totals(run: Run[SeasonalSettings], results: Frames) -> DataFrame:
    return promise_of(run.settings).of_the_date(run, results)


def _optimize(run: Run[SeasonalSettings], models: Frames) -> Frames:
    inputs, work = _inputs(run, models), partial(_price, run.settings)
    outputs = (
        BELIEFS,
        PATHS,
        PROMISE.gains,
        PROMISE.draws,
        PRICES,
        SAVED_INPUTS,
        offers_table(KEYS),
        offers_to_targets(KEYS),
    )

    def decide(chosen: Frames) -> Frames:
        return explored(
            run,
            KEYS,
            lambda tests: by_partition(run, "items", KEYS, inputs | chosen | tests, work, outputs, _cost),
        )

    results, source = (
        within_targets(run, SHARING, inputs, partial(_offer, run.settings), decide),
        run.once(recorded),
    )
    tell_of_priors(run, results[PRICES.name], source.table, source.days)
    # All of an item's locations are priced, but only those in scope are published, and so promised.
    results |= {table.name: run.scope.apply(results[table.name]) for table in (PROMISE.gains, PROMISE.draws)}
    return results | {PROMISE.totals.name: gain_totals(run, results)}


def _cost(rows: pd.DataFrame) -> pd.Series:
    """By its locations. An item's history grows as the season that is left to plan shrinks."""
    return rows["items"] + 1


def _has_model(settings: SeasonalSettings, item: Partition) -> bool:
    return not item["fit_summary"].empty or own_prior(item["items"], settings.model.period_days) is not None


def weights_of(item: Partition) -> list[Weights]:
    return weights_asked(item, float(item["items"]["tax_rate"].mean()) if is_targeted(item) else 0.0)


def belief_of(settings: SeasonalSettings, item: Partition) -> ItemBelief:
    prior = own_prior(item["items"], settings.model.period_days) if item["fit_summary"].empty else None
    if prior is None:
        require_model(item)
        prior = item.cached(item.key["category"], lambda: CategoryPrior.from_tables(item.tables))
    if prior.period_days != settings.model.period_days:
        raise InputError(
            f"The stored model has periods of {prior.period_days} days. Run the fit stage again."
        )
    return learn_item(prior, item["items"], item["history"], item["traffic"], item.as_of)


def locations_by_rules(settings: SeasonalSettings, item: Partition) -> list[tuple[Rules, pd.DataFrame]]:
    """Costs have the prices' tax added."""
    rows: dict[Rules, list[int]] = {}
    items = item["items"]
    if (
        "unit_cost" in items
        and np.nan_to_num(items["unit_cost"].to_numpy(float) * items["tax_rate"].to_numpy(float)).any()
    ):
        items = items.assign(unit_cost=items["unit_cost"] * (1 + items["tax_rate"]))
    for row, location in enumerate(items["location_id"].tolist()):
        rules = settings.overridden(settings.rules, item.key | {"location_id": location})
        rows.setdefault(rules, []).append(row)
    return [(rules, items if len(rows) == 1 else items.iloc[own]) for rules, own in rows.items()]


def _plan(
    settings: SeasonalSettings,
    ruled: Ruled,
    belief: ItemBelief,
    weights: Weights,
    opening: dict[str, float],
    valued: bool = False,
) -> PlanColumns:
    plans, draws = [], belief.draws if valued else None
    for rules, locations in ruled:
        plan = plan_columns(locations, belief.outlook, rules, opening, draws, settings.baseline, weights)
        fail_if_broken(check_prices(locations, plan.lines, rules))
        plans.append(plan)
    return PlanColumns.joined(plans)


def _unknown_price(item: Partition) -> str | None:
    """Why today's price cannot be relied on. Such an item is held, and not tested."""
    items = item["items"]
    # Even one missing period may hide a cut, which a price planned from the older one would undo.
    unseen = np.where(items["on_hand"].to_numpy() > 0, items["unseen"].to_numpy(), 0).max()
    late = (
        f"History lacks its last {unseen} period(s), so today's price is unknown. Add them, or current_price."
    )
    return item.doubt or (late if unseen else None)


def price_locations(settings: SeasonalSettings, item: Partition, valued: bool = False) -> PartitionResult:
    """The item's prices with no test. If `valued`, with their gains."""
    if reason := _unknown_price(item) or (None if _has_model(settings, item) else item.why_no_model()):
        return held(PRICES, item["items"], reason)
    belief = belief_of(settings, item)
    plan = _plan(settings, locations_by_rules(settings, item), belief, weights_of(item)[0], {}, valued)
    answer = answers(item, (offered(item, pd.DataFrame(lines)) for lines in [plan.lines]))
    return PartitionResult(published(settings, item, belief, plan) | answer)


def _offer(settings: SeasonalSettings, item: Partition) -> PartitionResult:
    if _unknown_price(item) or not _has_model(settings, item):
        return PartitionResult(status="held")
    plan = partial(_plan, settings, locations_by_rules(settings, item), belief_of(settings, item))
    lines = (pd.DataFrame(plan(each, {}).lines) for each in weights_of(item))
    return PartitionResult(answers(item, map(partial(offered, item), lines)))


def _price(settings: SeasonalSettings, item: Partition) -> PartitionResult:
    result = _with_any_test(settings, item)
    prices = with_claims(settings.prior_price, item, result.tables["prices"])
    return replace(result, tables={**result.tables, "prices": prices})


def _with_any_test(settings: SeasonalSettings, item: Partition) -> PartitionResult:
    if not is_asked(item, settings.explore.budget) or is_targeted(item) or _unknown_price(item):
        return price_locations(settings, item, valued=True)
    ruled, rng = locations_by_rules(settings, item), item.coin()
    if not _has_model(settings, item):
        return _test_held(settings, item, ruled, rng)
    belief = belief_of(settings, item)
    replan = partial(_plan, settings, ruled, belief, weights_of(item)[0])
    plan = replan({}, valued=not is_taken(item))
    offer = offer_test(ruled, plan.framed(), lambda fixed: replan(fixed).framed(), settings.explore.size, rng)
    if not is_taken(item):
        on_offer = {"test_offers": offer_row(item, offer, belief.prior)}
        return PartitionResult(published(settings, item, belief, plan) | on_offer)
    prices, moves = offer.test.tossed(rng)
    other = prices != plan.lines["price"]
    plan = replan(dict(zip(plan.lines["location_id"][other], prices[other], strict=True)), valued=True)
    tables = published(settings, item, belief, plan)
    return PartitionResult(tables | {"prices": labelled(tables["prices"], moves)})


def _test_held(
    settings: SeasonalSettings, item: Partition, ruled: Ruled, rng: np.random.Generator
) -> PartitionResult:
    result = price_locations(settings, item)
    lines = result.tables["prices"]
    offer = offer_held_test(
        ruled, lines, periods_left(item, lines, settings.model.period_days), settings.explore.size, rng
    )
    if not is_taken(item):
        return replace(result, tables={"prices": lines, "test_offers": offer_row(item, offer, None)})
    prices, moves = offer.test.tossed(rng)
    lines = labelled(lines.assign(price=prices), moves)
    for rules, locations in ruled:
        # With no forecast there is no sell-through to check, and the other prices stay as they are held.
        tested = lines.loc[locations.index].dropna(subset="price_test")
        lenient = rules.model_copy(update={"sell_through_target": None})
        fail_if_broken(check_prices(locations.loc[tested.index], tested, lenient))
    return replace(result, tables={"prices": lines})


OPTIMIZE = Stage(
    KEYS,
    (*target_tables(KEYS), BELIEFS, PATHS, PROMISE.gains, PROMISE.draws, PROMISE.totals, PRICES),
    _optimize,
)
