"""Small random categories with every kind of rule, and their best prices by brute force."""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
import pandas as pd

from shelfwise.omnichannel.category import CategoryDemand, Rest
from shelfwise.omnichannel.pricing.rules import Rules
from tests.libs.omnichannel.pricing_cases import category_demand, random_category, with_bend

LADDER = np.array([19.99, 20.99, 21.99, 22.99])
TRAITS = [
    {},
    {"family": ["a", "a", None]},
    {"tier": [1, 2, 3]},
    {"family": ["a", "a", None], "tier": [1, 1, 2]},
    {"family": ["a", "a", "a"], "pack_size": [1, 1, 1.02]},
    {"brand": ["x", "x", "x"], "pack_size": [1, 1.03, 1], "tier": [1, 1, 2]},
]


@dataclass
class Case:
    cells: pd.DataFrame
    demand: CategoryDemand
    rules: Rules
    change_cost: float

    def grid(self, column, lines=None):
        """(product, zone, channel)"""
        return (self.cells if lines is None else lines)[column].to_numpy(float).reshape(3, -1, 2)


def small_case(seed, zones=2):
    """Three products, in stores and online, on a ladder of four prices."""
    rng = np.random.default_rng(seed)

    def one(*options):
        return options[rng.integers(len(options))]

    form = one("logit", "power", "linear")
    cells, demand = random_category(seed, zones=zones, prices=4, weeks=2, form=form)
    each, size = 2 * zones, len(cells)
    traits = one(*TRAITS)
    for column in ("family", "brand", "pack_size", "tier"):
        cells[column] = np.repeat(traits.get(column, [None] * 3), each)
    if rng.random() < 0.6:  # the links hold today
        today = cells["current_price"].to_numpy().reshape(3, each)
        today = np.sort(today, axis=0)
        if "family" in traits or "brand" in traits:
            today[1] = today[0]
        cells["current_price"] = today.ravel()
    cells["unit_cost"] = np.repeat(rng.uniform(3, 16, 3), each) + rng.uniform(-2, 2, size)
    cells["caution"] = one(0, 0, 300) * rng.random(size)
    cells["tax_rate"] = np.repeat(one(0, 0.25) * rng.random(3), each)
    cells["reach"] = rng.choice([1, 1, 1, one(1, 0.4)], size)
    cells["min_price"] = np.repeat([one(np.nan, np.nan, np.nan, 20.5, 21.5), np.nan, np.nan], each)
    cells["max_price"] = np.repeat([np.nan, np.nan, one(np.nan, np.nan, np.nan, 22.5, 21.5)], each)
    cells["fixed_price"] = np.nan
    if rng.random() < 0.15:
        cells.loc[each, "fixed_price"] = one(*LADDER)
    if rng.random() < 0.15:
        cells.loc[2, "hold"] = "Held."
    rules = Rules(
        min_volume=one(1, 1, 0.97, None, None, 1.01),
        max_mean_price=one(1, 1.02, None, None),
        totals_by=one("product", "category"),
        max_step=one(0.15, 0.15, 0.05, None),
        offsetting_cuts=one(False, False, True),
        max_changes=one(None, None, 2, 4),
        max_share_of_today=one(None, None, None, 1.05),
        gaps=one([], [], [], [{"channel": "online", "other": "store", "at_most": 1.0}]),
        volume_goals=one([], [], [], [{"channels": ["online"], "share_of_today": 0.99}]),
    )
    rest = one({}, {"z0": Rest(300.0, one(300.0, 290.0), 2500.0)})
    sharing, change_cost = one(0, 0.3, 0.6, 0.9), one(0, 0, 0, 10)
    cells["cut_caution"] = one(0, 0, 300) * rng.random(size)
    products = {name: one(own, with_bend(own, rng)) for name, own in demand.products.items()}
    return Case(cells, category_demand(cells, products, sharing, rest), rules, change_cost)


