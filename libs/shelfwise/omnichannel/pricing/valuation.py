"""Value the chosen prices on other draws, and keep the volume rules on those units too."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.pricing.ascent import Ascent
from shelfwise.omnichannel.pricing.constraints import list_constraints
from shelfwise.omnichannel.pricing.repair import pin, repair
from shelfwise.omnichannel.pricing.shelf import Shelf

TIGHTENINGS, FALLBACKS = 2, 2  # each costs one more valuation
OVERSHOOT = 1.5  # times the shortfall, since other prices will have another
SPARE = 2e-4  # a share of each limit, for what the others' new prices take through sharing


@dataclass(frozen=True)
class Shortfall:
    """By how much the published units miss a product's constraint, or the category's min_volume."""

    product: int | None
    number: int  # of the constraint or the total
    amount: float  # below zero if it is only just met
    holds_today: bool


def value_prices(ascent: Ascent, value: Callable[[FloatArray], FloatArray]) -> tuple[FloatArray, FloatArray]:
    """Return the units to publish at the shelf's prices and at today's, each (product, zone, channel).

    Where they miss a rule, it is tightened and the prices change. Failing that, they return to today's.
    """
    shelf = ascent.shelf
    today = np.array([product.today for product in shelf.products])
    at_today = value(today)
    drawn = sum(product.usual_units.sum(axis=1) for product in shelf.products)
    before = at_today / shelf.demand.thinning(np.asarray(drawn))[:, None]
    pinned: set[int] = set()

    def valued() -> FloatArray:
        return at_today if np.array_equal(shelf.prices, today) else value(shelf.prices)

    for attempt in range(TIGHTENINGS + FALLBACKS + 1):
        units = valued()
        short = _shortfalls(shelf, units, before)
        if all(each.amount <= 0 for each in short):
            return units, before
        if attempt < TIGHTENINGS:
            _tighten(shelf, short)
        elif attempt < TIGHTENINGS + FALLBACKS:
            short = [each for each in short if not _keep_to_forced(shelf, each)]
            _fall_back(shelf, _families(shelf, short), before, pinned)
        else:
            break
        repair(ascent, shelf.families, pinned)
    _fall_back(shelf, shelf.families, before, pinned)
    return valued(), before


def _shortfalls(shelf: Shelf, units: FloatArray, before: FloatArray) -> list[Shortfall]:
    spare = SPARE if shelf.demand.sharing else 0.0
    changed = (shelf.prices != shelf.kept).any(axis=(1, 2))
    found = []
    for m, problem in enumerate(shelf.problems):
        rules = () if m in shelf.infeasible else list_constraints(problem.product, problem.rules, before[m])
        for number, rule in enumerate(rules):
            amount, holds_today = (
                rule.excess(shelf.prices[m], units[m]),
                rule.excess(shelf.kept[m], before[m]) <= 0,
            )
            if problem.waives(rule) and (shelf.prices[m] == problem.product.least_moved).all():
                continue
            if rule.on_units.any() and amount > -spare * abs(rule.limit) and (changed[m] or not holds_today):
                found.append(Shortfall(m, number, amount, holds_today))
    for t, total in enumerate(shelf.totals):
        if total.rule == "min_volume" and (changed[total.covers].any() or not total.holds_today):
            limit = (shelf.pool.min_volume or 0) * np.vdot(total.on_units, before)
            if (amount := np.vdot(total.on_units, units) - limit - 1e-9 * abs(limit)) > 0:
                found.append(Shortfall(None, t, float(amount), total.holds_today))
    return found


def _tighten(shelf: Shelf, short: list[Shortfall]) -> None:
    """Ask the model for what it now gives, and the shortfall on top."""
    spare, units = SPARE if shelf.demand.sharing else 0.0, shelf.units()
    for each in short:
        if (m := each.product) is None:
            total = shelf.totals[each.number]
            shelf.margins[total.rule] = total.limit - shelf.used()[each.number] + OVERSHOOT * each.amount
            continue
        rules = list(shelf.problems[m].constraints)
        rule = rules[each.number]
        step = max(OVERSHOOT * each.amount, each.amount) + 2 * spare * abs(rule.limit)
        step -= rule.excess(shelf.prices[m], units[m])
        rules[each.number] = (
            replace(rule, margin=rule.margin + step)
            if each.holds_today
            else replace(rule, limit=rule.limit - step)
        )
        shelf.problems[m] = replace(shelf.problems[m], constraints=rules)


def _keep_to_forced(shelf: Shelf, short: Shortfall) -> bool:
    """Put a rule out of reach if the forced moves alone are exempt from it. Returns whether they are."""
    if (m := short.product) is None:
        return False
    problem, rules = shelf.problems[m], list(shelf.problems[m].constraints)
    if problem.product.forced is None or not problem.waives(rule := rules[short.number]):
        return False
    rules[short.number] = replace(rule, margin=1e3 * (1 + abs(rule.limit)))
    shelf.problems[m] = replace(problem, constraints=rules)
    return True


def _families(shelf: Shelf, short: list[Shortfall]) -> list[list[int]]:
    members = {each.product for each in short}
    for each in short:
        if each.product is None:
            members.update(shelf.totals[each.number].covers.nonzero()[0].tolist())
    return [family for family in shelf.families if members.intersection(family)]


def _fall_back(shelf: Shelf, families: list[list[int]], before: FloatArray, pinned: set[int]) -> None:
    """Return families to today's prices, and give up the members for which those are not allowed."""
    for family in families:
        for m in set(family) - set(shelf.infeasible):
            problem = shelf.problems[m]
            rules = list_constraints(problem.product, problem.rules, before[m])
            broken = [choice.forced_by for choice in problem.choices if choice.forced_by]
            broken += [rule.rule for rule in rules if rule.excess(shelf.kept[m], before[m]) > 0]
            broken += [total.rule for total in shelf.totals if total.covers[m] and not total.holds_today]
            if broken or not problem.may_keep:
                names = " and ".join(dict.fromkeys(broken)) or "its rules"
                shelf.give_up(
                    m,
                    f"No prices were found that obey {names}, and also sell enough units by the published "
                    "forecast. Relax these or the volume rules.",
                )
        pin(shelf, family, pinned)
    shelf.restate_totals()
