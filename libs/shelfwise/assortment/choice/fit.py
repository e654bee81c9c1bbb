"""Fit one category's demand from its choices and offer sets."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.assortment.choice.attributes import attributes_of
from shelfwise.assortment.choice.blend import fit_blend
from shelfwise.assortment.choice.class_tables import as_columns, as_lists, stacked
from shelfwise.assortment.choice.closures import with_closures
from shelfwise.assortment.choice.fashion import coming_shares
from shelfwise.assortment.choice.growth import store_traffic
from shelfwise.assortment.choice.model import CategoryModel
from shelfwise.assortment.choice.new_products import Shoppers, add_new_products, find_likes
from shelfwise.assortment.choice.observations import Observations, observe, with_bounded_units
from shelfwise.assortment.choice.paper import chance_of_buying, fit_shoppers
from shelfwise.assortment.choice.promotions import read_promotions
from shelfwise.assortment.choice.sampler import Draw
from shelfwise.assortment.choice.settings import DemandSettings
from shelfwise.assortment.choice.tuning import FOLDS, Tuning
from shelfwise.errors import TooLittleEvidence

# The weights, in choices, that shrink units per choice towards the category's and the product's average.
PRODUCT_PRIOR, STORE_PRIOR = 5.0, 30.0
LIKE_DOUBT = 0.35  # the standard deviation of the log of a new product's demand over its like-product's


@dataclass(frozen=True)
class _Fitted:
    """Products are those of `seen`, and then the new ones that have a like-product."""

    seen: Observations
    shoppers: Shoppers
    buying: FloatArray  # (cell,) the chance that a visit buys
    units: FloatArray  # (store, product of `seen`) taken in a choice
    summary: dict[str, object]
    draws: Draw | None = None  # stacked
    by_product: dict[str, np.ndarray] = field(default_factory=dict)  # more columns of store_products


def fit_category(
    choices: pd.DataFrame,
    offers: pd.DataFrame,
    products: pd.DataFrame,
    settings: DemandSettings,
    seed: int,
    season_weeks: int = 13,
    seasonality: pd.DataFrame | None = None,
    market_share: float | None = None,
) -> CategoryModel:
    """Learn what each store would sell of any range in one category.

    Weeks count back from the coming season, so week -1 is the seven days before it.

    Args:
        choices: store_id, week, customer_id (None if anonymous), product_id (None for a visit that bought
            nothing), visits (the number of such choices) and units (bought in them). The optional column shut
            is true in a row with no visits for each week in which a store was shut or went unrecorded. Without
            it, those are the empty or nearly empty weeks that cannot be chance. The optional columns price
            (as paid) and promo_* (the share of the row's choices that had it) tell promotions from appeal.
        offers: store_id, week and product_id of everything on offer, which includes every product bought.
        products: product_id for all products, and optionally like_product_id, price, brand, attribute_* and
            discontinued. One with no history shares the demand of its like_product_id, or else is forecast from
            the others.
        settings: The kind of choice model, and the evidence that it needs.
        seed: Fixes the held-out parts and every random draw.
        season_weeks: The length of the season for which growth is forecast.
        seasonality: week and index, for the season's weeks and the history's. It replaces last year's pattern.
        market_share: The share of those who look at the category who buy in it, if known. A blend then expects
            about that share of a missing product's shoppers to switch, until the history says otherwise.

    Returns:
        A `CategoryModel`, which lists the columns of its frames. Its `store_demand` gives the demand for a
        `CategoryProblem`.

    Raises:
        InputError: Visits or units are negative, visits are missing, a product was bought where it was not
            on offer, or `seasonality` does not cover the season.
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
    rng, likes = np.random.default_rng(seed), find_likes(products, seen.product_ids)
    if settings.model == "blend" and settings.loss == "likelihood":
        fitted = _by_classes(seen, choices, products, likes, settings, season_weeks, market_share, rng)
    else:
        fitted = _by_lists(seen, likes, settings, rng)
    summary = {
        **dict.fromkeys(Tuning.__annotations__, np.nan),
        "loss": settings.loss,
        **fitted.summary,
        "stores": len(seen.store_ids),
        "products": len(seen.product_ids),
        "visits": seen.visits.sum(),
        "purchases": seen.counts[:, :-1].sum(),
    }
    traffic = store_traffic(seen, fitted.buying, choices[choices["shut"].eq(True)], season_weeks, seasonality)
    tables = _tables(fitted, likes, products)
    return CategoryModel(
        fit_summary=pd.DataFrame([summary]),
        store_traffic=traffic.assign(logit_share=fitted.shoppers.logit_shares),
        **tables,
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


def _by_lists(
    seen: Observations, likes: dict[str, str], settings: DemandSettings, rng: np.random.Generator
) -> _Fitted:
    shoppers, summary = fit_shoppers(seen, settings, rng)
    carried = seen.by_store(seen.visits[:, None] * seen.offered) / seen.by_store(seen.visits)[:, None]
    everyone = add_new_products(
        shoppers, seen.product_ids.get_indexer(list(likes.values())).tolist(), carried
    )
    return _Fitted(seen, everyone, chance_of_buying(seen, shoppers), _units_per_choice(seen, 1.0), summary)


def _by_classes(
    seen: Observations,
    choices: pd.DataFrame,
    products: pd.DataFrame,
    likes: dict[str, str],
    settings: DemandSettings,
    season_weeks: int,
    market_share: float | None,
    rng: np.random.Generator,
) -> _Fitted:
    described = products.drop_duplicates("product_id").set_index("product_id").sort_index()
    if settings.forecast_new_products:
        known = described.filter(regex="^(brand$|price$|attribute_)").notna().any(axis=1)
        live = ~described.reindex(columns=["discontinued"])["discontinued"].eq(True).fillna(False)
        seen = seen.with_products(sorted(set(described.index[known & live]) - {*seen.product_ids, *likes}))
    described = described.reindex(seen.product_ids)
    prices = described.reindex(columns=["price"])["price"].to_numpy(float, na_value=np.nan)
    promotions = read_promotions(choices, seen, prices)
    blend = fit_blend(seen, attributes_of(described), promotions, settings, market_share, rng)
    factor, doubt = coming_shares(seen, blend.expected, season_weeks)

    family = np.r_[np.arange(len(factor)), seen.product_ids.get_indexer(list(likes.values()))]
    draws = stacked([replace(draw, local=draw.local * factor) for draw in blend.draws], family)
    doubt = np.hypot(doubt[family], LIKE_DOUBT * (np.arange(len(family)) >= len(factor)))
    shoppers = as_lists(draws, family, settings.max_lists, rng)
    ordinary = np.ones(seen.offered.shape)  # promotions sell more at a time
    ordinary[promotions.cell, promotions.product] = 0.05
    return _Fitted(
        seen,
        shoppers,
        blend.expected.sum(axis=1) / seen.visits,
        _units_per_choice(seen, ordinary),
        blend.summary | {"lists": len(shoppers.rankings)},
        draws,
        {"family": seen.product_ids.to_numpy()[family], "doubt": doubt.round(4)},
    )


def _units_per_choice(seen: Observations, weights: FloatArray | float) -> FloatArray:
    """Units taken in a choice, (store, product), shrunk from store to product to category."""
    units, chosen = seen.by_store(seen.units * weights), seen.by_store(seen.counts[:, :-1] * weights)
    overall = units.sum() / chosen.sum()
    by_product = (units.sum(axis=0) + PRODUCT_PRIOR * overall) / (chosen.sum(axis=0) + PRODUCT_PRIOR)
    return (units + STORE_PRIOR * by_product) / (chosen + STORE_PRIOR)


def _tables(fitted: _Fitted, likes: dict[str, str], products: pd.DataFrame) -> dict[str, pd.DataFrame]:
    seen, shoppers, draws = fitted.seen, fitted.shoppers, fitted.draws
    product_ids = np.array([*seen.product_ids, *likes], dtype=object)
    units = np.hstack([fitted.units, fitted.units[:, seen.product_ids.get_indexer(list(likes.values()))]])
    weights = seen.by_store(seen.visits) / seen.visits.sum()
    known = pd.DataFrame(
        {
            "product_id": product_ids,
            "attraction": weights @ shoppers.attraction,
            "units_per_choice": weights @ units,
            "basis": np.where(seen.offered.any(axis=0), "history", "attributes").tolist()
            + ["like"] * len(likes),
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
    lists = pd.DataFrame(list_rows, columns=["list_id", "position", "product_id", "share"])
    mixes = _crossed(store_id=seen.store_ids, list_id=np.arange(len(shoppers.rankings)), share=shoppers.mixes)
    by_product = {"attraction": shoppers.attraction, "units_per_choice": units, **fitted.by_product}
    if draws is not None:
        classes = len(shoppers.rankings) + np.arange(draws.liking.shape[1])
        places = {"position": np.arange(1, len(product_ids) + 1), "share": np.zeros(1)}
        lists = pd.concat(
            [lists, _crossed(list_id=classes, product_id=product_ids, **places, **as_columns(draws.liking))],
            ignore_index=True,
        )
        mixes = pd.concat(
            [
                mixes,
                _crossed(
                    store_id=seen.store_ids, list_id=classes, share=np.zeros(1), **as_columns(draws.size)
                ),
            ],
            ignore_index=True,
        )
        by_product |= as_columns(draws.local)
    return {
        "preference_lists": lists,
        "product_weights": pd.DataFrame([*known.itertuples(index=False), *unknown], columns=known.columns),
        "store_mixes": mixes,
        "store_products": _crossed(store_id=seen.store_ids, product_id=product_ids, **by_product),
    }


def _crossed(**columns: np.ndarray | pd.Index) -> pd.DataFrame:
    """A row for each pair of values of the first two columns. The others broadcast to (first, second)."""
    first, *others = (np.asarray(values) for values in columns.values())
    arrays = np.broadcast_arrays(first[:, None], *others)
    return pd.DataFrame({name: values.ravel() for name, values in zip(columns, arrays, strict=True)})
