"""A category's fitted models, and the forecast that they make together."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from shelfwise.errors import TooLittleEvidence
from shelfwise.omnichannel.category import CategoryDemand
from shelfwise.omnichannel.demand.coming import Coming
from shelfwise.omnichannel.demand.crowding import crowding, sharing_of
from shelfwise.omnichannel.demand.doubt import Doubt, draws_of
from shelfwise.omnichannel.demand.model import TABLES, ProductModel
from shelfwise.omnichannel.demand.outlook import Outlook, Surroundings
from shelfwise.omnichannel.demand.panel import ZONED, Weeks, each_product, to_panel

Zoned = Collection[str] | Mapping[str, Collection[str]]  # the zoned channels of all products, or by product


def zoned_for(zoned: Zoned, product: str) -> Collection[str]:
    return zoned[product] if isinstance(zoned, Mapping) else zoned


@dataclass(frozen=True)
class CategoryModel:
    """The products of one category, as `fit_category` returns them."""

    products: dict[str, ProductModel]
    unfitted: dict[str, str] = field(default_factory=dict)  # why each of the others has no model

    @property
    def sharing(self) -> float:
        """The part of a product's gain in units that the category's products lose."""
        return sharing_of(self.products.values())

    def tables(self) -> dict[str, pd.DataFrame]:
        """The frames of TABLES, with product_id."""
        parts = {product: model.tables() for product, model in self.products.items()}
        return {
            name: pd.concat([tables[name].assign(product_id=product) for product, tables in parts.items()])
            for name in (TABLES if parts else ())
        }

    @classmethod
    def from_tables(cls, tables: Mapping[str, pd.DataFrame]) -> Self:
        """The inverse of `tables`."""
        parts = {name: dict(iter(tables[name].groupby("product_id"))) for name in TABLES if name in tables}
        return cls(
            {
                product: ProductModel.from_tables(
                    {name: own[product] for name, own in parts.items() if product in own}
                )
                for product in parts["fit_summary"]
            }
        )

    def outlook(
        self,
        weeks: Weeks,
        holidays: pd.DataFrame,
        weeks_since_fit: int | Mapping[str, int],
        horizon: int | Mapping[str, int],
        zoned_channels: Zoned = ZONED,
        coming: Mapping[str, Coming] | None = None,
        seed: int = 0,
        around: Surroundings | None = None,
    ) -> Outlook:
        """`ProductModel.outlook` of every product, with what they take from each other.

        `weeks` has product_id too. The other arguments may be given by product. `seed` fixes the zones' draws.
        `around` stands for the rest of the category, where this model has only one of its products.
        """
        panels, stopped = {}, {}
        for name, rows in each_product(weeks).items():
            if name not in self.products:
                continue
            try:
                history = int(self.products[name].summary["history_weeks"])
                panels[name] = to_panel(rows, history, zoned_for(zoned_channels, name))
            except TooLittleEvidence as reason:
                stopped[name] = str(reason)
        crowded = crowding(self.products, panels, holidays, weeks_since_fit)
        if around is not None:
            crowded = {name: around.crowded(panel) for name, panel in panels.items()}
        cells, demands, today = {}, {}, {}
        for name, panel in panels.items():
            known = (coming or {}).get(name, Coming())
            shift, ahead = _of(weeks_since_fit, name), _of(horizon, name)
            try:
                own, demand = self.products[name].forecast(
                    panel, holidays, shift, ahead, known, crowded[name].history
                )
            except TooLittleEvidence as reason:
                stopped[name] = str(reason)
                continue
            today[name] = np.ones(demand.offered.shape)
            today[name][demand.offered] = own["current_price"]
            # The models' levels are at the category's mean prices, and the demand is at today's.
            thinned = np.exp(crowded[name].today[np.isin(panel.zones, demand.zones)])
            demands[name] = demand.rescaled(today[name], thinned[:, None, None])
            cells[name] = own.assign(product_id=name)
        category = CategoryDemand(demands, today, self.sharing, around.summed() if around else {})
        draws = {
            name: draws_of(self.products[name], demands[name], [seed, *name.encode()]) for name in demands
        }
        others = around.by_draw(category.zones) if around else None
        return Outlook(cells, Doubt(category, draws, others), stopped, crowded)


def _of(value: int | Mapping[str, int], product: str) -> int:
    return value[product] if isinstance(value, Mapping) else value
