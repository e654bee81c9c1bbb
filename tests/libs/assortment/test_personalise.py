import numpy as np
import pandas as pd
import pytest

from shelfwise.assortment.choice.lists import pad
from shelfwise.assortment.choice.local_taste import shared_tastes
from shelfwise.assortment.choice.observations import observe
from shelfwise.assortment.choice.personalise import customer_leanings, kendall_distances, personal_shares


def test_distance_is_disagreements_less_agreements():
    # Product 1 is bought from {0, 1, 2}; its rivals are 0, 2 and leaving.
    offered = np.array([[True, True, True, False]])
    lists = pad([(1,), (3, 1), (0, 1), (0, 2, 1), (0,), (3,)])
    distances = kendall_distances(lists, offered, np.array([[0, 0, 1]]), np.ones(1))
    assert 3 * distances[0] == pytest.approx([-3, -3, -1, 1, 2, 1])


def test_long_histories_do_not_overflow():
    shares = personal_shares(np.array([[-1e6, 1e6], [0, 0]]), np.array([0.3, 0.7]), 3.0)
    assert shares == pytest.approx(np.array([[1, 0], [0.3, 0.7]]), abs=1e-6)


def test_a_store_leans_towards_its_customers_lists():
    rows = [
        (store, -1, f"{store}{n}", product, 2.0, 2.0) for store, product in ("Na", "Sb") for n in range(50)
    ]
    choices = pd.DataFrame(rows, columns=["store_id", "week", "customer_id", "product_id", "visits", "units"])
    offers = pd.DataFrame({"store_id": list("NNSS"), "week": -1, "product_id": list("abab")})
    mixes, expected = np.tile([0.5, 0.25, 0.25], (2, 1)), np.full((2, 2), 50.0)
    off, on = customer_leanings(observe(choices, offers), pad([(), (0,), (1,)]), mixes, expected, [0.0, 3.0])
    assert (off == 1).all()
    assert on[0, 1] > 1.8 > 0.2 > on[0, 2]
    assert on[1, 2] > 1.8 > 0.2 > on[1, 1]


def test_shared_tastes_predict_pairs_never_carried():
    rng = np.random.default_rng(0)
    truth = np.exp(np.outer(rng.normal(size=80), rng.normal(0, 0.4, 20)))
    truth /= truth.mean(axis=0)
    carried = rng.random(truth.shape) < 0.7
    found = shared_tastes(rng.poisson(40 * truth * carried) * 1.0, 40.0 * carried, 2)
    assert np.corrcoef(found[~carried], truth[~carried])[0, 1] > 0.9
