"""The prices that a few products may take together, laid out for the decomposition."""

from dataclasses import dataclass
from math import prod

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.omnichannel.pricing.problem import Problem

# For each channel, (product, zone, step). A zone with fewer steps is padded with NaN, and a price is zero where
# nothing is offered. In a channel that the zones share, all zones take the same step.
Ladders = list[FloatArray]


@dataclass(frozen=True)
class Options:
    """Every combination of the shared channels' steps, by every combination of each zone's own."""

    prices: list[FloatArray]  # for each channel, (product, shared, zone, 1) or (product, 1, zone, option)
    allowed: BoolArray  # (shared, zone, option); False for padding

    def pick(self, shared: int, picks: IntArray) -> FloatArray:
        """The prices (product, zone, channel) of one entry."""
        zones = np.arange(len(picks))
        full = [np.broadcast_to(each, (len(each), *self.allowed.shape)) for each in self.prices]
        return np.stack([each[:, shared, zones, picks] for each in full], axis=-1)


def ladders_of(problem: Problem) -> Ladders:
    """One product's ladders."""
    zones, channels = problem.product.today.shape
    longest = [1] * channels
    for choice in problem.choices:
        longest[choice.channel] = max(longest[choice.channel], len(choice.ladder))
    ladders = [np.full((1, zones, steps), np.nan) for steps in longest]
    for c, ladder in enumerate(ladders):
        ladder[0, ~problem.product.demand.offered[:, c], : None if problem.product.shared[c] else 1] = 0
    for choice in problem.choices:
        ladders[choice.channel][0, choice.zones, : len(choice.ladder)] = choice.ladder
    return ladders


def combine(ladders: Ladders, shared: BoolArray) -> Options:
    """Cross the channels' ladders. `shared` (channel,) flags those with one step for all zones."""
    prices, sizes = list(ladders), []
    padding = np.zeros((1, 1, 1), dtype=bool)
    for common in (True, False):
        channels = np.flatnonzero(shared == common)
        lengths = [ladders[c].shape[2] for c in channels]
        sizes.append(prod(lengths))
        for c, steps in zip(channels, np.indices(lengths).reshape(len(lengths), sizes[-1]), strict=True):
            spread = ladders[c][:, :, steps]
            missing = np.isnan(spread)
            spread = np.where(missing, np.nan_to_num(ladders[c][:, :, :1]), spread)
            prices[c] = spread.transpose(0, 2, 1)[..., None] if common else spread[:, None]
            lacking = missing.max(axis=0)
            padding = padding | (lacking.T[..., None] if common else lacking)
    return Options(prices, np.broadcast_to(~padding, (sizes[0], ladders[0].shape[1], sizes[1])))


def only(prices: FloatArray) -> Options:
    """The single option of these prices, (product, zone, channel)."""
    columns = [prices[:, None, :, c, None] for c in range(prices.shape[2])]
    return Options(columns, np.ones((1, prices.shape[1], 1), dtype=bool))
