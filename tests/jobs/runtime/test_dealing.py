from itertools import product

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from sklearn.utils import murmurhash3_32

from shelfwise_jobs.runtime.partitions.dealing import balanced, deal, spark_hash


@given(st.lists(st.integers(1, 50), min_size=1, max_size=7), st.integers(1, 3))
def test_the_longest_task_is_within_a_third_of_the_best_deal(costs, count):
    def longest(seats):
        return np.bincount(seats, costs).max()

    best = min(map(longest, product(range(count), repeat=len(costs))))
    assert longest(balanced(np.array(costs, float), np.ones(len(costs)), count)) <= 4 / 3 * best


def test_cost_decides_and_not_rows():
    sizes = pd.DataFrame(
        {"lines": [9, 3, 3, 3], "history": [1, 50, 50, 50]}, pd.Index(list("abcd"), name="k")
    )

    def beside_a(cost):
        tasks = deal(sizes, cost, 2)[0].to_pandas().set_index("k")["_task"]
        return (tasks == tasks["a"]).sum() - 1

    assert (beside_a(None), beside_a(lambda rows: rows["lines"])) == (1, 0)


def test_large_partitions_that_cost_little_do_not_pile_up_in_one_task():
    costs, rows = np.array([1e9] * 19 + [1] * 40), np.array([1] * 19 + [5e5] * 40)
    assert np.bincount(balanced(costs, rows, 20), rows).max() <= 2.5e6


@given(st.integers(0, 2**31 - 1))
def test_the_hash_is_murmur3(number):
    assert spark_hash(number) == murmurhash3_32(number, seed=42)
