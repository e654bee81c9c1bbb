"""The assortment report: where to spend more, less and anew, by store and brand.

The grid follows the interface in section 4 of Farias, Jagabathula and Shah.
"""

from collections.abc import Callable
from functools import partial

import pandas as pd

from shelfwise_jobs.runtime.report import (
    Block,
    Chart,
    Figure,
    Grid,
    Listing,
    Note,
    Picker,
    Report,
    Section,
    bar_chart,
    count,
    percent,
)
from shelfwise_jobs.runtime.report.prices import in_currency

_AMOUNTS = ["current_spend", "spend", "current_revenue", "expected_revenue"]
_LINE_COLUMNS = ["store_id", "category", "brand", "product_id", "action", "current_units", "units"]
_LINE_COLUMNS += ["expected_demand", "expected_revenue", "reason"]
_BARS = 12
_NO_PURCHASE = "(buys nothing)"


def build(
    summary: dict[str, float],
    grid: pd.DataFrame,
    lines: pd.DataFrame,
    fits: pd.DataFrame,
    substitution: pd.DataFrame,
    currency: str | None = None,
) -> Report:
    """The report of one plan. `summary` covers all of it; the tables may hold only its largest parts."""
    lines = _largest_changes_first(lines)
    grid = grid.astype(dict.fromkeys(_AMOUNTS, float))
    models = Listing("Model by category", fits, "How each category's choice model was fitted.")
    return Report(
        _headline(summary, partial(in_currency, currency=currency)),
        [
            Section("Stores and brands", [*_coverage(summary, grid), _spend_grid(grid, lines)]),
            Section("Where the plan pays", _gains(grid)),
            Section("Product changes", _changes(lines)),
            Section("Substitution", _substitution(substitution)),
            Section("Demand models", [models]),
        ],
    )


def _headline(summary: dict[str, float], money: Callable[[float], str]) -> list[Figure]:
    planned, today = summary["expected_revenue"], summary["current_revenue"]
    gains = [Figure("Against today's range", percent(None), "No revenue today to compare with")]
    if today > 0:
        note = f"Which would earn {money(today)}"
        if summary.get("gain_low", 0) < summary.get("gain_high", 0):
            low, high = (percent(summary[end] / today, signed=True) for end in ("gain_low", "gain_high"))
            note += f"; 80% interval {low} to {high}"
        gains = [Figure(gains[0].label, percent(planned / today - 1, signed=True), note)]
    spend = f"On {count(summary['units'])} units"
    if today > 0 and "baseline_spend" in summary:
        equal = percent(summary["gain_at_equal_spend"] / today, signed=True)
        gains.append(Figure("At equal spend", equal, "With the dearer of the two cut to the other's spend"))
        spend += f"; today's range would take {money(summary['baseline_spend'])}"
    return [
        Figure("Expected revenue", money(planned), "Forecast for the season"),
        *gains,
        Figure("Spend", money(summary["spend"]), spend),
        Figure("Stores", count(summary["stores"])),
        Figure("Introduced", count(summary["introduced"]), "Store and product pairs"),
        Figure("Dropped", count(summary["dropped"]), "Store and product pairs"),
    ]


def _largest_changes_first(lines: pd.DataFrame) -> pd.DataFrame:
    change = (lines["units"].astype(float) - lines["current_units"].astype(float).fillna(0)).abs()
    order = ["change", "store_id", "product_id"]
    names = [
        name for name in ("product_name", "location_name") if name in lines and lines[name].notna().any()
    ]
    return lines.assign(change=-change).sort_values(order)[[*_LINE_COLUMNS[:4], *names, *_LINE_COLUMNS[4:]]]


def _coverage(summary: dict[str, float], grid: pd.DataFrame) -> list[Block]:
    """Says so where the grid, and so the charts made from it, leave out part of the plan."""
    stores = grid["store_id"].nunique()
    share = grid["spend"].sum() / summary["spend"] if summary["spend"] > 0 else 1.0
    if grid.empty or (stores >= summary["stores"] and share > 0.999):
        return []
    return [
        Note(
            f"The grid and the charts cover {count(stores)} of {count(summary['stores'])} stores and "
            f"{percent(share)} of the planned spend. The allocation table holds the whole plan."
        )
    ]


