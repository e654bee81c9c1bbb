"""The clearance job's table contracts."""

from dataclasses import replace

from shelfwise.clearance.demand.model import TABLES
from shelfwise_jobs.clearance import plausibility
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

_COUNTRY = Column("country", "text", "The country, or any market with its own prices.")
_GROUP = Column("product_group", "text", "Articles that are priced together.")
_SEASON = Column("season", "text", "The selling season.")
_ARTICLE = Column("article_id", "text", "The article, in all its sizes.")
_STORE = Column("store_id", "text", "The store.")
_SIZE = Column("size", "text", "The size, or size and colour.")
_EVERYWHERE = replace(
    _STORE, doc="Without this column, rows are for the whole country.", optional=True, default="all"
)
_ALL_SIZES = replace(
    _SIZE,
    doc="The size, or size and colour. Without this column, rows are for all.",
    optional=True,
    default="all",
)
_POSITION = (_COUNTRY, _EVERYWHERE, _ARTICLE, _ALL_SIZES)
_WEEK = Column("week", "integer", "1 is the clearance's first.", at_least=1)
_PRICE = Column("price", "money", "The price.", above=0)
_REGULAR = Column("regular_price", "money", "Before any markdown.", above=0)
_KNOWN_ARTICLE = (Reference("articles", ("country", "article_id")),)

