"""Column generation: a sparse distribution over preference lists, grown a few lists at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.assortment.lists import Ranking, list_probabilities, list_rewards, pad, pick
from shelfwise.assortment.logit import logit_probabilities
from shelfwise.assortment.pricing import best_list, improve_list
from shelfwise.assortment.shares import Shares, closest_shares, likeliest_shares

Loss = Literal["likelihood", "l1"]
Pricing = Literal["search", "mip"]

FLOOR = 0.01  # of the logit's probability, so that no choice is impossible while lists are few
MAX_ROUNDS = 200
SEARCHES = 32  # a round
PATIENCE = 3  # rounds
EXACT_PRODUCTS, EXACT_SETS = 6, 40  # up to here a MIP confirms that local search has missed nothing
L1_ENTRIES = 10_000  # the LP has a variable for each set and option, so it takes the busiest sets


@dataclass(frozen=True)
class ListFit:
    """The paper's lambda. The empty list and every list of one product are always there, if only at zero."""

    rankings: list[Ranking]
    shares: FloatArray  # (list,)
    loss: float
    rounds: int

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.shares))

    def penalised(self, penalty: float) -> float:
        """The paper's loss + c ||lambda||_0."""
        return self.loss + penalty * self.size

    def probabilities(self, offered: BoolArray) -> FloatArray:
        """Choice probabilities, (set, option)."""
        return list_probabilities(pick(pad(self.rankings), offered), self.shares, offered.shape[1] + 1)


def grow_lists(
    offered: BoolArray,
    counts: FloatArray,
    attraction: FloatArray,
    rng: np.random.Generator,
    loss: Loss = "likelihood",
    pricing: Pricing = "search",
) -> Iterator[ListFit]:
    """Ever closer fits to choices (set, option), from independent demand until no list helps."""
    products = offered.shape[1]
    if loss == "l1":
        busiest = np.argsort(-counts.sum(axis=1), kind="stable")[: max(L1_ENTRIES // (products + 1), 1)]
        offered, counts = offered[busiest], counts[busiest]
    floor = FLOOR * logit_probabilities(attraction, offered)
    rankings: list[Ranking] = [(), *((product,) for product in range(products))]
    shares = np.append(counts[:, -1].sum(), counts[:, :-1].sum(axis=0)) / counts.sum()
    small = products <= EXACT_PRODUCTS and len(offered) <= EXACT_SETS
    for rounds in range(MAX_ROUNDS):
        picks = pick(pad(rankings), offered)
        best = (
            closest_shares(picks, counts) if loss == "l1" else likeliest_shares(picks, counts, shares, floor)
        )
        keep = (best.shares > 1e-9) | (np.arange(len(rankings)) <= products)
        rankings, shares = [rankings[k] for k in np.flatnonzero(keep)], best.shares[keep]
        yield ListFit(rankings, shares / shares.sum(), best.loss, rounds)

        fresh: list[Ranking] = []
        if pricing == "search":
            starts = [rankings[k] for k in 1 + rng.permutation(len(rankings) - 1)]
            for first in range(0, len(starts), SEARCHES):
                found = [improve_list(start, offered, best.rewards) for start in starts[first:][:SEARCHES]]
                if fresh := _improving(found, rankings, offered, best):
                    break
        if pricing == "mip" or (small and not fresh):
            fresh = _improving([best_list(offered, best.rewards)], rankings, offered, best)
        if not fresh:
            return
        rankings, shares = rankings + fresh, np.append(shares, np.zeros(len(fresh)))


def _improving(found: list[Ranking], known: list[Ranking], offered: BoolArray, best: Shares) -> list[Ranking]:
    new = sorted(set(found) - set(known))
    gains = list_rewards(pick(pad(new), offered), best.rewards) - best.hurdle
    return [ranking for ranking, gain in zip(new, gains, strict=True) if gain > 1e-4 * (1 + abs(best.hurdle))]


def sparsest(path: Iterable[ListFit], penalty: float, max_lists: int) -> tuple[ListFit, bool]:
    """The fit with the least penalised loss, and whether it was reached before a limit on work or size."""
    fits = iter(path)
    best = next(fits)
    for fit in fits:
        if fit.size > max_lists or fit.rounds == MAX_ROUNDS - 1:
            return best, False
        if fit.penalised(penalty) < best.penalised(penalty):
            best = fit
        elif fit.rounds - best.rounds >= PATIENCE:
            break
    return best, True
