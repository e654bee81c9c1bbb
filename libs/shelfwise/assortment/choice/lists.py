"""The choices of shoppers who follow preference lists.

The paper's matrix A is stored as the option that each list picks from each offer set.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.assortment.demand import NO_PURCHASE
from shelfwise.compiling import compiled

Ranking = tuple[int, ...]  # the products that a shopper would rather buy than leave, best first
Picks = NDArray[np.int32]  # (set, list) the option that each list takes from each offer set


def pad(rankings: Sequence[Sequence[int]]) -> IntArray:
    """Rankings as one array, (list, depth), each ended by NO_PURCHASE."""
    lists = np.full((len(rankings), max(map(len, rankings), default=0) + 1), NO_PURCHASE, dtype=np.int64)
    for row, ranking in zip(lists, rankings, strict=True):
        row[: len(ranking)] = ranking
    return lists


@compiled()
def pick(lists: IntArray, offered: BoolArray) -> Picks:
    """The first product of each list that is on offer, else the last option: buying nothing."""
    picks = np.empty((len(offered), len(lists)), dtype=np.int32)
    for t in range(len(offered)):
        for k in range(len(lists)):
            picks[t, k] = offered.shape[1]
            for position in range(lists.shape[1]):
                product = lists[k, position]
                if product == NO_PURCHASE:
                    break
                if offered[t, product]:
                    picks[t, k] = product
                    break
    return picks


@compiled()
def mix_probabilities(picks: Picks, mixes: FloatArray, group: IntArray, options: int) -> FloatArray:
    """A times lambda, (set, option), where set t is shopped by `mixes[group[t]]`."""
    probabilities = np.zeros((len(picks), options))
    for t in range(len(picks)):
        row, mix = probabilities[t], mixes[group[t]]
        for k in range(picks.shape[1]):
            row[picks[t, k]] += mix[k]
    return probabilities


@compiled()
def collect_rewards(picks: Picks, rewards: FloatArray, group: IntArray, groups: int) -> FloatArray:
    """The rewards (set, option) that each list collects in each group of sets, (group, list)."""
    totals = np.zeros((groups, picks.shape[1]))
    for t in range(len(picks)):
        row, total = rewards[t], totals[group[t]]
        for k in range(picks.shape[1]):
            total[k] += row[picks[t, k]]
    return totals


def list_probabilities(picks: Picks, shares: FloatArray, options: int) -> FloatArray:
    """Choice probabilities, (set, option), when the same shares (list,) hold everywhere."""
    return mix_probabilities(picks, shares[None, :], np.zeros(len(picks), dtype=np.int64), options)


def list_rewards(picks: Picks, rewards: FloatArray) -> FloatArray:
    """The rewards that each list collects over all sets, (list,)."""
    return collect_rewards(picks, rewards, np.zeros(len(picks), dtype=np.int64), 1)[0]
