"""What a fit makes of the empty shelves and temporary cuts that it has to infer."""

import numpy as np
import pytest

from shelfwise.omnichannel import DemandSettings, fit_category
from shelfwise.omnichannel.habits import simulate_habits
from tests.libs.omnichannel.judged import judged
from tests.libs.omnichannel.weekly import NO_HOLIDAYS, weeks_by_product


def fitted(market, tables):
    weeks = weeks_by_product(tables["sales"], market.as_of)
    return fit_category(weeks, NO_HOLIDAYS, DemandSettings()).products.values()


@pytest.mark.parametrize("seed", [2, 6])
def test_inferred_empty_shelves_do_not_flatten_the_response_but_widen_its_doubt(seed):
    market = simulate_habits(["empty_shelves"], seed)
    known, inferred = (
        np.mean(
            [one.elasticities.query("kind == 'own'")[["elasticity", "standard_error"]] for one in models],
            (0, 1),
        )
        for models in (fitted(market, market.tables), fitted(market, market.bare_tables))
    )
    assert inferred[0] == pytest.approx(known[0], rel=0.06)
    assert inferred[1] > 1.2 * known[1]


def test_products_alone_with_empty_shelves_do_not_lose():
    assert judged(simulate_habits(["empty_shelves"], 0), "none")["true"] > 0


@pytest.mark.parametrize("promoted", [False, True])
def test_ordinary_repricing_is_not_counted_as_temporary_cuts(promoted):
    market = simulate_habits(["promotions"] * promoted)
    assert {one.summary["temporary_cuts"] >= 3 for one in fitted(market, market.bare_tables)} == {promoted}
