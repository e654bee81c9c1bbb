"""The decomposition of section 7.1.

Once the prices that all zones share are fixed, choosing the zones' own prices is a multiple-choice knapsack.
The dual values of any one knapsack's LP give a bound on every knapsack, so few LPs and fewer knapsacks are
solved.
"""

import itertools
from math import prod

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.errors import ShelfwiseError
from shelfwise.omnichannel.attraction import attraction
from shelfwise.omnichannel.pricing.closed_form import narrow_to_peaks
from shelfwise.omnichannel.pricing.knapsack import Knapsack, multipliers, pack
from shelfwise.omnichannel.pricing.problem import Problem, Solution

NOTHING_FOUND = -2.0  # profits are scaled so that no prices earn less than -1


def table_size(problem: Problem) -> int:
    """How many numbers the decomposition's tables would hold, which grows as a power of the channels."""
    longest = {
        choice.channel: len(choice.ladder) for choice in sorted(problem.choices, key=lambda c: len(c.ladder))
    }
    shared_limits = sum(len(_zones(c.on_price, c.on_units)) != 1 for c in problem.constraints)
    return prod(longest.values()) * len(problem.product.today) * (len(longest) + shared_limits + 1)


def decompose(problem: Problem, start: FloatArray | None = None) -> Solution | None:
    """Find the best prices, or None if none obey the rules. `start` (zone, channel) is a feasible incumbent."""
    product = problem.product
    shared, local = _candidates(narrow_to_peaks(problem))
    profit, usage, limits, on_units = _tables(problem, shared, local)
    allowed = np.isfinite(profit)
    if np.isinf(profit.max(axis=2).sum(axis=1)).all():
        return None
    size = np.where(allowed, np.abs(profit), 0).max(axis=(0, 2)).sum() or 1.0
    profit /= size
    prices = start
    floor = NOTHING_FOUND if start is None else product.profit(start) / size
    bounds = profit.max(axis=2).sum(axis=1)
    least_usage = np.where(allowed[..., None], usage, np.inf).min(axis=2).sum(axis=1)
    bounds[(least_usage > limits).any(axis=1)] = -np.inf
    duals: dict[int, FloatArray] = {}
    proven = floor
    while bounds.max() > (target := floor + problem.gap * abs(floor)):
        k = int(bounds.argmax())
        sack = Knapsack(profit[k], usage[k], limits, on_units)
        if k not in duals:
            duals[k] = multipliers(sack, target)
            live = bounds > target
            relaxed = (profit[live] - usage[live] @ duals[k]).max(axis=2).sum(axis=1) + duals[k] @ limits
            bounds[live] = np.minimum(bounds[live], relaxed)
            continue
        packing = pack(sack, duals[k], floor, problem.gap, problem.node_limit)
        proven, bounds[k] = max(proven, min(packing.bound, bounds[k])), -np.inf
        if packing.picks is not None:
            floor = packing.profit
            prices = shared[k] + local[np.arange(len(local)), packing.picks]
    if prices is None:
        if proven > NOTHING_FOUND + 0.5:  # some knapsack was left open
            raise ShelfwiseError(
                "The search reached its work limit before any prices obeyed every rule. "
                "Relax the tightest volume goal or linear rule."
            )
        return None
    return Solution(prices, product.profit(prices), float(max(proven, floor, bounds.max()) * size))


def _zones(on_price: FloatArray, on_units: FloatArray) -> list[int]:
    return np.flatnonzero(on_price.any(axis=1) | on_units.any(axis=1)).tolist()


def _candidates(problem: Problem) -> tuple[FloatArray, FloatArray]:
    """List the combinations of shared prices (k, zone, channel) and of each zone's own (zone, option, channel).

    The second is padded with NaN. Each is zero in the other's channels, so their sum is a full set of prices.
    """
    product = problem.product
    zones, channels = product.today.shape
    common = [[0.0] for _ in range(channels)]
    own = [[[0.0] for _ in range(channels)] for _ in range(zones)]
    for choice in problem.choices:
        by_channel = common if product.shared[choice.channel] else own[choice.zones[0]]
        by_channel[choice.channel] = choice.ladder.tolist()
    options = [list(itertools.product(*ladders)) for ladders in own]
    local = np.full((zones, max(map(len, options)), channels), np.nan)
    for zone, rows in enumerate(options):
        local[zone, : len(rows)] = rows
    return np.array(list(itertools.product(*common)))[:, None] * product.demand.offered, local


def _tables(
    problem: Problem, shared: FloatArray, local: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, BoolArray]:
    """The fields of a Knapsack, with a leading axis on the first two for each set of shared prices."""
    product, demand = problem.product, problem.product.demand
    padding = np.isnan(local[..., 0])
    local = np.where(padding[..., None], local[:, :1], local)
    prices = [shared[:, :, c, None] if one else local[None, :, :, c] for c, one in enumerate(product.shared)]
    units = np.zeros((len(prices), len(shared), *padding.shape))
    for week, market in enumerate(demand.market_size.T):
        pulls = [
            attraction(
                demand.form,
                demand.intercept[:, c, week, None],
                demand.slope[:, c, None],
                price + (price == 0),
            )
            * demand.offered[:, c, None]
            for c, price in enumerate(prices)
        ]
        per_pull = market[:, None] / sum(pulls, 1.0)
        for c, pull in enumerate(pulls):
            units[c] += pull * per_pull
    profit = np.where(
        padding, -np.inf, sum((p - product.cost[:, c, None]) * units[c] for c, p in enumerate(prices))
    )
    usages, limits, on_units = [], [], []
    for rule in problem.constraints:
        zones = _zones(rule.on_price, rule.on_units)
        at = slice(zones[0], zones[0] + 1) if len(zones) == 1 else slice(None)
        used = sum(
            rule.on_price[at, c, None] * price[:, at] + rule.on_units[at, c, None] * units[c][:, at]
            for c, price in enumerate(prices)
        )
        if len(zones) == 1:
            profit[:, at][used > rule.allowance] = -np.inf
        else:
            size = np.abs(used).max(axis=(0, 2)).sum() or 1.0
            usages.append(used / size)
            limits.append(rule.allowance / size)
            on_units.append(rule.on_units.any())
    usage = np.stack(usages, axis=-1) if usages else np.zeros((*profit.shape, 0))
    return profit, usage, np.array(limits), np.array(on_units, dtype=bool)