def store_grid(allocation: pd.DataFrame) -> Grid:
    """The grid of some rows of the allocation table."""
    lines = allocation.fillna({"brand": "(none)"})
    cells = lines.groupby(["store_id", "category", "brand"], as_index=False)[_AMOUNTS].sum()
    return _spend_grid(cells, _largest_changes_first(lines))


def _spend_grid(grid: pd.DataFrame, lines: pd.DataFrame) -> Grid:
    note = "A large plan lists only its largest changes, so these products may not add up to the cell."
    return Grid(
        "Planned spend against today's",
        grid,
        Listing("Products", lines, note, limit=len(lines)),
        row="store_id",
        column="brand",
        group="category",
        current="current_spend",
        planned="spend",
        note="Click a cell to see its products, or move with the arrow keys and press Enter.",
    )


def _gains(grid: pd.DataFrame) -> list[Block]:
    categories, brands, stores = (_totals(grid, key) for key in ("category", "brand", "store_id"))
    brands["spend_change"] = brands["spend"] - brands["current_spend"]
    return [
        _largest_moves("Expected revenue gain by category", categories, "category", "revenue_change"),
        _largest_moves("Change in spend from last season, by brand", brands, "brand", "spend_change"),
        Listing(
            "Stores",
            stores.rename(columns={"current_spend": "last_season_spend"}),
            "Largest expected gain first. Current revenue is of today's range at its best quantities.",
            formats={"revenue_change": "money"},
        ),
    ]


def _totals(grid: pd.DataFrame, key: str) -> pd.DataFrame:
    totals = grid.groupby(grid[key].astype(object).fillna("(none)").astype(str))[_AMOUNTS].sum().reset_index()
    totals["revenue_change"] = totals["expected_revenue"] - totals["current_revenue"]
    return totals.sort_values("revenue_change", ascending=False, kind="stable")


def _largest_moves(title: str, totals: pd.DataFrame, key: str, change: str) -> Chart:
    largest = totals.loc[totals[change].abs().nlargest(_BARS).index].sort_values(change, ascending=False)
    note = f"The {_BARS} largest moves of {count(len(totals))}." if len(totals) > _BARS else ""
    return Chart(title, bar_chart(largest, key, change, horizontal=True, y_format=",.0f"), note)


def _changes(lines: pd.DataFrame) -> list[Block]:
    changes = lines[~lines["action"].isin(["keep", "hold"])]
    note = "Largest change in units first. Open a cell of the grid for one store and brand."
    blocks: list[Block] = [Listing("Changes", changes, note, limit=2000)]
    # Apart, because a hold changes nothing and would fall off the end of the list of changes.
    holds = lines.loc[lines["action"] == "hold", ["store_id", "category", "product_id", "units", "reason"]]
    if len(holds):
        blocks.append(Listing("Held", holds, "The plan makes no recommendation for these.", limit=1000))
    return blocks


def _substitution(substitution: pd.DataFrame) -> list[Block]:
    if substitution.empty:
        return [Note("No demand moves from a dropped product in this plan.")]
    categories = substitution.groupby("category", dropna=False, observed=True)
    return [Picker("Category", {str(category): _flows(flows) for category, flows in categories})]


def _flows(flows: pd.DataFrame) -> list[Block]:
    """Where one category's displaced demand goes."""
    lost = flows["substitute_id"].isna()
    units = flows["units"].sum()
    lost_share = flows.loc[lost, "units"].sum() / units if units > 0 else float("nan")
    rows = flows.assign(substitute_id=flows["substitute_id"].astype(object).mask(lost, _NO_PURCHASE))
    rows = rows.sort_values(["units", "product_id", "substitute_id"], ascending=[False, True, True])
    return [
        Figure("Demand displaced", count(units), "Units of dropped products"),
        Figure("Moves to another product", percent(1 - lost_share)),
        Figure("Lost", percent(lost_share), "The customer buys nothing"),
        Listing(
            "Where a dropped product's demand goes",
            rows[["product_id", "substitute_id", "share", "units"]],
            limit=500,
        ),
    ]