CALENDAR = Table(
    "calendar",
    "Each season's clearance. Those under way are planned or, where none is, a country's next.",
    (
        _COUNTRY,
        _SEASON,
        Column("starts_on", "date", "The first day of the clearance, and of each of its weeks."),
        Column("ends_on", "date", "Its last day."),
        Column("salvage_price", "money", "What a leftover unit fetches; negative if it costs to be rid of."),
    ),
    key=("country", "season"),
    rules=(
        RowRule("ends_on >= starts_on", "ends_on", "that are before starts_on"),
        RowRule(
            "datediff(ends_on, starts_on) <= 366",
            "ends_on",
            "that are over the limit of 366 days after starts_on",
        ),
    ),
    plausibility=plausibility.CALENDAR,
)
ARTICLES = Table(
    "articles",
    "This season's articles, and past seasons' to learn from.",
    (
        *(_COUNTRY, _ARTICLE, _GROUP, _SEASON, _REGULAR),
        Column("purchase_units", "number", "Bought for the whole season.", at_least=0),
        Column("introduced_on", "date", "Its first day in stores."),
        *PRODUCT_DETAILS,
        BRAND,
        Column(
            "unit_cost",
            "money",
            "Before tax. It gives margins, and may be a floor.",
            optional=True,
            at_least=0,
        ),
        Column("min_price", "money", "No cut goes below it.", optional=True, at_least=0),
        Column(
            "return_rate",
            "number",
            "The share of units that come back. By default, `returns.rate`.",
            optional=True,
            at_least=0,
            at_most=0.8,
        ),
    ),
    key=("country", "article_id"),
    references=(Reference("calendar", ("country", "season")),),
    plausibility=plausibility.ARTICLES,
)
DAILY = Table(
    "daily",
    "Each size in each store each day or week, sold or not. A day with no row counts as not on display.",
    (
        *_POSITION,
        Column("date", "date", "The day, or the first day of the week."),
        Column("units", "number", "Sold, net of returns."),
        Column("on_hand", "number", "Opening stock. Negative counts as none."),
        Column("price", "money", "As charged. Zero or empty counts as unknown.", blanks=True, at_least=0),
        PRICE_TEST,
    ),
    key=("country", "store_id", "article_id", "size", "date"),
    references=_KNOWN_ARTICLE,
    observed_on="date",
    treatments=(returns(), negative_stock(), zero_prices("the price counts as unknown")),
    plausibility=plausibility.DAILY,
)
SALES_LINES = Table(
    "sales_lines",
    "What was sold, in any number of lines a day. With stock_snapshots, it stands in for daily.",
    (
        *_POSITION,
        Column("date", "date", "The day."),
        Column("units", "number", "Negative for a return."),
        Column("price", "money", "Of one unit. Zero or empty counts as unknown.", blanks=True, at_least=0),
        PRICE_TEST,
    ),
    optional=True,
    instead_of="daily",
    references=_KNOWN_ARTICLE,
    observed_on="date",
    treatments=(returns(), zero_prices("the price counts as unknown")),
    plausibility=plausibility.SALES_LINES,
)
STOCK_SNAPSHOTS = Table(
    "stock_snapshots",
    "Stock on any dates up to the as-of date. A size that a store's snapshot leaves out has none.",
    (
        *_POSITION,
        Column("date", "date", "The day."),
        Column("on_hand", "number", "At its start. Negative counts as none."),
        Column(
            "price",
            "money",
            "On the ticket, which shows a cut before anything sells.",
            optional=True,
            above=0,
        ),
    ),
    key=("country", "store_id", "article_id", "size", "date"),
    optional=True,
    instead_of="daily",
    references=_KNOWN_ARTICLE,
    treatments=(negative_stock(),),
    plausibility=plausibility.STOCK_SNAPSHOTS,
)
RECEIPTS = Table(
    "receipts",
    "Stock that is in no store yet, and is to be cleared too.",
    (
        *(_COUNTRY, _ARTICLE),
        Column("units", "number", "In a warehouse, or to come.", at_least=0),
        Column(
            "arrives_on",
            "date",
            "When it can be sold. Empty for now. An earlier date is taken to be in stock already.",
            optional=True,
        ),
        replace(_SIZE, doc="Empty for any.", optional=True),
    ),
    optional=True,
    references=_KNOWN_ARTICLE,
    plausibility=plausibility.RECEIPTS,
)
LADDER = Table(
    "ladder",
    "The prices that a markdown may use.",
    (
        _COUNTRY,
        _PRICE,
        Column("product_group", "text", "A group with rows of its own uses only those.", optional=True),
    ),
    references=(Reference("calendar", ("country",)),),
    plausibility=plausibility.LADDER,
)
KEY_SIZES = Table(
    "key_sizes",
    "Sizes without which a store takes an article off display.",
    (_GROUP, _SIZE),
    optional=True,
    plausibility=plausibility.KEY_SIZES,
)
STOCK = Table(
    "stock",
    "All stock at the as-of date. Without it, that is the last opening stock less that day's sales.",
    (*_POSITION, Column("on_hand", "number", "Negative counts as none.")),
    key=("country", "store_id", "article_id", "size"),
    treatments=(negative_stock(),),
    optional=True,
    references=_KNOWN_ARTICLE,
    plausibility=plausibility.STOCK,
)
PLANS = Table(
    "plans",
    "Managers' own plans, to value beside the optimum. A price stands until the plan changes it, and an article "
    "that it does not name follows the optimum.",
    (
        _COUNTRY,
        _ARTICLE,
        _WEEK,
        _PRICE,
        Column("plan", "text", "A name, if there are several.", optional=True),
    ),
    key=("country", "article_id", "week", "plan"),
    optional=True,
    references=_KNOWN_ARTICLE,
    plausibility=plausibility.PLANS,
)
KEYS = ("country", "product_group", "season")
INPUTS = (
    CALENDAR,
    ARTICLES,
    DAILY,
    SALES_LINES,
    STOCK_SNAPSHOTS,
    LADDER,
    KEY_SIZES,
    STOCK,
    RECEIPTS,
    PLANS,
    targets_input(KEYS),
)

_MODEL_DOCS = {
    "fit_summary": "Each group's elasticity, how sure it is, and how much of it was pooled.",
    "coefficients": "The terms of the demand model.",
    "week_factors": "The country's seasonality.",
    "fitted": "This season's week-ahead forecasts beside what sold.",
}
_FITTED_BY = {"country": str, "product_group": str}
MODELS = tuple(working_table(name, _FITTED_BY | TABLES[name], _MODEL_DOCS[name]) for name in TABLES)


