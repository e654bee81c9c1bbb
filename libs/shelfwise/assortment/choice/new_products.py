"""Products that are new to the chain, whose demand is borrowed from a similar product."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.assortment.choice.lists import Ranking


@dataclass(frozen=True)
class Shoppers:
    """Each store's mix of preference lists and logit shoppers. A store's shares sum to one."""

    rankings: list[Ranking]
    mixes: FloatArray  # (store, list)
    attraction: FloatArray  # (store, product)
    logit_shares: FloatArray  # (store,)


def find_likes(products: pd.DataFrame, known: pd.Index) -> dict[str, str]:
    """For each product without history, the known product that its chain of like-products leads to."""
    named = products.reindex(columns=["product_id", "like_product_id"]).dropna()
    like = dict(zip(named["product_id"], named["like_product_id"], strict=True))
    found = {}
    for product in sorted(set(like) - set(known)):
        model, passed = like[product], {product}
        while model not in known and model in like and model not in passed:
            passed.add(model)
            model = like[model]
        if model in known:
            found[product] = model
    return found


def add_new_products(shoppers: Shoppers, likes: list[int], carried: FloatArray) -> Shoppers:
    """Append a product for each of `likes`, the index of its like-product, with which it shares demand.

    Alone, either sells what the like-product did; together they split it evenly. `carried`
    (store, product) is the share of visits on which each product was on offer.
    """
    if not likes:
        return shoppers
    known = shoppers.attraction.shape[1]
    families = {like: [like] for like in likes}
    for index, like in enumerate(likes):
        families[like].append(known + index)

    # In a logit, two identical products would have about twice the demand of one. The logit's buyers of a
    # like-product are therefore moved to a preference list.
    models = list(families)
    weights = shoppers.attraction * carried
    weights[:, models] = shoppers.attraction[:, models]
    moved = shoppers.logit_shares[:, None] * weights[:, models] / (1 + weights.sum(axis=1, keepdims=True))
    attraction = np.pad(shoppers.attraction, ((0, 0), (0, len(likes))))
    attraction[:, models] = 0

    columns: dict[Ranking, FloatArray] = {}
    rankings = shoppers.rankings + [(model,) for model in models]
    for ranking, mix in zip(rankings, np.hstack([shoppers.mixes, moved]).T, strict=True):
        groups = [families.get(product, [product]) for product in ranking]
        # A family is a like-product and its new products. Each member comes first for an equal share of the
        # list's shoppers.
        cuts = np.unique([0.0, 1.0, *(turn / len(group) for group in groups for turn in range(len(group)))])
        for middle, width in zip((cuts[:-1] + cuts[1:]) / 2, np.diff(cuts), strict=True):
            copy = tuple(int(p) for group in groups for p in np.roll(group, int(middle * len(group))))
            columns[copy] = columns.get(copy, 0.0) + width * mix
    mixes = np.column_stack(list(columns.values()))
    return Shoppers(list(columns), mixes, attraction, shoppers.logit_shares - moved.sum(axis=1))
