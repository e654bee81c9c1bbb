import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.regression.linear_model import WLS

from shelfwise.errors import InputError
from shelfwise.impact import analyse
from shelfwise.impact.regression import regression
from tests.libs.impact.retailers import TRIALS, Trial, as_outcomes

PAST = ["before", "earlier"]
UNEQUAL = TRIALS["Strata treated 20, 50 and 80%"]


def effects(outcomes):
    return analyse(outcomes).effects.set_index("method")


def two_arms(values, **columns):
    arms = ["treatment", "control"] * (len(values) // 2)
    return pd.DataFrame({"unit_id": range(len(values)), "arm": arms, "value": values, **columns})


def test_the_estimate_is_that_of_weighted_least_squares_on_clusters():
    subjects = UNEQUAL.draw(0, 0.1).eval("treated = arm == 'treatment'")
    clusters = subjects.groupby("cluster_id")[["treated", "stratum", "value", *PAST]].mean()
    weights = subjects.groupby("cluster_id").size() / (
        1 - clusters.groupby("stratum")["treated"].transform("mean")
    )
    terms = np.c_[clusters[["treated", *PAST]], pd.get_dummies(clusters["stratum"], dtype=float)]
    expected = WLS(clusters["value"].to_numpy(), terms, weights.to_numpy()).fit().params[0]
    assert regression(subjects, PAST).estimate == pytest.approx(expected)


def test_a_small_test_is_exact_and_its_interval_holds_what_it_accepts():
    subjects = two_arms(np.random.default_rng(0).lognormal(size=12))
    x, y = subjects["value"][::2].to_numpy(), subjects["value"][1::2].to_numpy()

    def exact(shift):
        return stats.permutation_test((x - shift, y), lambda a, b, axis: a.mean(axis) - b.mean(axis)).pvalue

    found = regression(subjects)
    assert found.p_value == pytest.approx(exact(0))
    assert exact(found.low - 0.001) <= 0.05 < exact(found.low + 0.001)
    assert exact(found.high + 0.001) <= 0.05 < exact(found.high - 0.001)


def test_false_positives_stay_near_five_percent_on_hard_data():
    trial = Trial(30, (0.2, 0.5, 0.8), size_spread=1.2, tail=1.2, zeros=0.6)
    p_values = np.array([regression(trial.draw(seed), PAST).p_value for seed in range(500)])
    assert 0.03 <= (p_values <= 0.05).mean() <= 0.07


def test_the_total_is_recovered_where_unequal_strata_mislead_a_plain_comparison():
    subjects = Trial(3000, (0.2, 0.5, 0.8), zeros=0.1).draw(0, lift=0.2)
    found, truth = effects(as_outcomes(subjects)), subjects["gain"].sum()
    best = found.loc["regression"]
    assert best["headline"] and 0.5 * truth < best["total_low"] < truth < best["total_high"] < 1.5 * truth
    assert best["relative_effect"] == pytest.approx(0.2, abs=0.05)
    assert found.at["welch", "low"] * best["treatment_units"] > 2 * truth


@pytest.mark.parametrize("given", ["periods", "covariate"])
def test_what_foretells_the_value_narrows_the_interval(given):
    subjects = Trial().draw(1).drop(columns="stratum")
    outcomes = as_outcomes(subjects.assign(stratum=None))
    if given == "covariate":
        outcomes = outcomes.query("period == 'after'").assign(covariate=subjects["before"].to_numpy())
    width = effects(outcomes).eval("high - low")
    assert width["regression"] < 0.6 * width["welch"]


def test_row_order_and_gaps_in_a_covariate_lose_nothing():
    outcomes = as_outcomes(Trial().draw(2)).drop(columns="cluster_id").query("unit_id < 200")
    outcomes = outcomes.query("period == 'after' or unit_id % 7 > 0")
    found = effects(outcomes).loc["regression"]
    assert found["treatment_units"] + found["control_units"] == 200
    pd.testing.assert_series_equal(found, effects(outcomes.sample(frac=1, random_state=0)).loc["regression"])


def test_a_stratum_with_one_arm_is_left_out_and_a_cluster_has_one_stratum():
    outcomes = two_arms(np.arange(40.0), stratum=["a"] * 38 + ["b", "c"])
    analysis = analyse(outcomes)
    assert analysis.effects.query("headline")["treatment_units"].item() == 19
    assert "2 subjects are in strata with one arm only" in analysis.warnings[0]
    with pytest.raises(InputError, match="several strata"):
        analyse(outcomes.assign(cluster_id=np.arange(40) % 4))


def test_arms_that_were_never_alike_are_pointed_out():
    outcomes = as_outcomes(Trial(300, (0.2, 0.5, 0.8)).draw(0))
    assert "differed before" in " ".join(analyse(outcomes.drop(columns="stratum")).warnings)
    assert not analyse(outcomes).warnings


def test_a_share_has_a_total_only_in_money():
    random = np.random.default_rng(0)
    available = random.lognormal(6, 1, 400)
    gain = np.where(available > 1000, 0.2, 0.0) * (np.arange(400) % 2 == 0)
    outcomes = two_arms(random.uniform(0.4, 0.5, 400) + gain)
    assert effects(outcomes)["total"].isna().all()
    found = effects(outcomes.assign(available_revenue=available))
    assert found.at["regression", "total"] == pytest.approx(gain @ available, rel=0.1)


@pytest.mark.parametrize(
    ("usual", "columns", "method"),
    [
        (np.linspace(1, 2, 99), {}, "hodges_lehmann"),
        (np.linspace(1, 2, 99), {"covariate": np.arange(100) // 7}, "regression"),
        (np.linspace(1, 900, 99), {}, "regression"),
        (np.arange(99) // 90, {}, "regression"),
    ],
    ids=["one wild value", "with a covariate", "none wild", "mostly zeros"],
)
def test_the_headline_follows_the_pooled_values_whichever_arm_has_them(usual, columns, method):
    for values in (np.r_[usual, 1000.0], np.r_[1000.0, usual]):
        assert effects(two_arms(values, **columns)).query("headline").index.tolist() == [method]
