"""The omnichannel job's configuration."""

from collections.abc import Iterator
from typing import Any

from pydantic import Field
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.errors import InputError
from shelfwise.omnichannel.demand.fit import DemandSettings
from shelfwise.omnichannel.pricing.rules import Rules
from shelfwise.omnichannel.zones import ZoneSettings
from shelfwise.prior_price import PriorPriceRule
from shelfwise_jobs.omnichannel.relatives import check_relatives
from shelfwise_jobs.runtime.config.loading import suggestion
from shelfwise_jobs.runtime.exploring import PriceSettings
from shelfwise_jobs.runtime.run import Run

_LINKS = ("family_price", "pack_order", "tier_order")
_NAMING = {
    "channel": ("channel", "other", "channels", "fixed_channels", "zoned_channels"),
    "zone_id": ("zones",),
}


class OmnichannelSettings(PriceSettings):
    zones: ZoneSettings = ZoneSettings()
    model: DemandSettings = DemandSettings()
    rules: Rules = Rules()
    prior_price: PriorPriceRule = PriorPriceRule()
    competitor_max_age_days: int | None = Field(28, ge=0)
    """A competitor's price expires after this many days; null for never."""
    cut_without_categories: bool = False
    """Whether products with no category are cut as if they certainly took no sales from each other."""


def check_inputs(run: Run[OmnichannelSettings]) -> None:
    channels = require_named(run, run["sales"], "channel")
    for name in channels - set(run.settings.rules.zoned_channels):
        if (
            name.lower() in ("store", "stores")
            and "zoned_channels" not in run.settings.rules.model_fields_set
        ):
            raise InputError(
                f'sales: column "channel" has "{name}", but only "store" is priced by zone. '
                f"Rename it, or set rules.zoned_channels to [{name}]."
            )
    if run.has("stores"):
        unplaced = run["sales"].where(F.isnull("zone_id") & F.isnotnull("store_id"))
        for row in unplaced.join(run["stores"], "store_id", how="left_anti").take(1):
            raise InputError(
                f'sales: column "store_id" has "{row.store_id}", which is not in stores. Add it.'
            )
        _require_one_zoning(run, unplaced)
    check_places(run, "channel", channels)
    if any(run.has("products", column) for column in ("family", "pack_size", "tier")):
        sold = run["products"].join(run["sales"].select("product_id"), "product_id", how="left_semi")
        layers = [run.settings.rules.model_dump(), *(each.rules for each in run.settings.overrides)]
        check_relatives(sold, {rule for rule in _LINKS if any(layer.get(rule) for layer in layers)})


def _require_one_zoning(run: Run[OmnichannelSettings], unplaced: DataFrame) -> None:
    """Refuse a mix of the retailer's zones and clustered ones: no zone would hold both channels."""
    sales = run["sales"]
    by_code = sales.where(F.isnull("zone_id")).join(run["postal_codes"], "postal_code", how="left_semi")
    if (
        sales.where(
            F.isnotnull("zone_id") & F.col("channel").isin("store", *run.settings.rules.zoned_channels)
        ).take(1)
        and not run["stores"].where(F.isnotnull("zone_id")).take(1)
        and (unplaced.take(1) or by_code.take(1))
    ):
        raise InputError(
            'sales: some lines have your own "zone_id", but the rest would go to zones made by clustering. '
            'Give stores a "zone_id" column too.'
        )


def check_places(run: Run[OmnichannelSettings], column: str, known: set[str]) -> None:
    """A row for a misspelt channel or zone would quietly apply to nothing."""
    spellings = {name.strip().casefold(): name for name in known}
    for table in ("costs", "current_prices", "competitor_prices", "promotions"):
        if not run.has(table, column):
            continue
        unknown = sorted({row[0] for row in run[table].select(column).dropna().distinct().collect()} - known)
        for name in unknown:
            if meant := spellings.get(name.strip().casefold()):
                raise InputError(
                    f'{table}: column "{column}" has "{name}", where sales has "{meant}". Rename it.'
                )
        if unknown:
            what = table.replace("_", " ").capitalize()
            run.warn(f"{what} are not used where their {column} has no sales: {', '.join(unknown[:10])}.")


def require_named(run: Run[OmnichannelSettings], sales: DataFrame, column: str) -> set[str]:
    """The channels or zones that exist. A rule that names another would quietly apply to nothing."""
    known = {row[0] for row in sales.select(column).distinct().collect()}
    layers = [
        run.settings.rules.model_dump(exclude_defaults=True),
        *(o.rules for o in run.settings.overrides),
    ]
    for name in sorted(set(_values(layers, _NAMING[column])) - known):
        raise InputError(
            f'The rules name the {column} "{name}", which has no sales. {suggestion(name, known)}'
        )
    return known


def _values(settings: Any, keys: tuple[str, ...]) -> Iterator[str]:
    if isinstance(settings, dict):
        for key, value in settings.items():
            yield from (
                map(str, [value] if isinstance(value, str) else value or ())
                if key in keys
                else _values(value, keys)
            )
    elif isinstance(settings, list | tuple):
        for value in settings:
            yield from _values(value, keys)
