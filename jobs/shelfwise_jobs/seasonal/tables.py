"""The seasonal job's table contracts."""

from dataclasses import replace

from shelfwise.seasonal.learning.model import TABLES
from shelfwise_jobs.runtime.exploring import TESTED
from shelfwise_jobs.runtime.gains import Promise
from shelfwise_jobs.runtime.prior_prices import PRIOR_COLUMNS
from shelfwise_jobs.runtime.tables.contracts import (
    BRAND,
    PRICE_TEST,
    PRODUCT_DETAILS,
    Column,
    Reference,
    RowRule,
    Table,
    working_table,
)
from shelfwise_jobs.runtime.tables.treatments import negative_stock, returns, zero_prices
from shelfwise_jobs.runtime.targets.tables import targets_input
from shelfwise_jobs.seasonal import plausibility

_ITEM = Column("item_id", "text", "The item, in one season.")
_LOCATION = Column("location_id", "text", "The store, or any place with its own stock.")
_CATEGORY = Column("category", "text", "Items that share a prior.")
_PERIOD = Column("period_starts_on", "date", "The period's first day.")
_PAIR = ("item_id", "location_id")
_KNOWN_PAIR = (Reference("items", _PAIR),)

ITEMS = Table(
    "items",
    "Items whose season has ended teach the prior; those in season are priced.",
    (
        *(_ITEM, _LOCATION, _CATEGORY),
        Column("starts_on", "date", "The season's first day."),
        Column("ends_on", "date", "Its last day."),
        Column("list_price", "money", "The full price.", above=0),
        Column(
            "on_hand", "number", "Now. Negative counts as none; an ended season needs no value.", blanks=True
        ),
        Column("salvage_value", "money", "What a leftover unit fetches. By default nothing.", optional=True),
        Column("min_price", "money", "The lowest price allowed.", optional=True, at_least=0),
        Column(
            "current_price",
            "money",
            "By default the latest in history, else the list price.",
            optional=True,
            above=0,
        ),
        *PRODUCT_DETAILS,
        BRAND,
        Column(
            "unit_cost",
            "money",
            "Before tax. It gives margins, and may be a floor.",
            optional=True,
            at_least=0,
        ),
        Column(
            "holding_cost",
            "money",
            "Of one unit that is left at the end of a period.",
            optional=True,
            at_least=0,
        ),
        Column(
            "locked_price",
            "money",
            "The coming period's price, whatever the rules say.",
            optional=True,
            above=0,
        ),
        Column(
            "prior_demand",
            "number",
            "A planner's guess at the demand there at list price, in an average period.",
            optional=True,
            above=0,
        ),
        Column(
            "prior_uncertainty",
            "number",
            "Nine in ten such guesses are within this factor. By default, as the category's items differ.",
            optional=True,
            at_least=1.05,
            at_most=100,
        ),
        Column(
            "prior_elasticity",
            "number",
            "A planner's guess, as 2 where a cut of 1% adds 2%.",
            optional=True,
            above=0,
            at_most=15,
        ),
    ),
    key=_PAIR,
    treatments=(negative_stock(),),
    rules=(
        RowRule("ends_on >= starts_on", "ends_on", "that are before starts_on"),
        RowRule(
            "datediff(ends_on, starts_on) <= 1096",
            "ends_on",
            "that are over the limit of 1,096 days after starts_on",
        ),
    ),
    plausibility=plausibility.ITEMS,
)
HISTORY = Table(
    "history",
    "A row for each period, sold or not. A period that runs past the as-of date gives only its price.",
    (
        *(_ITEM, _LOCATION, _PERIOD),
        Column(
            "price", "money", "As charged. A period with zero or none is left out.", blanks=True, at_least=0
        ),
        Column("units", "number", "Sold, net of returns. Negative counts as none."),
        Column("on_hand", "number", "Opening stock. Negative counts as none."),
        PRICE_TEST,
    ),
    key=(*_PAIR, "period_starts_on"),
    may_be_empty=True,
    references=_KNOWN_PAIR,
    observed_on="period_starts_on",
    treatments=(returns("the period counts as selling nothing"), negative_stock(), zero_prices("left out")),
    plausibility=plausibility.HISTORY,
)
DAILY_SALES = Table(
    "daily_sales",
    "Sales by day, in place of history. A day with no row sold nothing. The job builds the periods.",
    (
        *(_ITEM, _LOCATION),
        Column("date", "date", "The day. It may have several rows."),
        Column("price", "money", "Of one unit. Zero or empty counts as unknown.", blanks=True, at_least=0),
        Column("units", "number", "Negative for a return."),
        Column(
            "on_hand",
            "number",
            "Opening stock. By default it is worked back from on_hand in items.",
            optional=True,
        ),
        PRICE_TEST,
    ),
    optional=True,
    instead_of="history",
    may_be_empty=True,
    references=_KNOWN_PAIR,
    observed_on="date",
    treatments=(returns(), negative_stock(), zero_prices("the price counts as unknown")),
    plausibility=plausibility.DAILY_SALES,
)
TRAFFIC = Table(
    "traffic",
    "Visits, past and forecast. Without it, a seasonal profile is estimated.",
    (_LOCATION, _PERIOD, Column("visits", "number", "In the period.", at_least=0)),
    key=("location_id", "period_starts_on"),
    optional=True,
    plausibility=plausibility.TRAFFIC,
)
KEYS = ("category", "item_id")
INPUTS = (ITEMS, HISTORY, DAILY_SALES, TRAFFIC, targets_input(KEYS))