def judge(case, prices, units):
    """The objective, the profit and the count of broken links of plans (plan, product, zone, channel)."""
    demand, today = case.demand, case.grid("current_price")
    decided = np.isnan(case.grid("fixed_price"))
    factor = demand.thinning(units.sum(axis=(1, 3)))
    earned = (units * (prices - case.grid("unit_cost")) / (1 + case.grid("tax_rate"))).sum(axis=(1, 3))
    profit = (factor * (earned + demand.of_rest("profit"))).sum(axis=1)
    caution = case.grid("caution") + case.grid("cut_caution") * (prices < today)
    doubt = (caution * decided * np.abs(prices / today - 1)).sum(axis=(1, 2, 3))
    broken = {}
    for rule, low, high, scale in _links(case):
        wrong = prices[:, low] * scale > prices[:, high] + 1e-9
        for key in [rule] if rule == "family" else [(rule, low), (rule, high)]:
            broken[key] = broken.get(key, False) | wrong
    count = sum((each.sum(axis=(1, 2)) for each in broken.values()), np.zeros(len(prices)))
    return profit - doubt - case.change_cost * _changes(case, prices), profit, count


def all_plans(case):
    """Every plan on the products' ladders: its prices, its units before sharing, and whether it is allowed."""
    rules, today, kept = case.rules, case.grid("current_price"), _kept(case)
    zones = today.shape[1]
    steps = np.array(list(product(range(4), repeat=zones + 1)))
    grids = np.stack([LADDER[steps[:, :-1]], np.tile(LADDER[steps[:, -1:]], zones)], axis=2)
    tables = np.array([[own.units(grid) for grid in grids] for own in case.demand.products.values()])
    decided = np.isnan(case.grid("fixed_price"))
    free = decided & case.cells["hold"].isna().to_numpy().reshape(today.shape)
    floor = np.nan_to_num(case.grid("min_price"))
    ceiling = np.fmin(case.grid("max_price"), (rules.max_share_of_today or np.inf) * today)
    reach = case.grid("reach")
    step = reach * rules.max_step if rules.max_step else np.where(reach < 1, reach, np.inf)
    own = grids[:, None]
    within = (own >= floor) & (own <= ceiling)
    forced = ((today < floor) & (own < floor + 1)) | ((today > ceiling) & (own > ceiling - 1))
    on_ladder = np.where(free, within & (forced | (np.abs(own - today) <= step * today)), own == kept)
    picks = np.array(list(product(*(np.flatnonzero(each) for each in on_ladder.all(axis=(2, 3)).T))))
    picks = picks.reshape(-1, 3).astype(int)
    prices, units = grids[picks], tables[np.arange(3), picks]
    allowed = (
        _totals_hold(case, prices, units) & _links_hold(case, prices) & _gaps_hold(case, prices).all(axis=1)
    )
    if rules.max_changes is not None:
        allowed &= _changes(case, prices) <= rules.max_changes
    if rules.offsetting_cuts or (rules.min_volume or 0) > 1:
        return prices, units, allowed
    at = np.flatnonzero(allowed)
    chosen, profit = prices[at], judge(case, prices[at], units[at])[1]
    tied = [low for rule, low, *_ in _links(case) if rule == "family"]
    family = sorted(set(tied))
    for members in [family] * bool(tied) + [[m] for m in range(3)]:
        for where, c in [*(([zone], 0) for zone in range(zones)), (list(range(zones)), 1)]:
            cut = np.zeros(today.shape, dtype=bool)
            cut[np.ix_(members, where, [c])] = True
            restored = np.zeros(len(at), dtype=bool)
            if members[0] in family:
                unequal = np.ptp(kept[family][:, where, c], axis=0).any()
                restored = unequal & ~np.ptp(chosen[:, family][:, :, where, c], axis=1).any(axis=1)
            if members == family:
                restored &= chosen[:, family[0], where[0], c] >= kept[family][:, where, c].min()
            if (cut & free & ((today < floor) | (today > ceiling))).any():
                continue
            back = np.where(cut, kept, chosen)
            digits = np.rint(np.concatenate([back[..., 0], back[:, :, :1, 1]], axis=2) - LADDER[0]).astype(
                int
            )
            sold = tables[np.arange(3), digits @ 4 ** np.arange(zones, -1, -1)]
            needed = restored | ~_gaps_hold(case, back).all(axis=1) | ~_links_hold(case, back)
            for rule, m in product(("pack", "tier"), members):
                needed |= (_in_order(case, chosen, rule, m) & ~_in_order(case, back, rule, m)).any(
                    axis=(1, 2)
                )
            loses = judge(case, back, sold)[1] > profit + 1e-7
            allowed[at] &= ~((back > chosen).any(axis=(1, 2, 3)) & loses & ~needed)
    return prices, units, allowed


