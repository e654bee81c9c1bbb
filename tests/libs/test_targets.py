"""The rounds on a chain of many parts, whose best plans are known in closed form."""

import numpy as np
import pandas as pd
import pytest

from shelfwise.targets.rounds import settle
from shelfwise.targets.target import MEASURES, Target

PARTS, DEPTHS = 1000, np.linspace(0.2, 0.8, 13)


def chain(seed):
    """Each part's income and measures (part, depth), for one cut that stays to the end."""
    rng = np.random.default_rng(seed)
    stock, regular = rng.lognormal(6, 1, (PARTS, 1)), rng.lognormal(3.5, 0.5, (PARTS, 1))
    pace = rng.lognormal(-1.3, 0.5, (PARTS, 1)) * (1 - DEPTHS) ** -rng.uniform(1.5, 3, (PARTS, 1))
    units = -stock * np.expm1(-pace)
    revenue = units * regular * (1 - DEPTHS)
    used = (revenue, units * regular * DEPTHS, 0.3 * regular * units, units, stock - units)
    return dict(zip(MEASURES, used, strict=True)) | {"income": revenue + 2 * (stock - units)}


@pytest.mark.parametrize(("seed", "share"), [(0, 0.8), (1, 0.5), (2, 0.95), (3, 0.01), (4, 0.3)])
def test_a_large_chain_meets_its_budget_near_the_bound_or_comes_as_near_as_it_can(seed, share):
    figures = chain(seed)

    def ask(tries):
        part = tries["part"].to_numpy()
        worth = figures["income"][part] + tries[["on_markdown"]].to_numpy() * figures["markdown"][part]
        best = {name: values[part, worth.argmax(axis=1)] for name, values in figures.items()}
        return pd.DataFrame(best).assign(part=part, attempt=tries["attempt"].to_numpy(), slack=0.0)

    free = figures["markdown"][np.arange(PARTS), figures["income"].argmax(axis=1)].sum()
    target = Target("all", "markdown_budget", share * free)
    found = settle([target], np.ones((1, PARTS), bool), np.zeros((1, len(MEASURES))), np.array([30.0]), ask)
    lacking = max(figures["markdown"].min(axis=1).sum() - target.limit, 0)
    assert target.shortfall(found.used[0]) == pytest.approx(lacking)
    if not lacking:
        prices = np.linspace(0, 2, 401)
        bound = min(
            (figures["income"] - p * figures["markdown"]).max(axis=1).sum() + p * target.limit for p in prices
        )
        assert 0.999 * bound <= found.targets["income"][0] <= bound and len(found.curves) >= 9