_MODEL_DOCS = {
    "fit_summary": "Each category's prior: how items differ, the shape, the drift and the dispersion.",
    "profile": "Demand over the season's length.",
    "locations": "The size of each location.",
    "peaks": "The days of the year on which demand stands out, with the log of their factor.",
    "fit_errors": "The covariance of the errors in log elasticity, log shape, drift and the profile.",
}
MODELS = tuple(
    replace(
        working_table(name, {"category": str} | TABLES[name], _MODEL_DOCS[name]),
        optional=name in ("fit_errors", "peaks"),
    )
    for name in TABLES
)


def _expected(name: str, doc: str, money: bool = False) -> Column:
    return Column(name, "money" if money else "number", doc, blanks=True)


_BELIEF = (
    _expected("belief", "Demand at list price in an average period: the median."),
    _expected("belief_low", "The foot of its 90% interval."),
    _expected("belief_high", "The top of it."),
)
BELIEFS = Table(
    "beliefs",
    "What was believed at the start of each period, and is now.",
    (
        *(_CATEGORY, _ITEM, _LOCATION, _PERIOD),
        _expected("price", "As charged.", money=True),
        _expected("units", "As sold."),
        _expected("forecast", "The units expected beforehand."),
        *_BELIEF,
    ),
)
PATHS = Table(
    "paths",
    "The rest of the season as expected. Later prices will follow what is learnt.",
    (
        *(_CATEGORY, _ITEM, _LOCATION, _PERIOD),
        _expected("expected_price", "While there is stock.", money=True),
        _expected("expected_units", "In the period."),
        _expected("expected_stock", "At its start."),
    ),
)
PROMISE = Promise(
    (_CATEGORY, _ITEM, _LOCATION),
    "The gain of each item in each location that has stock and a forecast.",
    "revenue and salvage over the rest of the season",
    "an ordinary markdown rule",
    "the price response",
    (Column("baseline_income", "money", "Revenue and salvage under the baseline."),),
    part=_CATEGORY,
)
PRICES = Table(
    "prices",
    "The coming period's price for each item in season in each location.",
    (
        *(_ITEM, _LOCATION),
        Column("current_price", "money", "Today's.", above=0),
        Column("price", "money", "From the as-of date.", above=0),
        _expected("expected_units", "Over the rest of the season; empty with no model."),
        _expected("expected_revenue", "From those units.", money=True),
        _CATEGORY,
        Column("list_price", "money", "As in items."),
        Column("on_hand", "integer", "Now."),
        _expected(
            "expected_income", "Revenue and salvage, less any costs of holding and relabelling.", money=True
        ),
        _expected("current_units", "If today's price stood to the end."),
        _expected("current_income", "If today's price stood to the end.", money=True),
        Column(
            "sell_out_probability",
            "number",
            "By the season's end.",
            blanks=True,
            at_least=-1e-6,
            at_most=1 + 1e-6,
        ),
        _expected(
            "waiting_cost", "The income lost by keeping today's price for one more period.", money=True
        ),
        *_BELIEF,
        TESTED,
        *PRIOR_COLUMNS,
        _expected("unit_cost", "As in items.", money=True),
        _expected("expected_margin", "Revenue less the cost of the units sold.", money=True),
        Column("reason", "text", "The change and its outlook."),
    ),
    key=_PAIR,
    references=_KNOWN_PAIR,
)