def brute_force(case):
    """The best allowed plan's objective, profit and broken links, where links come first. None if there is none."""
    prices, units, allowed = all_plans(case)
    if not allowed.any():
        return None
    objective, profit, broken = judge(case, prices[allowed], units[allowed])
    best = np.lexsort((-objective, broken))[0]
    return objective[best], profit[best], broken[best]


def outcome(case, result):
    """The same figures for the result of `price_category`."""
    prices, units = (
        np.array([list(each.values())]) for each in (result.prices, case.demand.alone(result.prices))
    )
    return tuple(each[0] for each in judge(case, prices, units))


def _kept(case):
    fixed = case.grid("fixed_price")
    return np.where(np.isnan(fixed), case.grid("current_price"), fixed)


def _forced(case):
    """The prices after only the moves that floors and ceilings force."""
    kept = _kept(case)
    free = np.isnan(case.grid("fixed_price")) & case.cells["hold"].isna().to_numpy().reshape(kept.shape)
    floor, ceiling = np.nan_to_num(case.grid("min_price")), np.nan_to_num(case.grid("max_price"), nan=np.inf)
    lowest, highest = LADDER[LADDER.searchsorted(floor)], LADDER[LADDER.searchsorted(ceiling) - 1]
    return np.where(free, kept.clip(lowest, highest), kept)


def _changes(case, prices):
    changed = prices != _kept(case)
    return changed[..., 0].sum(axis=(1, 2)) + changed[:, :, 0, 1].sum(axis=1)


def _links(case):
    """Each pair in which the first's price, times a scale, must not be above the second's."""
    rows = case.cells.drop_duplicates("product_id").reset_index(drop=True)
    for pair in combinations(rows.itertuples(), 2):
        for one, other in (pair, pair[::-1]):
            related = one.family is not None and one.family == other.family
            if one.pack_size == other.pack_size:
                if related:
                    yield "family", one.Index, other.Index, 1
                if one.tier is not None and one.tier < other.tier:
                    yield "tier", one.Index, other.Index, 1
            elif one.pack_size > other.pack_size and (related or one.tier == other.tier):
                yield "pack", one.Index, other.Index, other.pack_size / one.pack_size


def _in_order(case, prices, rule, m):
    pairs = [(high, scale) for its, low, high, scale in _links(case) if (its, low) == (rule, m)]
    fits = [prices[:, m] * scale <= prices[:, high] + 1e-9 for high, scale in pairs]
    return np.all([np.ones_like(prices[:, m], dtype=bool), *fits], axis=0)


def _links_hold(case, prices):
    kept, holds = _kept(case), np.ones(len(prices), dtype=bool)
    for rule, low, high, scale in _links(case):
        today = kept[low] * scale - kept[high]
        room = np.abs(today) if rule == "family" else np.maximum(today, 0)
        holds &= (prices[:, low] * scale - prices[:, high] <= room + 1e-9).all(axis=(1, 2))
    return holds


def _gaps_hold(case, prices):
    widest = case.rules.gaps[0].at_most if case.rules.gaps else np.inf
    return (prices[..., 1] - prices[..., 0] <= widest + 1e-9).all(axis=2)


def _totals_hold(case, prices, units):
    rules, today = case.rules, case.grid("current_price")
    decided = np.isnan(case.grid("fixed_price"))
    before = np.array(list(case.demand.alone(case.demand.today).values())) * decided
    sold = units * case.demand.thinning(units.sum(axis=(1, 3)))[:, None, :, None] * decided
    weights = decided / decided.sum(axis=1, keepdims=True)
    holds = np.ones(len(prices), dtype=bool)
    kept, forced = _kept(case), _forced(case)

    def enough(members, counted, share, exempt):
        stays = (prices == exempt)[:, members].all(axis=(1, 2, 3)) & (share <= 1)
        least = share * (before * counted)[members].sum()
        return stays | ((sold * counted)[:, members].sum(axis=(1, 2, 3)) >= least - 1e-9)

    for members in [[0, 1, 2]] if rules.totals_by == "category" else [[0], [1], [2]]:
        holds &= enough(members, forced <= kept, rules.min_volume or 0, forced if len(members) == 1 else kept)
        most = (rules.max_mean_price or np.inf) * (weights * np.maximum(today, forced))[members].sum()
        holds &= (weights * prices)[:, members].sum(axis=(1, 2, 3)) <= most + 1e-9
    for goal, m in product(rules.volume_goals, range(3)):
        holds &= enough([m], [False, True], goal.share_of_today, kept)
    return holds
