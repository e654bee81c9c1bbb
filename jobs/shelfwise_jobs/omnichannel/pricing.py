"""The optimise stage: all of a product's zones and channels, priced together."""

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame

from shelfwise.arrays import FloatArray
from shelfwise.errors import TooLittleEvidence
from shelfwise.omnichannel.attraction import ProductDemand
from shelfwise.omnichannel.demand.model import TABLES, ProductModel
from shelfwise.omnichannel.demand.panel import to_panel
from shelfwise.omnichannel.demand.today import current_cells, still_selling
from shelfwise.omnichannel.pricing.checker import check_prices
from shelfwise.omnichannel.pricing.plan import price_product
from shelfwise.omnichannel.pricing.rules import Rules
from shelfwise_jobs.omnichannel.fitting import KEYS, zoned_channels
from shelfwise_jobs.omnichannel.prepare import history
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings, check_costs, require_named
from shelfwise_jobs.omnichannel.tables import PRICES, RULE_COSTS
from shelfwise_jobs.runtime.catalogue import with_tax
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult, fail_if_broken
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.stages import doubts_input, held, partitioned_stage


def _inputs(run: Run[OmnichannelSettings], models: Frames) -> Frames:
    past = run.once(history)
    if not run.scope:
        check_costs(run, "zone_id", require_named(run, past.weeks, "zone_id"))
    return {
        "weeks": past.weeks,
        "holidays": past.holidays,
        "costs": _costs(run),
        **doubts_input(run),
        **{name: models[name] for name in (*TABLES, "fit_status")},
    }


def _costs(run: Run[OmnichannelSettings]) -> DataFrame:
    costs = run["costs"].join(run["products"].select("product_id", "tax_rate"), "product_id", how="left")
    costs = costs.fillna({"tax_rate": float(run.settings.tax.rate)})
    return costs.withColumn("unit_cost", with_tax("unit_cost")).drop("tax_rate")


def _price(settings: OmnichannelSettings, product: Partition) -> PartitionResult:
    if product.doubt or product["fit_summary"].empty:
        panel = to_panel(product["weeks"], settings.model.history_weeks, zoned_channels(settings, product))
        if not (selling := still_selling(panel)).any():
            raise TooLittleEvidence("The product has stopped selling in every zone and channel.")
        return held(PRICES, current_cells(panel, selling), product.doubt or product.why_no_model())
    cells, demand, rules = product_problem(settings, product)
    for cell in cells[cells["unit_cost"].isna()].itertuples():
        return held(PRICES, cells, f"The costs table has no unit_cost for {cell.channel} in {cell.zone_id}.")
    plan = price_product(cells, demand, rules)
    fail_if_broken(check_prices(cells, plan.lines, rules))
    tables = {
        "prices": plan.lines.assign(unit_cost=cells["unit_cost"].to_numpy()),
        "rule_costs": plan.rule_costs,
    }
    if cells["hold"].notna().all():
        return PartitionResult(tables, "held", cells["hold"].iloc[0])
    return PartitionResult(tables, gap=plan.gap)


def product_problem(
    settings: OmnichannelSettings, product: Partition
) -> tuple[pd.DataFrame, ProductDemand, Rules]:
    rules = settings.overridden(settings.rules, product.key)
    age = round((pd.Timestamp(product.as_of) - product["fit_summary"]["fitted_on"][0]).days / 7)
    model = ProductModel.from_tables({name: product[name] for name in TABLES})
    cells, demand = model.outlook(
        product["weeks"], product["holidays"], age, rules.horizon_weeks, rules.zoned_channels
    )
    cells = cells.assign(unit_cost=_unit_costs(cells, product["costs"]))
    return cells, demand, rules


def _unit_costs(cells: pd.DataFrame, costs: pd.DataFrame) -> FloatArray:
    known = {(row.channel, row.zone_id): row.unit_cost for row in costs.itertuples()}
    return np.array(
        [
            next(
                (
                    known[key]
                    for key in ((channel, zone), (channel, None), (None, zone), (None, None))
                    if key in known
                ),
                np.nan,
            )
            for channel, zone in zip(cells["channel"], cells["zone_id"], strict=True)
        ]
    )


OPTIMIZE = partitioned_stage("products", KEYS, (RULE_COSTS, PRICES), _inputs, _price, save_inputs=True)
