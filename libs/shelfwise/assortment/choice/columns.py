"""Column generation: a sparse distribution over preference lists, grown a few lists at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.assortment.choice.lists import Ranking, list_rewards, mix_probabilities, pad, pick
from shelfwise.assortment.choice.logit import logit_probabilities
from shelfwise.assortment.choice.observations import Observations, sum_by
from shelfwise.assortment.choice.pricing import MAX_DEPTH, best_list, improve_list
from shelfwise.assortment.choice.segments import Segments, store_weights
from shelfwise.assortment.choice.shares import Shares, closest_shares, likeliest_shares

Loss = Literal["likelihood", "l1"]
Pricing = Literal["search", "mip"]

# This share of the logit's probability is added, so that no choice is impossible while lists are few.
FLOOR = 0.01
MAX_ROUNDS = 200
SEED_LISTS = 80  # for a segment
SEARCHES = 12  # for a segment in a round
MOMENTUM = 0.7
PATIENCE = 3  # rounds
# Up to this size, a MIP confirms that local search has missed no improving list.
EXACT_PRODUCTS, EXACT_SETS = 6, 40
L1_ENTRIES = 10_000  # the LP has a variable for each set and option, so it takes the busiest sets


@dataclass(frozen=True)
class ListFit:
    """A distribution over preference lists for each store (the paper's lambda).

    The empty list and every list of one product come first, even if their share is zero.
    """

    rankings: list[Ranking]
    mixes: FloatArray  # (store, list)
    loss: float
    size: int  # shares above zero, over all segments
    rounds: int

    def penalised(self, penalty: float) -> float:
        """The paper's loss + c ||lambda||_0."""
        return self.loss + penalty * self.size

    def probabilities(self, seen: Observations) -> FloatArray:
        """Choice probabilities, (cell, option)."""
        picks = pick(pad(self.rankings), seen.offered)
        return mix_probabilities(picks, self.mixes, seen.store, seen.counts.shape[1])


class _SegmentLists:
    """One segment's lists and shares, as they grow."""

    def __init__(self, offered: BoolArray, counts: FloatArray, attraction: FloatArray) -> None:
        self.offered, self.counts, self.attraction = offered, counts, attraction
        self.singles: list[Ranking] = [(product,) for product in range(offered.shape[1])]
        self.rankings: list[Ranking] = [(), *self.singles]
        self.shares = np.roll(counts.sum(axis=0) + 1e-9, 1) / (counts.sum() + 1e-9)

    def seed(self, rng: np.random.Generator) -> None:
        """Add lists drawn from the segment's logit, so that the first fit already includes substitution."""
        products = len(self.attraction)
        utility = np.log(self.attraction) + rng.gumbel(size=(SEED_LISTS, products))
        depths = rng.integers(2, MAX_DEPTH + 1, SEED_LISTS)
        drawn = {tuple(np.argsort(-row)[:depth].tolist()) for row, depth in zip(utility, depths, strict=True)}
        self._add(sorted(drawn - set(self.rankings)))

    def _add(self, fresh: list[Ranking]) -> None:
        self.rankings, self.shares = self.rankings + fresh, np.append(self.shares, np.zeros(len(fresh)))

    def refit(self, loss: Loss, busiest: np.ndarray) -> tuple[Shares, FloatArray]:
        """Solve the master problem and drop unused lists.

        Also return each offer set's probability of no purchase.
        """
        picks = pick(pad(self.rankings), self.offered)
        if loss == "l1":
            best = closest_shares(picks[busiest], self.counts[busiest])
        else:
            floor = FLOOR * logit_probabilities(self.attraction, self.offered)
            best = likeliest_shares(picks, self.counts, self.shares, floor)
        keep = best.shares > 1e-12
        keep[0] = True
        self.rankings, self.shares = [self.rankings[k] for k in np.flatnonzero(keep)], best.shares[keep]
        leaving = (picks == self.offered.shape[1]) @ best.shares / (best.shares.sum() + 1e-12)
        return best, np.clip(leaving, 1e-6, 1 - 1e-6)

    def extend(self, offered: BoolArray, best: Shares, pricing: Pricing, rng: np.random.Generator) -> bool:
        """Add lists that would improve the fit, and say whether there were any."""

        def improving(found: list[Ranking]) -> list[Ranking]:
            new = sorted(set(found) - set(self.rankings))
            gains = list_rewards(pick(pad(new), offered), best.rewards) - best.hurdle
            return [new[k] for k in np.flatnonzero(gains > 1e-4 * (1 + abs(best.hurdle)))]

        fresh: list[Ranking] = []
        if pricing == "search":
            # Searches start from the current lists, in a random order that favours those with many shoppers,
            # and then from each single product.
            order = np.argsort(-np.sqrt(self.shares[1:]) * rng.random(len(self.shares) - 1), kind="stable")
            starts = [self.rankings[k + 1] for k in order] + self.singles
            for first in range(0, len(starts), SEARCHES):
                batch = starts[first : first + SEARCHES]
                if fresh := improving([improve_list(start, offered, best.rewards) for start in batch]):
                    break
            fresh = sorted({*fresh, *improving(self.singles)})
        small = offered.shape[1] <= EXACT_PRODUCTS and len(offered) <= EXACT_SETS
        if pricing == "mip" or (small and not fresh):
            fresh = improving([best_list(offered, best.rewards)])
        self._add(fresh)
        return bool(fresh)


def grow_lists(
    seen: Observations,
    segments: Segments,
    rng: np.random.Generator,
    loss: Loss = "likelihood",
    pricing: Pricing = "search",
) -> Iterator[ListFit]:
    """Yield a closer fit after each round of column generation, until no list improves it.

    With MIP pricing the first fit is independent demand. Each segment keeps the purchases assigned to it,
    while the visits that bought nothing are divided among the segments again between rounds.
    """
    offered, group = seen.offer_sets
    parts, by_cell = [], []
    for index, attraction in enumerate(segments.attraction):
        counts = segments.share_out(seen, index)
        by_cell.append(counts[:, :-1].sum(axis=1))
        parts.append(_SegmentLists(offered, sum_by(group, counts, len(offered)), attraction))
    if pricing == "search":
        for part in parts:
            part.seed(rng)
    bought, left = seen.by_store(np.column_stack(by_cell)), seen.counts[:, -1]
    previous, sizes = segments.weights, (bought.sum(axis=0) + 1) / (bought.sum() + len(parts))
    busiest = np.argsort(-np.bincount(group, seen.visits), kind="stable")
    busiest = busiest[: max(L1_ENTRIES // seen.counts.shape[1], 1)]
    priced = offered[busiest] if loss == "l1" else offered

    for rounds in range(MAX_ROUNDS):
        solved, leaving = zip(*(part.refit(loss, busiest) for part in parts), strict=True)
        leaves = np.column_stack(leaving)[group]
        weights = store_weights(bought, seen.by_store(seen.visits[:, None] * (1 - leaves)), sizes)
        leavers = weights[seen.store] * leaves
        total = sum(best.loss for best in solved)
        if loss == "likelihood":
            # Only the total of no-purchase visits is observed, so the segments' separate terms for them are
            # replaced by one term for their sum.
            total += sum(part.counts[:, -1] @ np.log(each) for part, each in zip(parts, leaving, strict=True))
            total -= left @ np.log(leavers.sum(axis=1)) + (bought * np.log(weights)).sum()
        yield _merge(parts, weights, total, rounds)

        grew = [part.extend(priced, best, pricing, rng) for part, best in zip(parts, solved, strict=True)]
        if not any(grew):
            return
        # Alternating between weights and lists converges slowly, so the weights are extrapolated along their
        # last change.
        ahead = weights * (weights / previous) ** MOMENTUM
        previous, leavers = weights, ahead[seen.store] * leaves
        leavers *= (left / leavers.sum(axis=1))[:, None]
        for part, column in zip(parts, leavers.T, strict=True):
            part.counts[:, -1] = np.bincount(group, column)


def _merge(parts: list[_SegmentLists], weights: FloatArray, loss: float, rounds: int) -> ListFit:
    rankings = list(dict.fromkeys([(), *parts[0].singles, *(r for part in parts for r in part.rankings)]))
    place = {ranking: index for index, ranking in enumerate(rankings)}
    shares = np.zeros((len(parts), len(rankings)))
    for row, part in zip(shares, parts, strict=True):
        row[[place[ranking] for ranking in part.rankings]] = part.shares / (part.shares.sum() + 1e-12)
    return ListFit(rankings, weights @ shares, float(loss), int(np.count_nonzero(shares)), rounds)


def sparsest(path: Iterable[ListFit], penalty: float, max_lists: int) -> tuple[ListFit, bool]:
    """The fit with the least penalised loss, and whether it was reached before a limit on work or size."""
    fits = iter(path)
    best = next(fits)
    for fit in fits:
        if len(fit.rankings) > max_lists or fit.rounds == MAX_ROUNDS - 1:
            return best, False
        if fit.penalised(penalty) < best.penalised(penalty):
            best = fit
        elif fit.rounds - best.rounds >= PATIENCE:
            break
    return best, True
