import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.weightstats import CompareMeans

from shelfwise.errors import InputError
from shelfwise.impact import analyse
from shelfwise.impact.lift import revenue_lift
from shelfwise.impact.market import simulate_experiment
from shelfwise.impact.means import welch
from shelfwise.impact.pairs import Differences
from shelfwise.impact.ranks import hodges_lehmann, rank_sum_test
from shelfwise.impact.samples import Arm, Effect
from tests.libs.impact.experiments import coverage, false_positives


def draw(decimals, sizes=(60, 45)):
    random = np.random.default_rng(decimals)
    return random.normal(0.4, 2, sizes[0]).round(decimals), random.normal(0, 1, sizes[1]).round(decimals)


@pytest.mark.parametrize("decimals", [0, 1, 9])
def test_agreement_with_scipy_and_statsmodels(decimals):
    x, y = draw(decimals)
    shift, means = hodges_lehmann(Arm.of(x), Arm.of(y)), welch(Arm.of(x), Arm.of(y))
    assert shift.p_value == pytest.approx(stats.mannwhitneyu(x, y).pvalue)
    assert shift.estimate == pytest.approx(np.median(np.subtract.outer(x, y)))
    for end, outwards in ((shift.low, -1e-7), (shift.high, 1e-7)):
        assert stats.mannwhitneyu(x - end - outwards, y).pvalue < 0.05
        assert stats.mannwhitneyu(x - end + outwards, y).pvalue > 0.05
    assert means.p_value == pytest.approx(stats.ttest_ind(x, y, equal_var=False).pvalue)
    expected = CompareMeans.from_data(x, y).tconfint_diff(usevar="unequal")
    assert (means.low, means.high) == pytest.approx(expected)


@pytest.mark.parametrize("decimals", [0, 1, 9])
def test_every_rank_matches_all_pairs(decimals):
    x, y = draw(decimals, (23, 14))
    pairs = Differences(x, y)
    found = [pairs.at_ranks(np.array([rank + 1]))[0] for rank in range(pairs.count)]
    assert found == pytest.approx(np.sort(np.subtract.outer(x, y), axis=None))


def test_small_samples_are_exact():
    x, y = draw(9, (6, 7))
    shift, pairs = hodges_lehmann(Arm.of(x), Arm.of(y)), np.sort(np.subtract.outer(x, y), axis=None)
    assert shift.p_value == pytest.approx(stats.mannwhitneyu(x, y, method="exact").pvalue)
    assert (shift.low, shift.high) == (pairs[6], pairs[-7])  # the tabled critical U is 6


def test_equal_clusters_agree_with_a_cluster_robust_regression():
    x, y = draw(1, (60, 60))
    ids = np.arange(120) // 5
    fit = OLS(np.r_[x, y], np.c_[np.ones(120), np.arange(120) < 60]).fit(
        cov_type="cluster", cov_kwds={"groups": ids, "use_correction": False}
    )
    found = welch(Arm.of(x, ids[:60]), Arm.of(y, ids[60:]))
    freedom = stats.ttest_ind(x.reshape(12, 5).mean(1), y.reshape(12, 5).mean(1), equal_var=False).df
    assert found.p_value == pytest.approx(2 * stats.t.sf(abs(fit.tvalues[1]) * (11 / 12) ** 0.5, freedom))


def test_three_clusters_an_arm_prove_nothing_however_many_units():
    ids = np.arange(300) % 3
    arms = Arm.of(1000 + np.arange(300), ids), Arm.of(np.arange(300), ids)
    assert hodges_lehmann(*arms) == Effect(1000, -np.inf, np.inf, pytest.approx(0.1))


def test_constant_outcomes_show_no_effect():
    arms = Arm.of([0.1] * 30), Arm.of([0.1] * 41)
    assert rank_sum_test(*arms) == welch(*arms).p_value == 1 and hodges_lehmann(*arms).estimate == 0


@pytest.mark.parametrize("design", [(20, 20, 0.7), (6, 6, 0.7)])
def test_false_positives_are_near_five_percent(design):
    assert all(0.03 <= rate <= 0.07 for rate in false_positives(*design).values())


def test_intervals_cover_an_effect():
    assert all(0.92 <= rate <= 0.98 for rate in coverage(400, 6, 6, 0.7).values())


def test_revenue_lift_keeps_to_what_was_possible():
    units = pd.DataFrame(
        {"arm": ["control", "control", "treatment"], "value": [1.0, 0.0, 0.6], "ceiling": 1.05}
    ).assign(available_revenue=100.0)
    lift = revenue_lift(units, Effect(0.1, 0.0, np.inf, 0.05))
    assert (lift.estimate, lift.low, lift.high) == pytest.approx(((0.05 + 0.2) / 2, 0, np.inf))
    many = pd.concat([units] * 20).assign(unit_id=range(60))
    assert "revenue_lift" in set(analyse(many).effects["method"])


def test_a_unit_without_its_past_is_left_out_of_the_change_only():
    outcomes = simulate_experiment(12)
    analysis = analyse(outcomes.drop(outcomes.index[outcomes["period"] == "before"][0]))
    units = analysis.effects.set_index("method").eval("treatment_units + control_units")
    assert (
        units["difference_in_differences"] == units["welch"] - 1
        and "left out of the difference in differences" in analysis.warnings[0]
    )
    with pytest.raises(InputError, match="several rows"):
        analyse(pd.concat([outcomes, outcomes.head(1)]))
