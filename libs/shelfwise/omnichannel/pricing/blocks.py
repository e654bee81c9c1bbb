"""The ladders of products that are priced together: a family, or a block of several families."""

import itertools
from collections.abc import Sequence
from math import prod

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.omnichannel.pricing.links import SLACK, spread
from shelfwise.omnichannel.pricing.options import Ladders, ladders_of
from shelfwise.omnichannel.pricing.problem import Problem

LISTED = (
    125  # a family whose prices differ today has all its combinations tried, if there are no more than this
)


class FamilyLadders:
    """The steps that a family's members take together. A family may be one product."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self.kept = np.array([problem.product.kept for problem in problems])
        each_shared = np.array([problem.product.shared for problem in problems])
        self.shared: BoolArray = each_shared.max(axis=0)
        self.complete = True  # whether every allowed combination is a step
        own = [ladders_of(problem) for problem in problems]
        self.ladders: Ladders = own[0]
        if len(problems) > 1:
            self.ladders = [
                self._join([each[c][0] for each in own], c, its) for c, its in enumerate(each_shared.T)
            ]

    def _join(self, ladders: list[FloatArray], c: int, shared: BoolArray) -> FloatArray:
        """Join the members' ladders (zone, step) of one channel."""
        zones = self.kept.shape[1]
        parts = [slice(None)] if shared.any() else [slice(zone, zone + 1) for zone in range(zones)]
        steps = [self._steps([each[at] for each in ladders], self.kept[:, at, c], shared) for at in parts]
        joined = np.full((len(ladders), zones, max(1, *(each.shape[2] for each in steps))), np.nan)
        for at, each in zip(parts, steps, strict=True):
            joined[:, at, : each.shape[2]] = each
        return joined

    def _steps(self, ladders: list[FloatArray], kept: FloatArray, shared: BoolArray) -> FloatArray:
        """The steps (member, zone, step) of one price. Each member comes as near to a common price as it can."""
        lengths = [int(np.isfinite(each).sum(axis=1).max()) for each in ladders]
        in_step = shared.all() or len(kept[0]) == 1 or all(shared | (np.array(lengths) == 1))
        apart = spread(kept)
        tied = not apart.any() and (kept > 0).sum(axis=0).max() == kept.any(axis=1).sum()
        if not tied and in_step and prod(lengths) <= LISTED:
            picks = np.array(list(itertools.product(*map(range, lengths)))).T
            steps = np.array([each[:, its] for each, its in zip(ladders, picks, strict=True)])
        else:
            self.complete &= bool(tied and in_step)
            common = np.unique(np.concatenate([each[each > 0] for each in ladders]))
            today = np.where(shared[:, None], kept.max(axis=1, keepdims=True), kept)
            wanted = np.concatenate(
                [np.broadcast_to(common, (*kept.shape, len(common))), today[..., None]], axis=2
            )
            steps = np.array([_nearest(each, its) for each, its in zip(ladders, wanted, strict=True)])
        steps = steps[..., (spread(steps) <= apart[:, None] + SLACK).all(axis=0)]
        return steps[..., list({steps[..., n].tobytes(): n for n in range(steps.shape[2])}.values())]


def _nearest(ladder: FloatArray, wanted: FloatArray) -> FloatArray:
    distance = np.abs(np.where(np.isnan(ladder), np.inf, ladder)[:, None] - wanted[..., None])
    return np.take_along_axis(ladder, distance.argmin(axis=2), axis=1)


def block_size(families: Sequence[FamilyLadders], longest: int | None = None) -> int:
    """How many units the tables of a block would hold, with no ladder longer than `longest`."""
    lengths = [each.shape[2] for family in families for each in family.ladders]
    return prod(min(each, longest or each) for each in lengths) * sum(family.kept.size for family in families)


def block_ladders(
    families: Sequence[FamilyLadders], prices: Sequence[FloatArray], largest: int
) -> tuple[Ladders, BoolArray, bool]:
    """Cross the families' ladders, cut to the steps nearest their present `prices` if the size is over `largest`.

    Returns the ladders, the channels that have one step for all zones, and whether nothing was left out.
    """
    longest = max(each.shape[2] for family in families for each in family.ladders)
    complete = all(family.complete for family in families) and block_size(families) <= largest
    while longest > 2 and block_size(families, longest) > largest:
        longest -= 1
    shared = np.any([family.shared for family in families], axis=0)
    ladders = []
    for c, one_step in enumerate(shared):
        parts = []
        for family, now in zip(families, prices, strict=True):
            ladder = family.ladders[c]
            if one_step and not family.shared[c] and ladder.shape[2] > 1:
                ladder, complete = now[:, :, c, None], False
            if ladder.shape[2] > longest:
                ladder = _narrow(ladder, now[:, :, c, None], family.kept[:, :, c, None], one_step, longest)
            parts.append(ladder)
        steps = np.indices([part.shape[2] for part in parts]).reshape(len(parts), -1)
        ladders.append(np.concatenate([part[:, :, its] for part, its in zip(parts, steps, strict=True)]))
    return ladders, shared, complete


def _narrow(ladder: FloatArray, now: FloatArray, kept: FloatArray, shared: bool, length: int) -> FloatArray:
    """Keep today's step and those nearest the present prices."""
    away, from_today = (
        np.abs(ladder - each).sum(axis=(0, 1) if shared else 0, keepdims=True) for each in (now, kept)
    )
    nearest = np.where(from_today == 0, 0, away).argsort(axis=2, kind="stable")[..., :length]
    return np.take_along_axis(ladder, nearest, axis=2)
