"""The jobs' rules in a merchant's words."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

from shelfwise.broken_rule import BrokenRule
from shelfwise_jobs.runtime.report.formats import heading


@dataclass(frozen=True)
class Words:
    label: str
    unit: Literal["", "percent", "money"] = ""


# The settings of every job, the fields within them, and the rules that have no setting.
RULES = {
    "objective": Words("What to earn most of"),
    "step": Words("Prices move in steps of", "money"),
    "endings": Words("Allowed price endings", "money"),
    "min_discount": Words("Least discount off the recommended retail price", "percent"),
    "max_increase": Words("Largest rise, as an amount", "money"),
    "max_increase_share": Words("Largest rise, as a share, where that is more", "percent"),
    "low_price": Words("A low price is one below", "money"),
    "low_price_max_increase": Words("Largest rise of a low price", "money"),
    "below_competitor": Words("A raised price stays below the competitor's"),
    "max_decrease_share": Words("Largest cut", "percent"),
    "locked_styles": Words("Styles that keep their price"),
    "max_price_points": Words("Most different prices in a week"),
    "min_stock_per_price": Words("Fewest units at each price"),
    "min_stock_waived_weeks": Words("Last weeks in which any number of units may share a price"),
    "min_first_markdown": Words("Least markdown in the first week", "percent"),
    "max_leftover_share": Words("Most stock left at the end", "percent"),
    "no_change_weeks": Words("Weeks in which no price moves"),
    "locked_prices": Words("Prices locked to the end"),
    "locked_weeks": Words("Prices locked for single weeks"),
    "never_below_cost": Words("No price below cost"),
    "relabel_cost": Words("Cost of relabelling one unit", "money"),
    "lowest_share": Words("Lowest price, as a share of list", "percent"),
    "highest_share": Words("Highest price, as a share of list", "percent"),
    "never_rising": Words("A cut is final"),
    "ladder_shares": Words("Allowed prices, as shares of list", "percent"),
    "ladder_prices": Words("Allowed prices", "money"),
    "max_step": Words("Largest change at once", "percent"),
    "max_changes": Words("Most changes"),
    "min_periods_between_changes": Words("Periods for which a new price stays"),
    "one_price": Words("One price everywhere"),
    "sell_through_target": Words("Share of the season's units to sell", "percent"),
    "model": Words("Demand to plan for"),
    "leftover_cost": Words("Cost of an unsold unit, as a share of its cost", "percent"),
    "season_weeks": Words("Weeks in the season"),
    "min_range": Words("Fewest products in a category"),
    "max_range": Words("Most products in a category"),
    "min_display": Words("Fewest units of a product that is carried"),
    "must_carry": Words("Products always carried"),
    "never_carry": Words("Products never carried"),
    "caution": Words("Caution before changing the range (0 is none)"),
    "max_safety_stock": Words("Most safety stock, as a share of demand", "percent"),
    "change_cost": Words("Cost of introducing or dropping a product", "money"),
    "max_space": Words("Most shelf space for a category"),
    "store_budget": Words("The store's budget", "money"),
    "budgets": Words("Budgets by category or brand"),
    "budget": Words("Budget", "money"),
    "horizon_weeks": Words("Weeks for which the prices stand"),
    "beyond_range_seen": Words("How far a price may go beyond those charged before", "percent"),
    "min_volume": Words("Fewest units, against today's", "percent"),
    "max_mean_price": Words("Highest average price, against today's", "percent"),
    "volume_goals": Words("Unit goals for channels or zones"),
    "share_of_today": Words("Against today's units", "percent"),
    "gaps": Words("Price gaps between channels"),
    "other": Words("Compared with"),
    "ratio": Words("Pack ratio"),
    "match_prices": Words("The same price in every channel"),
    "match_threshold": Words("Most profit to give up for one price", "percent"),
    "competitor_bounds": Words("Limits as multiples of the competitor's price"),
    "min_margin": Words("Least margin", "percent"),
    "min_change": Words("Smallest change worth making", "percent"),
    "linear_rules": Words("Your other limits on prices and units"),
    "fixed_channels": Words("Channels that keep today's prices"),
    "zoned_channels": Words("Channels priced by zone"),
    "max_ladder": Words("Most prices to choose among"),
    "cut_below_cost": Words("Cuts below cost"),
    "offsetting_cuts": Words("Cuts that lose money, to make room for a rise"),
    "min_share_of_today": Words("Lowest price, against today's", "percent"),
    "max_share_of_today": Words("Highest price, against today's", "percent"),
    "price_limits": Words("Each product's own lowest and highest price apply"),
    "totals_by": Words("Units and average price are judged by"),
    "family_price": Words("A family has one price"),
    "pack_order": Words("A larger pack is no dearer a unit"),
    "tier_order": Words("A lower tier is no dearer"),
    "valid_price": Words("A price is above zero, in whole cents"),
    "whole_cents": Words("A price is in whole cents"),
    "msrp": Words("The recommended retail price is known, and above today's"),
    "unit_cost": Words("No cut below cost"),
    "ladder": Words("Only the allowed prices"),
    "floor": Words("No price below its lowest allowed"),
    "min_price": Words("The product's lowest price"),
    "max_price": Words("The product's highest price"),
    "never_rise": Words("A price never goes back up"),
    "order": Words("A dearer article never becomes the cheaper one"),
    "stay_merged": Words("Articles that share a price move together"),
    "no_stock": Words("No new price where nothing is in stock"),
    "locked_price": Words("A locked price stays"),
    "fixed_price": Words("A fixed price stays"),
    "hold": Words("A held price stays"),
    "range_seen": Words("Within the prices charged before"),
    "relatives": Words("In line with its family, packs and tiers"),
    "whole_units": Words("Whole units"),
    "case_pack": Words("Whole packs"),
    "quota": Words("The store's share of the supply"),
    "supply": Words("The supply that the other stores leave"),
    "chain_budget": Words("The chain's budget"),
    "targets": Words("A shared target"),
    "experiment": Words("The experiment"),
}
OPTIONS = {
    "expected": "The forecast",
    "stochastic": "The forecast and its swings",
    "if_cheap": "If it costs little",
}
_JARGON = {r"\bpartition(s?)\b": r"group\1", r"\bPartition(s?)\b": r"Group\1", r"\bbelief\b": "estimate"}


def label(rule: str) -> str:
    """A rule that the retailer named keeps its name."""
    name = re.sub(r"\[\d+\]$", "", rule)
    return RULES[name].label if name in RULES else heading(rule)


def _fault(broken: BrokenRule) -> str:
    detail = re.sub(r"\b1 articles in (week \d+), such as", r"in \1,", plain(broken.detail))
    detail = (
        detail.replace("_", " ") if broken.rule == "targets" else detail
    )  # one with no name goes by its kind
    return f"{label(broken.rule)}: {detail}."


def faults(broken: Sequence[BrokenRule], most: int = 3) -> list[str]:
    """The first few of each rule, since one wrong price can break a rule in every zone."""
    worded: list[str] = []
    for _, same in groupby(sorted(broken, key=lambda each: each.rule), lambda each: each.rule):
        own = list(same)
        worded += map(_fault, own[:most])
        worded[-1] += f" And {len(own) - most:,} more like it." if len(own) > most else ""
    return worded


def plain(text: str) -> str:
    """A reason or a message, with the names of settings and the system's own terms put into words."""

    def named(found: re.Match[str]) -> str:
        return f"“{RULES[found[1]].label}”" if found[1] in RULES else found[0]

    text = re.sub(r"(?<![\w.\"])(?:rules\.)?([a-z]+(?:_[a-z]+)+)(?:\[\d+\])?(?![\w\"])", named, text)
    for term, word in _JARGON.items():
        text = re.sub(term, word, text)
    return re.sub(r"\[([^\[\]]*)\]", r"\1", text)
