"""Verifies the rules between products: families, packs and tiers. It shares no logic with the optimiser."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from shelfwise.omnichannel.pricing.checker import MONEY
from shelfwise.omnichannel.pricing.rules import Rules

CELL = ["zone_id", "channel"]


def one_price_sets(shelf: pd.DataFrame, rules: Sequence[Rules]) -> pd.Series:
    """Number the sets of products that must have one price. A product that is in none has its own number."""
    together = shelf["family"].notna() & any(each.family_price for each in rules)
    alone = shelf["product_id"].astype(object).where(~together)
    keys = shelf[["family", "pack_size"]].assign(alone=alone)
    return keys.groupby(list(keys), dropna=False, sort=False).ngroup()


def check_links(shelf: pd.DataFrame, rules: Sequence[Rules]) -> Iterator[tuple[str, pd.Series, pd.Series]]:
    """Yield each rule, with flags for the rows that break it and for those that today's price would break it in.

    `shelf` has a row for each cell, with its traits, its `price`, and `kept`, the price if nothing changed.
    """
    same = shelf.groupby([one_price_sets(shelf, rules), *CELL], observed=True)[["price", "kept"]]
    apart = same.transform("max") - same.transform("min")
    restored = (apart["kept"] > MONEY) & (apart["price"] <= MONEY)
    restored &= shelf["price"] >= same.transform("min")["kept"] - MONEY  # one price needs no deeper cut
    yield "family_price", apart["price"] > apart["kept"] + MONEY, restored
    if any(each.pack_order for each in rules):
        sized = shelf[shelf["pack_size"].notna()]
        in_family = sized.groupby("family")["pack_size"].transform("nunique") > 1
        keys = sized[["brand", "tier"]].mask(in_family).assign(family=sized["family"].where(in_family))
        sets = keys.groupby(list(keys), dropna=False, sort=False).ngroup()
        compared = in_family | sized["brand"].notna() | sized["family"].isna()
        per_pack = sized["pack_size"].groupby(sets).transform("max") / sized["pack_size"]
        packs = sized.assign(
            set=sets,
            level=-sized["pack_size"],
            price=sized["price"] * per_pack,
            kept=sized["kept"] * per_pack,
        )
        yield "pack_order", *_order(packs[compared], shelf.index)
    if any(each.tier_order for each in rules):
        tiers = shelf.assign(set=shelf["pack_size"].fillna(0), level=shelf["tier"])
        yield "tier_order", *_order(tiers[shelf["tier"].notna()], shelf.index)


def _order(rows: pd.DataFrame, index: pd.Index) -> tuple[pd.Series, pd.Series]:
    """Compare each level with all those above it, in order of today's price, so that no pairs are listed."""
    broken, needed = pd.Series(False, index), pd.Series(False, index)
    rows = rows.assign(
        level=rows.groupby("set")["level"].rank(method="dense"),
        place=rows.groupby(["set", *CELL], observed=True).ngroup(),
    )[["level", "place", "price", "kept"]].sort_values("kept")
    for level in sorted(set(rows["level"]))[:-1]:
        rows = rows[rows["level"] >= level]
        own, above = rows["level"] == level, rows["price"].where(rows["level"] > level, np.inf)
        was_dearer = above[::-1].groupby(rows["place"][::-1]).cummin()[::-1]
        least_rise = (above - rows["kept"]).groupby(rows["place"]).cummin()
        ceiling = np.minimum(was_dearer, rows["kept"] + least_rise)
        cheapest = above.groupby(rows["place"]).transform("min")
        broken[rows.index[own & (rows["price"] > ceiling + MONEY)]] = True
        ceiling = ceiling.where(rows["price"] > cheapest + MONEY, cheapest)
        needed[rows.index[own & (rows["kept"] > ceiling + MONEY / 100)]] = True
    return broken, needed
