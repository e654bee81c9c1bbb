import numpy as np
import pytest
from scipy import stats

from shelfwise.errors import InputError
from shelfwise.impact import analyse
from tests.libs.impact.retailers import two_sets

PILOT = {"be": "classic", "ie": "young", "rest": None}


def effects(outcomes):
    return analyse(outcomes).effects.set_index("method")


def test_equation_28_removes_countries_and_sets_and_recovers_the_effect():
    outcomes = two_sets(0, PILOT, effect=0.029, stores=60)
    after = outcomes.query("period == 'after'")
    first = after.pivot(index=["country", "store_id"], columns="group_set", values="value").eval(
        "classic - young"
    )
    found = effects(outcomes)
    belgium, ireland = (first[country].mean() - first["rest"].mean() for country in ("be", "ie"))
    assert found.loc[["between_sets_first", "between_sets_second"], "estimate"].tolist() == pytest.approx(
        [belgium, -ireland]
    )
    welch = stats.ttest_ind(first["be"], first["rest"], equal_var=False)
    assert found.at["between_sets_first", "p_value"] == pytest.approx(welch.pvalue)
    both = found.loc["between_sets"]
    assert both["headline"] and both["estimate"] == pytest.approx((belgium - ireland) / 2)
    assert 0.02 < both["low"] < 0.029 < both["high"] < 0.04
    assert both["total"] == pytest.approx(
        both["estimate"] * after.query("arm == 'treatment'")["available_revenue"].sum()
    )
    assert found.at["between_sets_mann_whitney", "estimate"] == pytest.approx(0.029, abs=0.008)
    assert found.at["placebo_between_sets", "low"] < 0 < found.at["placebo_between_sets", "high"]


@pytest.mark.parametrize("treated", ["classic", "young"])
def test_one_treated_country_is_enough_but_its_stores_are_taken_as_independent(treated):
    analysis = analyse(two_sets(1, {"be": treated, "rest": None}, effect=0.05))
    assert analysis.effects.query("headline")["estimate"].item() == pytest.approx(0.05, abs=0.015)
    assert "taken as independent" in analysis.warnings[0]


def test_several_countries_a_side_allow_for_what_befalls_a_set_in_a_country():
    countries = {f"c{number}": ("classic", "young")[number % 2] for number in range(8)}
    outcomes = two_sets(2, countries, shock=0.03)
    by_country, by_store = (
        effects(rows).loc["between_sets"] for rows in (outcomes, outcomes.drop(columns="cluster_id"))
    )
    assert by_country["treatment_clusters"] == 4
    assert by_country["high"] - by_country["low"] > 3 * (by_store["high"] - by_store["low"])


def test_a_faulty_design_is_refused_or_noted():
    outcomes = two_sets(0, PILOT).drop(columns="cluster_id")
    assert "1 stores lack a set" in " ".join(analyse(outcomes.query("unit_id != 'be-0/young'")).warnings)
    with pytest.raises(InputError, match="names 3 sets"):
        analyse(
            outcomes.assign(group_set=np.where(outcomes["country"] == "rest", "other", outcomes["group_set"]))
        )
    with pytest.raises(InputError, match="in both arms"):
        analyse(outcomes.assign(store_id="one"))
