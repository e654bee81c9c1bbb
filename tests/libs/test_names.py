"""The five jobs use the same names for the same things, and their released names still work."""

from importlib import import_module
from typing import get_type_hints

import pytest

JOBS = ["launch", "clearance", "seasonal", "assortment", "omnichannel"]
ALIASES = [
    ("launch", "PriceRules", "Rules"),
    ("launch", "simulate_retailer", "simulate_market"),
    ("clearance", "MarkdownRules", "Rules"),
    ("seasonal", "LearningSettings", "DemandSettings"),
    ("seasonal", "SeasonRules", "Rules"),
    ("seasonal.paper", "Outcome", "Evaluation"),
    ("assortment", "AllocationRules", "Rules"),
    ("assortment", "ChoiceSettings", "DemandSettings"),
    ("assortment", "simulate_chain", "simulate_market"),
    ("omnichannel", "ChannelRules", "Rules"),
]


@pytest.mark.parametrize("job", JOBS)
def test_every_job_has_the_common_names(job):
    package = import_module(f"shelfwise.{job}")
    assert {"DemandSettings", "Rules", "simulate_market"} <= set(package.__all__)
    assert get_type_hints(package.simulate_market)["return"].__name__ == "Market"


@pytest.mark.parametrize(("job", "released", "name"), ALIASES)
def test_a_released_name_is_an_alias(job, released, name):
    package = import_module(f"shelfwise.{job}")
    current = getattr(package, name)
    assert released in package.__all__
    assert getattr(package, released) is current
    assert getattr(import_module(current.__module__), released) is current


def test_the_omnichannel_market_keeps_its_released_method():
    market = import_module("shelfwise.omnichannel.market").Market
    assert market.true_outcome is market.true_profit_and_units
