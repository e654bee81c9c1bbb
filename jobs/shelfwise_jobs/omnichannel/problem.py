"""A category's pricing problem, from its products' inputs and models. A run and a what-if both start here."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from shelfwise.errors import TooLittleEvidence
from shelfwise.omnichannel.decide import grids, wary_of_cuts
from shelfwise.omnichannel.demand.category_model import CategoryModel
from shelfwise.omnichannel.demand.model import ProductModel
from shelfwise.omnichannel.demand.outlook import Outlook, Surroundings
from shelfwise.omnichannel.demand.panel import to_panel
from shelfwise.omnichannel.demand.today import current_cells, still_selling
from shelfwise.omnichannel.exploring.ending import before_tests
from shelfwise.omnichannel.pricing.rules import Rules
from shelfwise_jobs.omnichannel.product_inputs import coming_of, described, rules_of, unit_costs, weeks_of
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings
from shelfwise_jobs.omnichannel.unlisted import sharing_in
from shelfwise_jobs.runtime.partitions.partition import Partition

STANDING = "standing_tests"  # the input with the tests that earlier runs published


@dataclass(frozen=True)
class Problem:
    outlook: Outlook
    cells: (
        pd.DataFrame
    )  # the outlook's, with costs and what `products` says, and as `before_tests` leaves them
    rules: dict[str, Rules]
    # The products whose prices stay and have no forecast, and why. Their prices still bound their relatives'.
    held: dict[str, str]

    @property
    def costed(self) -> pd.DataFrame:
        """The cells, in which a product with no cost is taken to earn nothing today."""
        return self.cells.assign(unit_cost=self.cells["unit_cost"].fillna(self.cells["current_price"]))


def category_problem(
    settings: OmnichannelSettings, products: Mapping[str, Partition], around: Surroundings | None = None
) -> Problem:
    """`around` stands for the rest of the category, where one product is worked by itself."""
    first = next(iter(products.values()))
    rules = {name: rules_of(settings, own) for name, own in products.items()}
    weeks = {name: weeks_of(settings, own) for name, own in products.items()}
    coming = {name: coming_of(settings, own) for name, own in products.items()}
    held = {name: why for name, own in products.items() if (why := _why_held(settings, own))}
    models = {
        name: ProductModel.from_tables(own.tables) for name, own in products.items() if name not in held
    }
    ages = {
        name: round(
            (pd.Timestamp(products[name].as_of) - products[name]["fit_summary"]["fitted_on"][0]).days / 7
        )
        for name in models
    }
    outlook = CategoryModel(models).outlook(
        weeks,
        first["holidays"],
        ages,
        {name: own.horizon_weeks for name, own in rules.items()},
        {name: own.zoned_channels for name, own in rules.items()},
        coming,
        settings.seed,
        around,
    )
    for name in list(held):
        try:
            panel = to_panel(weeks[name], settings.model.history_weeks, rules[name].zoned_channels)
            selling = still_selling(panel)
        except TooLittleEvidence as reason:
            outlook.stopped[name] = str(reason)
            del held[name]
        else:
            outlook = outlook.with_bystander(
                name, current_cells(panel, selling, coming[name].prices(panel)), held[name]
            )
    parts = []
    for name, cells in outlook.by_product.items():
        cells = cells.assign(
            unit_cost=unit_costs(cells, products[name]["costs"]), **described(settings, products[name])
        )
        for cell in cells[cells["unit_cost"].isna()].head(1).itertuples():
            held.setdefault(name, f"The costs table has no unit_cost for {cell.channel} in {cell.zone_id}.")
        parts.append(cells)
    cells = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    if parts and (
        standing := [own[STANDING] for own in products.values() if len(own.tables.get(STANDING, ()))]
    ):
        control = [name for name, own in products.items() if len(own.tables.get("control", ()))]
        cells = before_tests(cells, pd.concat(standing), rules, [*held, *control])
        cells["price_test"] = cells["price_test"].mask(cells["product_id"].isin(control))
        outlook = outlook.starting_from(grids(cells, outlook.demand, "current_price"))
    sharing = sharing_in(first.tables.get("calendar", pd.DataFrame()))
    if sharing and parts and not held and "category" not in cells and not settings.cut_without_categories:
        cells = wary_of_cuts(cells, outlook.demand, sharing)
    return Problem(outlook, cells, rules, held)


def _why_held(settings: OmnichannelSettings, product: Partition) -> str | None:
    if product.doubt or product["fit_summary"].empty:
        return product.doubt or product.why_no_model()
    fit, now = product["fit_summary"].iloc[0].dropna(), described(settings, product).get("category")
    # A model of format 1 has no `evidence`, and stands alone in any category.
    if "evidence" in fit and fit.get("category") != now:
        then = fit.get("category", "not given")
        return f"Its category is {now or 'not given'}, and was {then} in the fit. Fit again."
    return None
