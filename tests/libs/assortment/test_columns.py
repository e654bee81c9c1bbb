from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from shelfwise.assortment.choice.columns import grow_lists, sparsest
from shelfwise.assortment.choice.lists import list_probabilities, list_rewards, pad, pick
from shelfwise.assortment.choice.logit import fit_logit, logit_probabilities
from shelfwise.assortment.choice.pricing import best_list, improve_list
from shelfwise.assortment.choice.segments import Segments
from tests.libs.assortment.chains import one_store


def every_list(products):
    return [ranking for depth in range(products + 1) for ranking in permutations(range(products), depth)]


def collected(rankings, offered, rewards):
    return list_rewards(pick(pad(rankings), offered), rewards)


def path(offered, counts, **options):
    seen = one_store(offered, counts)
    start = Segments.single(seen, fit_logit(offered, counts).attraction)
    return list(grow_lists(seen, start, np.random.default_rng(0), **options))


@pytest.mark.parametrize("seed", range(5))
def test_mip_finds_the_best_of_all_lists(seed):
    rng = np.random.default_rng(seed)
    offered, rewards = rng.random((12, 5)) < 0.6, rng.normal(size=(12, 6))
    found = collected([best_list(offered, rewards)], offered, rewards)
    assert found == pytest.approx(collected(every_list(5), offered, rewards).max())


@given(st.integers(0, 10_000))
def test_no_insertion_or_removal_improves_a_searched_list(seed):
    rng = np.random.default_rng(seed)
    offered, rewards = rng.random((30, 7)) < 0.4, rng.normal(size=(30, 8))
    found = improve_list((2, 5, 1), offered, rewards)
    near = [found[:at] + found[at + 1 :] for at in range(1, len(found))]
    near += [(*found[:at], new, *found[at:]) for at in range(1, len(found) + 1) for new in range(7)]
    assert len(set(found)) == len(found)
    assert collected(near, offered, rewards).max() <= collected([found], offered, rewards)[0] + 1e-6


@pytest.mark.parametrize("loss", ["likelihood", "l1"])
def test_known_lists_are_recovered_on_unseen_ranges(loss):
    rng = np.random.default_rng(0)
    lists, shares = pad([(), (0, 3, 5), (4, 1), (6, 2, 0), (7,)]), np.array([0.4, 0.2, 0.15, 0.15, 0.1])
    offered = rng.random((120, 8)) < 0.5
    truth = list_probabilities(pick(lists, offered), shares, 9)
    fits = path(offered[:80], rng.multinomial(2000, truth[:80]), loss=loss)
    fit, converged = sparsest(fits, 8.0, 100)
    assert converged
    assert np.abs(fit.probabilities(one_store(offered, truth)) - truth)[80:].mean() < 0.003
    assert sparsest(fits, 1e9, 100)[0].size <= fit.size


def test_l1_fit_matches_the_linear_program_over_all_lists():
    rng = np.random.default_rng(1)
    offered = np.unique(rng.random((12, 4)) < 0.6, axis=0)
    counts = rng.integers(1, 30, (len(offered), 5)) * np.column_stack([offered, np.ones(len(offered))])
    picks = pick(pad(every_list(4)), offered)
    matrix = (picks[:, None, :] == np.arange(5)[:, None]) * counts.sum(axis=1)[:, None, None]
    matrix, slack = matrix.reshape(counts.size, -1), np.eye(counts.size)
    is_list = np.arange(picks.shape[1] + 2 * counts.size) < picks.shape[1]
    rows = np.vstack([np.hstack([matrix, slack, -slack]), is_list])
    exact = linprog(1.0 * ~is_list, A_eq=rows, b_eq=np.append(counts, 1))
    assert path(offered, counts, loss="l1")[-1].loss == pytest.approx(exact.fun, rel=1e-3)


def test_logit_recovers_known_attractions():
    rng = np.random.default_rng(0)
    attraction, offered = np.array([0.05, 0.2, 0.4, 0.1]), rng.random((50, 4)) < 0.6
    logit = fit_logit(offered, rng.multinomial(5000, logit_probabilities(attraction, offered)) * 1.0)
    assert logit.converged
    assert logit.attraction == pytest.approx(attraction, rel=0.05)
