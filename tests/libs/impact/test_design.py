import numpy as np
import pandas as pd
import pytest
from scipy import stats

from shelfwise.errors import InputError
from shelfwise.impact import assign_arms, balance, detectable_effect
from shelfwise.impact.means import welch
from shelfwise.impact.samples import split_arms

CLUSTERS = pd.DataFrame(
    {"cluster_id": list("abcdefghijklmno"), "stratum": [*"xxxxxxxxyyyyyz", None], "size": range(15)}
)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.7])
def test_every_cluster_and_stratum_gets_its_share(share):
    treated = pd.DataFrame([assign_arms(CLUSTERS, share, seed) == "treatment" for seed in range(300)])
    assert (abs(treated.mean() - share) < 0.1).all()
    for rows in (slice(0, 8), slice(8, 13), slice(0, 15)):
        assert (abs((treated.iloc[:, rows] - share).sum(axis=1)) < 1).all()


def test_neighbours_in_size_are_paired_whatever_the_row_order():
    arms = assign_arms(CLUSTERS, seed=3)
    assert arms.equals(assign_arms(CLUSTERS.sample(frac=1, random_state=0), seed=3).sort_index())
    assert all(arms[row] != arms[row + 1] for row in (0, 2, 4, 6))


@pytest.mark.parametrize("clusters", [CLUSTERS.head(1), pd.concat([CLUSTERS, CLUSTERS])])
def test_an_impossible_design_is_refused(clusters):
    with pytest.raises(InputError, match=r"arm empty|listed twice"):
        assign_arms(clusters)


def test_balance_agrees_with_scipy():
    price = np.random.default_rng(0).poisson(9, 80)
    units = pd.DataFrame({"arm": ["treatment", "control"] * 40, "price": price, "flat": 1, "unknown": np.nan})
    found = balance(units, ["price", "flat", "unknown"])
    assert found.at[0, "mood_p"] == stats.median_test(price[::2], price[1::2]).pvalue
    assert found.at[0, "ks_p"] == stats.ks_2samp(price[::2], price[1::2]).pvalue
    assert found.at[1, "mood_p"] == 1 and np.isnan(found.at[2, "ks_p"])


def test_the_detectable_effect_is_found_with_the_stated_power():
    random, ids = np.random.default_rng(0), np.arange(400) // 10
    units = pd.DataFrame({"cluster_id": ids, "arm": np.where(ids % 2, "treatment", "control")})
    draws = [
        units.assign(value=50 + random.normal(size=40)[ids] + random.normal(size=400)) for _ in range(300)
    ]
    gain = 50 * np.mean([detectable_effect(draw) for draw in draws[:50]]) * (ids % 2)
    found = [welch(*split_arms(draw.assign(value=draw["value"] + gain))).p_value < 0.05 for draw in draws]
    assert 0.73 < np.mean(found) < 0.87
