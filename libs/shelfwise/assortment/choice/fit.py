"""Fit one category's demand from its choices and offer sets."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.assortment.choice.closures import with_closures
from shelfwise.assortment.choice.columns import grow_lists, sparsest
from shelfwise.assortment.choice.growth import growth_factors, without_absences
from shelfwise.assortment.choice.lists import mix_probabilities, pad, pick
from shelfwise.assortment.choice.local_taste import own_attraction
from shelfwise.assortment.choice.logit import fit_logit, logit_probabilities
from shelfwise.assortment.choice.model import CategoryModel
from shelfwise.assortment.choice.new_products import Shoppers, add_new_products, find_likes
from shelfwise.assortment.choice.observations import Observations, observe, with_bounded_units
from shelfwise.assortment.choice.segments import Segments, split_segments
from shelfwise.assortment.choice.settings import ChoiceSettings, DemandSettings
from shelfwise.assortment.choice.tuning import FOLDS, StoreLists, tilted_attraction, tune
from shelfwise.errors import TooLittleEvidence

__all__ = ["ChoiceSettings", "DemandSettings", "fit_category"]

# The weights, in choices, that shrink units per choice towards the category's and the product's average.
PRODUCT_PRIOR, STORE_PRIOR = 5.0, 30.0


def fit_category(
    choices: pd.DataFrame,
    offers: pd.DataFrame,
    products: pd.DataFrame,
    settings: DemandSettings,
    seed: int,
    season_weeks: int = 13,
) -> CategoryModel:
    """Learn what each store would sell of any range in one category.

    Weeks count back from the coming season, so week -1 is the seven days before it.

    Args:
        choices: store_id, week, customer_id (None if anonymous), product_id (None for a visit that bought
            nothing), visits (the number of such choices) and units (bought in them). The optional column shut
            is true in a row with no visits for each week in which a store was shut or went unrecorded. Without
            it, those are the empty or nearly empty weeks that cannot be chance.
        offers: store_id, week and product_id of everything on offer, which includes every product bought.
        products: product_id and optionally like_product_id, for all products. One with no history borrows the
            demand of its like_product_id.
        settings: The kind of choice model, and the evidence that it needs.
        seed: Fixes the cross-validation folds and the search for preference lists.
        season_weeks: The length of the season for which growth is forecast.

    Returns:
        A `CategoryModel`, which lists the columns of its frames. Its `store_demand` gives the demand for a
        `CategoryProblem`.

    Raises:
        InputError: Visits or units are negative, visits are missing, or a product was bought where it was not
            on offer.
        TooLittleEvidence: There are fewer than `settings.min_purchases` purchases or four store-weeks, or
            every visit bought something.
        ShelfwiseError: A solver failed.

    >>> import numpy as np, pandas as pd
    >>> from shelfwise.assortment import DemandSettings
    >>> week = pd.DataFrame({"product_id": ["A", "B", None], "visits": [30, 10, 60], "units": [30, 10, 0]})
    >>> choices = pd.concat(week.assign(store_id="S1", week=w, customer_id=None) for w in range(-8, 0))
    >>> offers = choices[["store_id", "week", "product_id"]].dropna()
    >>> model = fit_category(choices, offers, week[:2], DemandSettings(model="logit"), seed=0)
    >>> demand = model.store_demand("S1", ["A", "B"], season_weeks=1)
    >>> demand.units(np.array([True, False])).round().tolist()  # some of B's shoppers switch to A
    [33.0, 0.0]
    """
    _require_evidence(choices, settings)
    choices = with_closures(with_bounded_units(choices))
    seen = observe(choices, offers)
    if len(seen.store) < FOLDS:
        raise TooLittleEvidence(
            f"The history covers {len(seen.store)} store-weeks, and {FOLDS} are needed. Supply more weeks."
        )
    shoppers, diagnostics = _fit_shoppers(seen, settings, np.random.default_rng(seed))
    weekly_shoppers, growth = _traffic(seen, shoppers, choices[choices["shut"].eq(True)], season_weeks)

    likes = find_likes(products, seen.product_ids)
    models = seen.product_ids.get_indexer(list(likes.values())).tolist()
    visits = seen.by_store(seen.visits)
    carried = seen.by_store(seen.visits[:, None] * seen.offered) / visits[:, None]
    shoppers = add_new_products(shoppers, models, carried)
    product_ids = np.array([*seen.product_ids, *likes], dtype=object)
    units = _units_per_choice(seen)
    units = np.hstack([units, units[:, models]])

    weights = visits / visits.sum()
    known = pd.DataFrame(
        {
            "product_id": product_ids,
            "attraction": weights @ shoppers.attraction,
            "units_per_choice": weights @ units,
            "basis": ["history"] * len(seen.product_ids) + ["like"] * len(likes),
            "like_product_id": [likes.get(product) for product in product_ids],
        }
    )
    unknown = [(p, 0.0, 1.0, "none", None) for p in sorted(set(products["product_id"]) - set(product_ids))]
    list_rows = [
        (list_id, position, product_ids[ranking[position - 1]] if ranking else None, share)
        for list_id, (ranking, share) in enumerate(
            zip(shoppers.rankings, weights @ shoppers.mixes, strict=True)
        )
        for position in range(1, len(ranking) + 1) or [0]
    ]
    return CategoryModel(
        preference_lists=pd.DataFrame(list_rows, columns=["list_id", "position", "product_id", "share"]),
        product_weights=pd.DataFrame([*known.itertuples(index=False), *unknown], columns=known.columns),
        fit_summary=pd.DataFrame([diagnostics]),
        store_mixes=_by_store(seen, "list_id", np.arange(len(shoppers.rankings)), share=shoppers.mixes),
        store_products=_by_store(
            seen, "product_id", product_ids, attraction=shoppers.attraction, units_per_choice=units
        ),
        store_traffic=pd.DataFrame(
            {
                "store_id": seen.store_ids,
                "weekly_shoppers": weekly_shoppers,
                "growth": growth,
                "logit_share": shoppers.logit_shares,
            }
        ),
    )


def _require_evidence(choices: pd.DataFrame, settings: DemandSettings) -> None:
    bought = choices["product_id"].notna()
    purchases = choices["visits"][bought].sum()
    if 0 <= purchases < settings.min_purchases:
        raise TooLittleEvidence(
            f"The history has {purchases:.0f} purchases, and {settings.min_purchases} are needed. "
            "Supply more weeks, or lower min_purchases."
        )
    if not choices["visits"][~bought].any():
        raise TooLittleEvidence(
            "Every visit bought in this category, so nothing shows what a smaller range would lose. "
            "Supply the till lines of other categories, or set a market share."
        )


def _fit_shoppers(
    seen: Observations, settings: DemandSettings, rng: np.random.Generator
) -> tuple[Shoppers, dict[str, object]]:
    """Refit on all the history with the settings that held-out data chose."""
    tuning = tune(seen, settings, rng)
    logit = fit_logit(*seen.pooled())
    attraction = own_attraction(
        seen, tilted_attraction(seen, logit, tuning.logit_tastes), tuning.logit_strength
    )
    logit_shares = np.full(len(attraction), float(tuning.logit_share))
    if tuning.logit_share == 1:
        shoppers = Shoppers([()], np.zeros((len(attraction), 1)), attraction, logit_shares)
        model, lists, rounds, converged = "logit", 0, 0, True
    else:
        segments = Segments.single(seen, logit.attraction)
        while len(segments.attraction) < tuning.segments:
            segments = split_segments(seen, segments, rng)
        path = grow_lists(seen, segments, rng, settings.loss)
        fit, converged = sparsest(path, tuning.penalty, settings.max_lists)
        stage = StoreLists(seen, fit)
        personal = stage.personalised([tuning.theta])[0]
        mixes = stage.localised(stage.tilted(personal, tuning.tastes), tuning.strength)
        shoppers = Shoppers(fit.rankings, mixes * (1 - tuning.logit_share), attraction, logit_shares)
        model = "lists" if tuning.logit_share < 0.05 else "blend"
        lists, rounds = len(fit.rankings), fit.rounds
    return shoppers, {
        "model": model,
        "loss": settings.loss,
        "lists": lists,
        "rounds": rounds,
        "converged": converged and logit.converged,
        **asdict(tuning),
        "stores": len(seen.store_ids),
        "products": len(seen.product_ids),
        "visits": seen.visits.sum(),
        "purchases": seen.counts[:, :-1].sum(),
    }


def _traffic(
    seen: Observations, shoppers: Shoppers, shut: pd.DataFrame, season_weeks: int
) -> tuple[FloatArray, FloatArray]:
    """Each store's average weekly visits since it opened, and its growth factor, had it never been `shut`."""
    picks = pick(pad(shoppers.rankings), seen.offered)
    leaving = mix_probabilities(picks, shoppers.mixes, seen.store, seen.counts.shape[1])[:, -1]
    by_logit = logit_probabilities(shoppers.attraction[seen.store], seen.offered)[:, -1]
    buying = 1 - leaving - shoppers.logit_shares[seen.store] * by_logit
    # Sales are divided by the probability of a purchase from that week's range, so that a wider range is not
    # mistaken for growth.
    week = seen.week - seen.week.min()
    sales, visits = np.zeros((2, len(seen.store_ids), week.max() + 1))
    visits[seen.store, week] = seen.visits
    bought = seen.counts[:, :-1].sum(axis=1)
    sales[seen.store, week] = np.where(buying > 1e-9, bought / np.maximum(buying, 1e-9), seen.visits)
    opened = week[np.unique(seen.store, return_index=True)[1]]
    unopened = np.arange(sales.shape[1]) < opened[:, None]
    sales[unopened] = visits[unopened] = np.nan
    cells = pd.MultiIndex.from_product([seen.store_ids, np.arange(seen.week.min(), seen.week.max() + 1)])
    absent = cells.isin(pd.MultiIndex.from_frame(shut[["store_id", "week"]])).reshape(sales.shape) & (
        visits == 0
    )
    sales, visits = without_absences(sales, absent), without_absences(visits, absent)
    return np.nanmean(visits, axis=1), growth_factors(sales, season_weeks)


def _units_per_choice(seen: Observations) -> FloatArray:
    """Units taken in a choice, (store, product), shrunk from store to product to category."""
    units, chosen = seen.by_store(seen.units), seen.by_store(seen.counts[:, :-1])
    overall = units.sum() / chosen.sum()
    by_product = (units.sum(axis=0) + PRODUCT_PRIOR * overall) / (chosen.sum(axis=0) + PRODUCT_PRIOR)
    return (units + STORE_PRIOR * by_product) / (chosen + STORE_PRIOR)


def _by_store(seen: Observations, key: str, labels: np.ndarray, **values: FloatArray) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([seen.store_ids, labels], names=["store_id", key])
    return pd.DataFrame({name: value.ravel() for name, value in values.items()}, index=index).reset_index()
