"""What one price alone would change, with all else as recommended."""

from dataclasses import dataclass, field

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.omnichannel.pricing.constraints import Constraint
from shelfwise.omnichannel.pricing.problem import Problem
from shelfwise.omnichannel.pricing.tables import ALONE, Others


@dataclass(frozen=True)
class Context:
    """What the rest of a category means for one product's prices."""

    others: Others = ALONE
    links: dict[str, tuple[FloatArray, FloatArray]] = field(
        default_factory=dict
    )  # lowest and highest, by rule
    totals: list[Constraint] = field(default_factory=list)  # the part of each that is left for this product
    no_more_changes: bool = False
    unmet: dict[str, BoolArray] = field(default_factory=dict)  # by link, the prices that still break it


@dataclass(frozen=True)
class Effect:
    """The result of giving one channel other prices, in each zone. Money is net of tax."""

    prices: FloatArray  # (zone,)
    on_line: FloatArray
    on_channels: FloatArray  # the product's other channels
    on_products: FloatArray
    total: FloatArray
    caution: FloatArray  # how much more of it the other price needs
    rules: list[str]
    used: FloatArray  # (rule, zone); how much more of each
    room: FloatArray  # (rule,)

    def breaks(self, zones: list[int]) -> str | None:
        """The first rule that the other price breaks, if only these zones take it."""
        broken = np.flatnonzero(self.used[:, zones].sum(axis=1) > self.room)
        return self.rules[broken[0]] if len(broken) else None


def try_prices(problem: Problem, context: Context, prices: FloatArray, c: int, tried: FloatArray) -> Effect:
    """Compare `prices` (zone, channel) with the same but for `tried` (zone,) in channel `c`."""
    product, others = problem.product, context.others
    other = prices.copy()
    other[:, c] = tried
    alone = [product.demand.units(each) for each in (prices, other)]
    factors = [others.thinning(each.sum(axis=1, keepdims=True)) for each in alone]
    before, after = (factor * each for factor, each in zip(factors, alone, strict=True))
    gain = product.margins(other) * after - product.margins(prices) * before
    on_products = np.broadcast_to(((factors[1] - factors[0]) * others.profit)[:, 0], len(gain))
    constraints = sorted([*problem.constraints, *context.totals], key=lambda each: not each.between_channels)
    used = [
        1.0 * ((tried < low[:, c] - 1e-6) | (tried > high[:, c] + 1e-6)) * product.demand.offered[:, c]
        for low, high in context.links.values()
    ]
    used += [
        (each.on_price * (other - prices) + each.on_units * (after - before)).sum(1) for each in constraints
    ]
    room = [0.5] * len(context.links) + [max(-each.excess(prices, before), 0) for each in constraints]
    kept = product.kept[:, c]
    return Effect(
        tried,
        gain[:, c],
        gain.sum(axis=1) - gain[:, c],
        on_products,
        gain.sum(axis=1) + on_products,
        product.doubt(tried - kept, np.s_[:, c]) - product.doubt(prices[:, c] - kept, np.s_[:, c]),
        [*context.links, *(each.rule for each in constraints)],
        np.array(used).reshape(len(room), len(gain)),
        np.array(room),
    )
