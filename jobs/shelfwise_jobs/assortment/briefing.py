"""What a merchant is told of a store's allocation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from shelfwise_jobs.assortment.settings import AssortmentSettings
from shelfwise_jobs.assortment.store import supply_left
from shelfwise_jobs.runtime.partitions.partition import Partition
from shelfwise_jobs.runtime.review_spec import Briefing, Tables, with_forecasts

_OFFERED = 20  # quantities to pick from


def _facts(settings: AssortmentSettings, store: Partition, lines: pd.DataFrame) -> pd.DataFrame:
    known = lines[["product_id"]].merge(store["lines"], on="product_id", how="left")
    return known[["price", "unit_cost"]].assign(recent_units=known["weekly_units"])


def _choices(settings: AssortmentSettings, store: Partition, lines: pd.DataFrame) -> list[Sequence[float]]:
    """Whole packs, from the least display to the supply that the other stores leave."""
    known = store["lines"].set_index("product_id").reindex(lines["product_id"], columns=["case_pack"])
    room = lines["product_id"].map(supply_left(store).set_index("product_id")["units"]).fillna(np.inf)
    least = {
        name: settings.overridden(settings.rules, store.key | {"category": name}).min_display
        for name in lines["category"].unique()
    }
    choices: list[Sequence[float]] = []
    for line, pack, most in zip(lines.itertuples(), known["case_pack"].fillna(1), room, strict=True):
        low = np.ceil(max(least[line.category], 1) / pack)
        high = min(most, 2 * max(line.units, line.current_units, 5 * pack, low * pack)) // pack
        packs = np.linspace(low, high, _OFFERED).round() if high >= low else np.zeros(0)
        choices.append(sorted({0, int(line.units), *(int(count * pack) for count in packs)}))
    return choices


def _past(settings: AssortmentSettings, store: Partition, tables: Tables) -> pd.DataFrame:
    if "past_sales" not in store.tables:  # formats 1 to 5 saved none
        return pd.DataFrame()
    sales = store["past_sales"]
    weeks = sales[["units"]].assign(
        day=pd.Timestamp(store.as_of) + pd.to_timedelta(7 * sales["week"], unit="D")
    )
    return with_forecasts(weeks, tables["earlier"], "expected_demand", settings.rules.season_weeks)


BRIEFING = Briefing(
    category="category",
    period="over {season_weeks} weeks",
    today="Today's range, at its best quantities",
    facts=_facts,
    choices=_choices,
    past=_past,
    title="location_name",
)
