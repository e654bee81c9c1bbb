"""A category's prior, from the seasons that have ended or else from the configuration."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from shelfwise.errors import TooLittleEvidence
from shelfwise.price_tests import SHOWN_ERROR, contradiction_warning
from shelfwise.seasonal.learning.hierarchy import USUAL_DRIFT, USUAL_SHAPE, USUAL_SPREADS
from shelfwise.seasonal.learning.identification import Tested, tested_response
from shelfwise.seasonal.learning.model import KNOTS, CategoryPrior, resistance
from shelfwise.seasonal.learning.periods import KEYS, Sales, day, days
from shelfwise.seasonal.learning.seasons import GUESS, GUESS_ERROR, UNTOLD, Seasons
from shelfwise.seasonal.learning.settings import ConfiguredPrior, DemandSettings

# The price response counts as unknown if the standard error of log elasticity is above this.
LARGEST_ERROR = 0.35
CONFIGURED_ERROR = 0.25
WAY_OUT = (
    "Configure a prior with the elasticity that you expect, supply more past seasons, or set explore.budget to "
    "test prices."
)


def configured_prior(given: ConfiguredPrior, period_days: int, warning: str) -> CategoryPrior:
    fading = np.exp(-given.elasticity * resistance(np.ones(1), KNOTS, USUAL_SHAPE, USUAL_DRIFT)).mean()
    spread = float(np.log(given.uncertainty) / 1.645)
    return CategoryPrior(
        source="configured",
        period_days=period_days,
        level=float(np.log(given.sell_through / fading)),
        level_spread=spread * 0.8**0.5,
        elasticity=given.elasticity,
        elasticity_spread=float(USUAL_SPREADS[1]),
        correlation=0.0,
        location_spread=spread * 0.2**0.5,
        buy_weight=1.0,
        shape=USUAL_SHAPE,
        drift=USUAL_DRIFT,
        dispersion=0.1,
        profile=np.zeros(len(KNOTS)),
        locations={},
        warning=warning,
        bias_error=CONFIGURED_ERROR,
    )


def _tests(
    items: pd.DataFrame, history: pd.DataFrame, as_of: date, period_days: int
) -> tuple[int, Tested | None]:
    """The number of tested prices, in seasons under way too, and what they show."""
    if "price_test" not in history or not history["price_test"].astype(float).abs().gt(0).any():
        return 0, None
    sales = Sales.of(items, history, as_of, period_days)
    share = sales.share_of_list(items)
    item, buy = pd.factorize(items["item_id"])[0].astype(np.int64), sales.log_buy(items, as_of, period_days)
    count = int(np.count_nonzero(sales.move[sales.stocked]))
    return count, tested_response(sales, share, item[sales.series], buy[sales.series])


def _with_tests(
    seasons: Seasons,
    tested: Tested,
    plain: CategoryPrior | None,
    trusted: CategoryPrior | None,
    settings: DemandSettings,
) -> CategoryPrior:
    """The prior whose elasticity is that of the tests, weighed against a trusted or else a configured one."""
    usual, shown, given = (
        tested.steepness(USUAL_SHAPE, USUAL_DRIFT),
        tested.error < SHOWN_ERROR,
        settings.prior,
    )
    by_history = plain.elasticity * tested.steepness(plain.shape, plain.drift) if plain else np.nan
    local, error = tested.elasticity, tested.error
    if trusted:
        local, error = tested.weighed(by_history, by_history * trusted.elasticity_error)
    elif given:
        local, error = tested.weighed(given.elasticity * usual, given.elasticity * usual * CONFIGURED_ERROR)
    local = max(local, error)  # the model has no room for demand that rises with price
    log_error, start = float(np.sqrt(np.log1p((error / local) ** 2))), local / usual
    if seasons.enough:
        response = seasons.explained(plain) if plain else seasons.response(start)
        prior = seasons.fit(response, start, GUESS_ERROR, log_error, replace(tested, elasticity=local))
        prior = replace(
            prior, source=prior.source if trusted or shown else "past seasons, configured elasticity"
        )
    else:
        guess = (given or ConfiguredPrior(elasticity=GUESS)).model_copy(update={"elasticity": start})
        note = f"{seasons.lack} Tests inform the elasticity, and the rest is {'configured' if given else 'assumed'}."
        prior = configured_prior(guess, settings.period_days, note)
        spread, source = (
            float(np.hypot(prior.elasticity_spread, log_error)),
            "price tests" if shown else prior.source,
        )
        prior = replace(prior, source=source, elasticity_error=log_error, elasticity_spread=spread)
    # Both are restated at list price on the first day, by the same curve, so that they compare with the elasticity.
    by_tests, by_plain = (prior.elasticity / local * each for each in (tested.elasticity, by_history))
    warnings = [prior.warning]
    if shown and abs(tested.elasticity - by_history) > 2 * tested.error:
        warnings.append(contradiction_warning(-by_tests, -by_plain))
    return replace(
        prior,
        tested_elasticity=by_tests if shown else np.nan,
        plain_elasticity=by_plain,
        bias_error=0.0,
        warning=" ".join(filter(None, warnings)) or None,
    )


def fit_category(
    items: pd.DataFrame,
    history: pd.DataFrame,
    traffic: pd.DataFrame | None,
    as_of: date,
    settings: DemandSettings,
) -> CategoryPrior:
    """Learn the prior for a category's items from the seasons that have ended.

    Args:
        items: One row for each item and location, with item_id, location_id, starts_on, ends_on (inclusive),
            list_price and on_hand.
        history: One row for each item, location and period, with item_id, location_id, period_starts_on,
            price, units and on_hand (opening). Optionally price_test, the share by which the price was moved at
            random, and followed, which is true where the price was that of `price_item`.
        traffic: Visits to each location, with location_id, period_starts_on and visits. It may be empty or
            None.
        as_of: Only items whose season ended before this date are used, except that all price tests count.
        settings: The length of a period, and the prior to use where past seasons are not enough.

    Returns:
        A `CategoryPrior`, to pass to `learn_item`. Its `source` says what was estimated and what was
        configured, and `tables` gives it as frames.

    Raises:
        InputError: An item appears twice in one location, or has two rows for one location and period.
        TooLittleEvidence: No prior is configured, no tests show the effect of price, and either fewer than five
            items sold or past prices do not show it.

    >>> from shelfwise.seasonal import DemandSettings, simulate_market
    >>> market = simulate_market(seed=0)
    >>> coats = market.tables["items"].query("category == 'coats'")
    >>> history, traffic = market.tables["history"], market.tables["traffic"]
    >>> prior = fit_category(coats, history, traffic, market.as_of, DemandSettings())
    >>> prior.source, prior.past_items
    ('past seasons', 40)
    """
    items = items.sort_values(KEYS)
    seasons = Seasons.of(items[days(items["ends_on"]) < day(as_of)], history, traffic, as_of, settings)
    tests, tested = _tests(items, history, as_of, settings.period_days)
    plain, given = seasons.plain(), settings.prior
    trusted = plain if plain and plain.elasticity_error <= LARGEST_ERROR else None
    if tested and (trusted or given or tested.error < SHOWN_ERROR):
        prior = _with_tests(seasons, tested, plain, trusted, settings)
    elif trusted:
        prior = replace(trusted, plain_elasticity=trusted.elasticity)
    elif given is None:
        so_far = f" The {tests:,} tested prices so far are too few to show it." if tests else ""
        raise TooLittleEvidence(f"{seasons.lack}{so_far} {WAY_OUT}")
    elif not seasons.enough:
        prior = configured_prior(given, settings.period_days, f"{seasons.lack} The configured prior is used.")
    else:
        prior = replace(
            seasons.fit(seasons.response(given.elasticity), given.elasticity, 1e-3, CONFIGURED_ERROR),
            source="past seasons, configured elasticity",
            elasticity_error=CONFIGURED_ERROR,
            warning=f"{UNTOLD} The configured elasticity is used.",
        )
    return replace(prior, tests=tests)