def _forecast(name: str, doc: str, money: bool = False) -> Column:
    return Column(name, "money" if money else "number", doc, blanks=True, at_least=None if money else -1e-6)


_PARTITION = (_COUNTRY, _GROUP, _SEASON)
_STOCK = _forecast("stock", "Expected at the start of the week.")
_EXPECTED = (
    _forecast("expected_units", "In the week; empty for a group that is held."),
    _forecast("expected_revenue", "From those units.", money=True),
)
CATEGORIES = Table(
    "categories",
    "The plan as store signs: the articles between two regular prices, at one price.",
    (
        *(*_PARTITION, _WEEK, _PRICE),
        Column("lowest_regular_price", "money", "Of the articles at this price."),
        Column("highest_regular_price", "money", "Of the articles at this price."),
        Column("articles", "integer", "How many."),
        *(_STOCK, *_EXPECTED),
        _forecast("lowest_prior_price", "Of those articles. Empty if any of theirs is unknown.", money=True),
        _forecast("highest_prior_price", "Of those articles.", money=True),
        _forecast("least_off", "The smallest of their share_off. Empty if one has none."),
        _forecast("most_off", "The largest."),
    ),
    key=("country", "product_group", "season", "week", "price"),
)
WEEKS = Table(
    "weeks",
    "The paper's measures of a clearance, as expected of the plan.",
    (
        *(*_PARTITION, _WEEK),
        Column(
            "realised_income",
            "number",
            "Income so far over the opening stock at regular prices.",
            blanks=True,
        ),
        _forecast("fraction_sold", "Of the opening stock, by the week's end."),
        _forecast("average_price", "Over the week's opening stock.", money=True),
        Column("price_points", "integer", "Different prices on show."),
    ),
    key=("country", "product_group", "season", "week"),
)
WHAT_IF = Table(
    "what_if",
    "Each of `plans` beside the optimum, with salvage.",
    (
        *_PARTITION,
        Column("plan", "text", "Its name."),
        Column("expected_income", "money", "Of this plan."),
        Column("optimum_income", "money", "Of the recommended one."),
        Column("leftover_units", "number", "Expected of this plan."),
        Column("broken_rules", "text", "The rules that it breaks.", blanks=True),
    ),
)
PROMISE = Promise(
    _PARTITION,
    "The gain of each group that has a forecast, if its plan is kept to the end.",
    "income with salvage",
    "the ordinary markdown rule",
    "the price response",
    part=_COUNTRY,
)
PRICES = Table(
    "prices",
    "Each article in stock, in every remaining week. Act on the first, and plan again next week.",
    (
        *(_COUNTRY, _GROUP, _ARTICLE, _WEEK, _REGULAR, _PRICE, *_EXPECTED, _SEASON),
        Column("week_starts_on", "date", "The week's first day."),
        Column("current_price", "money", "As last charged.", above=0),
        _STOCK,
        _forecast("current_units", "Expected if today's price stood to the end."),
        _forecast(
            "expected_income",
            "Revenue less any relabelling, and in the last week the salvage too.",
            money=True,
        ),
        _forecast("current_income", "The same if today's price stood.", money=True),
        Column("reason", "text", "The change and its outlook."),
        _forecast(
            "waiting_cost",
            "In the first week, the income lost by the end if today's prices stand one more week.",
            money=True,
        ),
        TESTED,
        *PRIOR_COLUMNS,
        _forecast("unit_cost", "As in articles.", money=True),
        _forecast("expected_margin", "Revenue less the cost of the units sold.", money=True),
    ),
    key=("country", "article_id", "week"),
    references=_KNOWN_ARTICLE,
    rules=(RowRule("price <= current_price + 0.001", "price", "that are above today's"),),
)
