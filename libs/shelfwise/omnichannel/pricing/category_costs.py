"""What each rule costs each product of a category."""

import numpy as np

from shelfwise.omnichannel.pricing.alone import cost_each_rule
from shelfwise.omnichannel.pricing.ascent import SMALL
from shelfwise.omnichannel.pricing.links import FAMILY, ORDERS
from shelfwise.omnichannel.pricing.moves import Terms, best_move
from shelfwise.omnichannel.pricing.search import stands_alone
from shelfwise.omnichannel.pricing.shelf import Shelf

SIZE = 50_000  # numbers in the tables of one product; longer ladders are cut to the steps nearest its prices


def cost_rules_by_product(shelf: Shelf) -> list[tuple[int, str, float]]:
    """For each product and rule, what the category would gain if only that product were exempt from it.

    The other products' prices stay. A family is exempted together, and its gain is split by units.
    """
    costs = []
    for family in shelf.families:
        priced = [m for m in family if m not in shelf.infeasible]
        if priced and stands_alone(shelf, m := priced[0]):
            own = cost_each_rule(shelf.problems[m], shelf.prices[m], quick=len(shelf.families) > SMALL)
            costs += [(m, rule, cost) for rule, cost in own.items()]
            continue
        names = {m: _names(shelf, m) for m in priced}
        for rule in dict.fromkeys(name for its in names.values() for name in its):
            bound = [m for m in priced if rule in names[m]]
            if rule == FAMILY:
                costs += [(m, rule, _gain(shelf, [m], rule)) for m in bound]
            else:
                units = shelf.alone[bound].sum(axis=(1, 2)) + 1e-12
                shares = _gain(shelf, family, rule) * units / np.sum(units)
                costs += [(m, rule, float(share)) for m, share in zip(bound, shares, strict=True)]
    return sorted(costs, key=lambda cost: cost[0])


def _names(shelf: Shelf, m: int) -> list[str]:
    return [*shelf.problems[m].names, *shelf.ranges(m), *(t.rule for t in shelf.totals if t.covers[m])]


def _gain(shelf: Shelf, family: list[int], rule: str) -> float:
    freed = [shelf.without(m, [rule]) for m in family]
    own = rule not in (FAMILY, *ORDERS, *(total.rule for total in shelf.totals))
    if own and all(shelf.problems[m].same_as(its) for m, its in zip(family, freed, strict=True)):
        return 0.0
    move = best_move(shelf, [family], Terms(without=[rule], largest=SIZE * len(family)), freed)
    return max(move.profit, 0.0) if move else 0.0
