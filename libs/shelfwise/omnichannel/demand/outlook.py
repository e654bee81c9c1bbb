"""A category's forecast as the optimiser takes it, and what one of its products sees of the others."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.attraction import ProductDemand
from shelfwise.omnichannel.category import CategoryDemand, Grids, Rest
from shelfwise.omnichannel.demand.crowding import Crowded
from shelfwise.omnichannel.demand.doubt import Doubt, Draws
from shelfwise.omnichannel.demand.panel import Panel

_TODAY, _ESTIMATE = 0, -1  # the `week` of today's crowding, and the `draw` of the estimate


@dataclass(frozen=True)
class Surroundings:
    """The rest of a product's category at set prices, as two frames that can be stored."""

    crowding: pd.DataFrame  # zone_id, week, factor
    rest: pd.DataFrame  # zone_id, draw, and the fields of Rest

    def crowded(self, panel: Panel) -> Crowded:
        factors = self.crowding.pivot(index="zone_id", columns="week", values="factor")
        factors = factors.reindex(
            index=panel.zones, columns=[*panel.weeks, _TODAY], fill_value=0.0
        ).to_numpy()
        return Crowded(panel.zones, factors[:, None, :-1], factors[:, -1])

    def summed(self) -> dict[str, Rest]:
        rows = self.rest[self.rest["draw"] == _ESTIMATE]
        return {row.zone_id: Rest(row.today, row.units, row.profit) for row in rows.itertuples()}

    def by_draw(self, zones: tuple[str, ...]) -> FloatArray:
        units = self.rest.pivot(index="draw", columns="zone_id", values="units").drop(index=_ESTIMATE)
        return units.reindex(columns=zones, fill_value=0.0).to_numpy()


@dataclass(frozen=True)
class Outlook:
    """What `decide` takes."""

    by_product: dict[str, pd.DataFrame]  # the cells of `ProductModel.outlook`, with product_id
    doubt: Doubt
    stopped: dict[str, str]  # the products that have no cells, and why
    crowded: dict[str, Crowded]

    @property
    def cells(self) -> pd.DataFrame:
        return pd.concat(self.by_product.values(), ignore_index=True) if self.by_product else pd.DataFrame()

    @property
    def demand(self) -> CategoryDemand:
        return self.doubt.demand

    def with_bystander(self, name: str, cells: pd.DataFrame, reason: str) -> "Outlook":
        """With a product that has no model. Its prices are held, and its sales are taken as none."""
        today = cells.pivot(index="zone_id", columns="channel", values="current_price")
        offered, zeros = today.notna().to_numpy(), np.zeros(today.shape)
        size = np.full((len(today), 1), 1e-9)
        own = ProductDemand(
            tuple(today.index), tuple(today.columns), "logit", offered, size, zeros[..., None], zeros
        )
        demand = replace(
            self.demand,
            products={**self.demand.products, name: own},
            today={**self.demand.today, name: today.fillna(1).to_numpy()},
        )
        cells = cells.assign(
            product_id=name, hold=reason, reach=0.0, promotion_units=0.0, promotion_revenue=0.0
        )
        doubt = Doubt(demand, {**self.doubt.draws, name: Draws.certain()})
        return replace(self, by_product=self.by_product | {name: cells}, doubt=doubt)

    def starting_from(self, prices: Grids) -> "Outlook":
        """With the forecast restated as if `prices` were today's. The cells stay as they are."""
        if (doubt := self.doubt.starting_from(prices)) is self.doubt:
            return self
        level = dict(zip(self.demand.zones, np.log(self.demand.level_at(prices)), strict=True))
        crowded = {
            name: replace(own, today=own.today + [level.get(zone, 0.0) for zone in own.zones])
            for name, own in self.crowded.items()
        }
        return replace(self, doubt=doubt, crowded=crowded)

    def surroundings(self, prices: Grids, margins: Grids) -> Iterator[tuple[str, Surroundings]]:
        """For each modelled product, the others at `prices`. `margins` are net of tax."""
        demand = self.demand
        units, today, drawn = demand.alone(prices), demand.at_today, self.doubt.drawn(prices)
        profit = {name: units[name] * margins[name] for name in units}
        sums = [demand.summed(values) for values in (today, units, profit)]
        for name in self.crowded.keys() & units.keys():
            at, zones, crowded = demand.places[name], demand.products[name].zones, self.crowded[name]
            before, after, earned = (
                total[at] - own[name].sum(1) for total, own in zip(sums, (today, units, profit), strict=True)
            )
            by_draw = np.vstack([after, drawn[:, at] - self.doubt.alone(name, prices[name]).sum(-1)])
            rest = {"today": before, "units": by_draw, "profit": earned}
            factors = np.c_[crowded.history[:, 0], crowded.today].T
            yield (
                name,
                Surroundings(
                    _long(crowded.zones, "week", np.arange(1 - len(factors), 1), {"factor": factors}),
                    _long(zones, "draw", np.arange(len(by_draw)) + _ESTIMATE, rest),
                ),
            )


def _long(
    zones: tuple[str, ...], name: str, labels: np.ndarray, values: dict[str, FloatArray]
) -> pd.DataFrame:
    """Arrays (label, zone) as the columns of a frame."""
    columns = {"zone_id": np.array(zones, dtype=object), name: labels[:, None], **values}
    return pd.DataFrame(
        {key: np.broadcast_to(each, (len(labels), len(zones))).ravel() for key, each in columns.items()}
    )
