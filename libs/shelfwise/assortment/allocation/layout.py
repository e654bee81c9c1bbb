"""A store's demand, laid out on its shelf."""

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.assortment.allocation.problem import StoreProblem
from shelfwise.assortment.allocation.prospects import flows_by_draw
from shelfwise.assortment.allocation.shelf import Shelf, lay_out_rules
from shelfwise.assortment.demand import NO_PURCHASE


def lay_out(problem: StoreProblem) -> Shelf:
    """An empty shelf for the problem, which holds only the draws that choose a plan."""
    shelf = lay_out_rules(problem)
    ranked, lengths, shoppers, weights = (
        [shelf.ranked],
        [shelf.list_starts],
        [shelf.shoppers],
        [shelf.weights],
    )
    lists = filled = 0
    mixtures = [category.demand.choosing.classes for category in problem.categories]
    surprise = np.ones((max((len(each.shoppers) for each in mixtures if each), default=1), len(shelf.items)))
    for c, category in enumerate(problem.categories):
        demand, part, layout = category.demand.choosing, shelf.items[shelf.span(c)], shelf.categories[c]
        part["attraction"], part["per_choice"] = demand.attraction, demand.units_per_choice
        part["family"] = demand.classes.family if demand.classes else np.arange(len(part))
        layout["first_list"], layout["first_weight"] = lists, filled
        if demand.lists.size:
            listed = np.logical_and.accumulate(demand.lists != NO_PURCHASE, axis=1)
            ranked.append(demand.lists[listed].astype(np.int64) + layout["start"])
            lengths.append(listed.sum(axis=1))
            shoppers.append(demand.list_shoppers)
            lists += len(listed)
        layout["end_list"], layout["logit_shoppers"] = lists, demand.logit_shoppers
        if (classes := demand.classes) and len(part):
            layout["classes"], layout["draws"] = classes.shoppers.size, len(classes.shoppers)
            rows = np.empty((len(part) + 1, classes.shoppers.size), np.float32)
            rows[0] = classes.shoppers.ravel() / len(classes.shoppers)
            rows[1:] = classes.attraction.reshape(-1, len(part)).T
            # The floor keeps single precision from its subnormal numbers, which are very slow.
            weights.append(np.maximum(rows, np.float32(1e-12), out=rows).ravel())
            filled += rows.size
            surprise[:, shelf.span(c)] = classes.surprise
            guarded = ~part["carried"] & (category.rules.caution > 0)
            part["safety"] = category.rules.max_safety_stock * ~guarded
    shelf = shelf._replace(
        ranked=np.concatenate(ranked),
        list_starts=np.concatenate(lengths).cumsum(),
        shoppers=np.concatenate(shoppers),
        weights=np.concatenate(weights),
        surprise=surprise,
    )
    if filled:
        _set_spreads(shelf)
    return shelf


def _set_spreads(shelf: Shelf) -> None:
    """Each product's demand beside today's range, its spread, and the spread of what it gains from others' drops.

    The last is measured by dropping each half of today's range in turn.
    """
    items, doubtful = shelf.items, shelf.by_product(shelf.categories["classes"] > 0)
    carried, count = items["carried"], np.append(0, np.cumsum(items["carried"]))
    odd = (count[1:] - shelf.by_product(count[shelf.categories["start"]])) % 2 == 1
    usual = _if_carried(shelf, carried)
    draws = np.where(odd, _if_carried(shelf, carried & odd), _if_carried(shelf, carried & ~odd))
    mean = usual.mean(axis=0)
    spread = usual.std(axis=0) / np.maximum(mean, 1e-12)
    spread *= doubtful & (spread > 1e-6) & (mean > 1e-6)
    gained = np.maximum(draws.mean(axis=0) - mean, 1e-12)
    unexplained = np.maximum(draws.var(axis=0) - (spread * draws.mean(axis=0)) ** 2, 0)
    items["usual"], items["spread"] = mean * doubtful, spread
    items["shift_doubt"] = np.minimum(np.sqrt(unexplained) / gained, 1.5) * (spread > 0)


def _if_carried(shelf: Shelf, offered: BoolArray) -> FloatArray:
    """(draw, product) demand, with each product that is not in the range added alone."""
    flows = flows_by_draw(shelf, offered, np.zeros(len(offered)), shelf.surprise)
    return (flows.certain + flows.chosen * shelf.surprise) * shelf.items["per_choice"]
