"""A category's fitted demand, as tables of numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from shelfwise.arrays import IntArray
from shelfwise.assortment.choice.class_tables import ClassLikings, read_likings, store_classes
from shelfwise.assortment.choice.rows import Columns, Rows, places_of
from shelfwise.assortment.demand import NO_PURCHASE, StoreDemand
from shelfwise.errors import InputError, TooLittleEvidence


@dataclass(frozen=True)
class CategoryModel:
    """One category's demand for any range in any store, as `fit_category` returns it.

    The first three frames describe the chain. The last three are by store, and may hold any subset of the
    stores. `store_demand` reads only `preference_lists` and the frames by store.

    A blend's classes are the lists that have the columns draw_00 to draw_31, and a share of zero. Those columns hold
    a class's likings, its size in a store, and a store's own tastes. The other lists are then sampled from the
    classes for reading, and no forecast uses them.

    Attributes:
        preference_lists: list_id (int), position (int, from 1), product_id, share (of the chain's visits).
            The empty list is one row with position 0 and no product_id.
        product_weights: product_id, attraction, units_per_choice, basis ("history", "like", "attributes" or "none"),
            like_product_id (the product whose demand is borrowed, or None).
        fit_summary: One row. The text columns are model ("lists", "logit" or "blend"), loss and, in a blend,
            evidence. converged is a boolean. The numbers are lists, rounds, segments, tastes, logit_tastes, stores,
            products, logit_share, theta, penalty, strength, logit_strength, held_out_logit, held_out_lists,
            held_out_chosen, visits and purchases. Those that a model does not have are NaN.
        store_mixes: store_id, list_id (int), share. A store's shares and its logit_share sum to one.
        store_products: store_id, product_id, attraction, units_per_choice; in a blend, family and doubt.
        store_traffic: store_id, weekly_shoppers, growth, doubt, logit_share.
    """

    preference_lists: pd.DataFrame
    product_weights: pd.DataFrame
    fit_summary: pd.DataFrame
    store_mixes: pd.DataFrame
    store_products: pd.DataFrame
    store_traffic: pd.DataFrame

    def tables(self) -> dict[str, pd.DataFrame]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_tables(cls, tables: Mapping[str, pd.DataFrame]) -> Self:
        """Rebuild the model from the result of `tables`. Derived arrays are computed on first use and cached."""
        absent = pd.DataFrame()
        return cls(**{field.name: tables.get(field.name, absent) for field in fields(cls)})

    def with_stores(self, tables: Mapping[str, pd.DataFrame]) -> Self:
        """Return the model with the given tables replaced, reusing the cached lists if they are unchanged."""
        model = self.from_tables({**self.tables(), **tables})
        if "preference_lists" not in tables:
            vars(model).update(_lists=self._lists, _likings=self._likings)
        return model

    @cached_property
    def _lists(self) -> tuple[pd.Index, pd.Index, IntArray]:
        """List ids, product ids, and the lists (list, depth) as positions among those products."""
        rows = self.preference_lists[(self.preference_lists["position"] > 0) & (self._likings is None)]
        row, list_ids = pd.factorize(rows["list_id"].astype(np.int64), sort=True)
        product, product_ids = pd.factorize(rows["product_id"])
        position = rows["position"].to_numpy(np.int64) - 1
        lists = np.full((len(list_ids), position.max(initial=0) + 1), NO_PURCHASE, dtype=np.int64)
        lists[row, position] = product
        return list_ids, product_ids, lists

    @cached_property
    def _likings(self) -> ClassLikings | None:
        return read_likings(self.preference_lists)

    @cached_property
    def _store_rows(self) -> list[Rows]:
        return [
            Rows(table, "store_id") for table in (self.store_traffic, self.store_mixes, self.store_products)
        ]

    def store_demand(self, store_id: str, product_ids: Sequence[str], season_weeks: float) -> StoreDemand:
        """Return one store's demand over `season_weeks`, for `product_ids` in the order given.

        A product that the model does not know has no demand. A store with no visits raises TooLittleEvidence.
        """
        traffic, mixes, products = self._store_rows
        if store_id not in traffic:
            raise TooLittleEvidence(f"Store {store_id} has no visits in this category's history.")
        return self.demand_from_rows(
            traffic[store_id], mixes[store_id], products[store_id], list(product_ids), season_weeks
        )

    def demand_from_rows(
        self, traffic: Columns, mix: Columns, own: Columns, wanted: list[str], season_weeks: float
    ) -> StoreDemand:
        """`store_demand`, given one store's rows of store_traffic, store_mixes and store_products."""
        shoppers = float(traffic["weekly_shoppers"][0] * traffic["growth"][0] * season_weeks)
        row = places_of(wanted, own["product_id"])
        units = np.append(own["units_per_choice"].astype(float), 1.0)[row]
        if self._likings is not None:
            classes = store_classes(self._likings, mix, own, wanted, shoppers, float(traffic["doubt"][0]))
            return StoreDemand(
                np.zeros((0, 1), np.int64), np.zeros(0), np.zeros(len(wanted)), 0.0, units, classes
            )

        list_ids, listed, lists = self._lists
        shares = np.zeros(len(list_ids) + 1)  # the empty list lands in the spare place
        shares[list_ids.get_indexer(mix["list_id"].astype(np.int64))] = mix["share"]
        lists = np.append(pd.Index(wanted).get_indexer(listed), NO_PURCHASE)[lists]
        lists = np.take_along_axis(lists, np.argsort(lists == NO_PURCHASE, axis=1, kind="stable"), axis=1)
        buys = (lists[:, 0] != NO_PURCHASE) & (shares[:-1] > 0)
        return StoreDemand(
            lists=lists[buys],
            list_shoppers=shoppers * shares[:-1][buys],
            attraction=np.append(own["attraction"].astype(float), 0.0)[row],
            logit_shoppers=shoppers * float(traffic["logit_share"][0]),
            units_per_choice=units,
        )

    def shares(self, product_ids: Sequence[str], store_id: str | None = None) -> pd.Series:
        """The share of visits that would choose each product, if these were the whole range.

        Args:
            product_ids: The range.
            store_id: The store; by default the whole chain, with each store weighted by its shoppers.

        Returns:
            The shares by product_id. The rest of the visits buy nothing in the category.

        Raises:
            InputError: A product is repeated, or the model has no forecast for it.
            TooLittleEvidence: The store has no visits.

        >>> import pandas as pd
        >>> from shelfwise.assortment import DemandSettings, fit_category
        >>> week = pd.DataFrame({"product_id": ["A", "B", None], "visits": [30, 10, 60], "units": [30, 10, 0]})
        >>> choices = pd.concat(week.assign(store_id="S1", week=w, customer_id=None) for w in range(-8, 0))
        >>> model = fit_category(choices, choices.dropna(subset="product_id"), week[:2], DemandSettings(), seed=0)
        >>> model.shares(["A", "B"]).round(1).to_dict()
        {'A': 0.3, 'B': 0.1}
        """
        wanted = pd.Index(product_ids, name="product_id")
        for product in [
            *wanted[wanted.duplicated()],
            *wanted.difference(self.store_products["product_id"].unique()),
        ]:
            raise InputError(
                f"product_ids: {product} is repeated, or has no forecast in this category. Leave it out."
            )
        traffic = self.store_traffic.set_index("store_id")
        stores = list(traffic.index) if store_id is None else [store_id]
        offered = np.ones(len(wanted), dtype=bool)
        chosen = sum(self.store_demand(store, list(wanted), 1).choices(offered) for store in stores)
        return pd.Series(
            chosen / (traffic["weekly_shoppers"] * traffic["growth"])[stores].sum(), wanted, name="share"
        )
