"""The omnichannel job's table contracts."""

from shelfwise.omnichannel.demand.model import TABLES
from shelfwise_jobs.omnichannel import plausibility
from shelfwise_jobs.runtime.tables.contracts import PRODUCT_DETAILS, Column, RowRule, Table, working_table
from shelfwise_jobs.runtime.tables.treatments import returns, zero_prices

_PRODUCT = Column("product_id", "text", "The product.")
_CHANNEL = Column("channel", "text", "`store` is priced by zone; any other has one price for all zones.")
_ZONE = Column("zone_id", "text", "The price zone.")
_STORE = Column("store_id", "text", "The store.")


def _coordinates(blanks: bool) -> tuple[Column, Column]:
    return (
        Column("latitude", "number", "In degrees.", blanks=blanks, at_least=-90, at_most=90),
        Column("longitude", "number", "In degrees.", blanks=blanks, at_least=-180, at_most=180),
    )


SALES = Table(
    "sales",
    "Lines, days or weeks of sales. An order with no known place near a store goes to the zone `online-only`.",
    (
        *(_PRODUCT, _CHANNEL),
        Column("date", "date", "The day, or the first of the week."),
        Column("units", "number", "Negative for a return."),
        Column("price", "money", "As charged. A line at zero is left out.", at_least=0),
        Column("zone_id", "text", "Your own zone. It wins over the next two.", optional=True),
        Column("store_id", "text", "The store.", optional=True),
        Column("postal_code", "text", "Where an order went.", optional=True),
        Column("promo_*", "number", "Any promotion's flag or depth; empty is none."),
        Column("competitor_*", "money", "Any competitor's price; zero or empty is unknown.", at_least=0),
    ),
    rules=(
        RowRule(
            "channel <> 'store' OR coalesce(zone_id, store_id, postal_code) IS NOT NULL",
            "channel",
            "that are of a store, but have no zone_id or store_id",
        ),
    ),
    observed_on="date",
    treatments=(returns(), zero_prices("left out")),
    plausibility=plausibility.SALES,
)
COSTS = Table(
    "costs",
    "The most specific row applies, the channel before the zone. A product with none is held.",
    (
        _PRODUCT,
        Column("unit_cost", "money", "Of one unit sold.", at_least=0),
        Column("channel", "text", "Where given, the cost in this channel.", optional=True),
        Column("zone_id", "text", "Where given, the cost in this zone.", optional=True),
    ),
    key=("product_id", "channel", "zone_id"),
    plausibility=plausibility.COSTS,
)
STORES = Table(
    "stores",
    "Where the stores are. Without it, each store is a zone.",
    (
        _STORE,
        *_coordinates(blanks=False),
        Column("zone_id", "text", "Your own zone. By default, k-means.", optional=True),
    ),
    key=("store_id",),
    optional=True,
    plausibility=plausibility.STORES,
)
POSTAL_CODES = Table(
    "postal_codes",
    "Where orders go.",
    (Column("postal_code", "text", "As in sales."), *_coordinates(blanks=True)),
    key=("postal_code",),
    optional=True,
)
HOLIDAYS = Table(
    "holidays",
    "Past and coming holidays.",
    (Column("date", "date", "The day."), Column("holiday", "text", "The same name each year.")),
    optional=True,
    plausibility=plausibility.HOLIDAYS,
)
PRODUCTS = Table(
    "products",
    "Names and tax rates.",
    (_PRODUCT, *PRODUCT_DETAILS),
    key=("product_id",),
    optional=True,
    plausibility=plausibility.PRODUCTS,
)

INPUTS = (STORES, POSTAL_CODES, SALES, COSTS, HOLIDAYS, PRODUCTS)

_MODEL_DOCS = {
    "fit_summary": "Each product's fit, its convergence, and whether the screen found cross-channel effects.",
    "coefficients": "Market size, attraction and price sensitivity, by zone and channel.",
    "effects": "Promotions, competitors, seasonality and holidays.",
    "elasticities": "Own, cross-channel and competitor elasticities at mean prices.",
}
_COLUMNS = TABLES | {"fit_summary": TABLES["fit_summary"] | {"fitted_on": "datetime64[D]"}}
MODELS = tuple(
    working_table(name, {"product_id": str} | _COLUMNS[name], _MODEL_DOCS[name]) for name in TABLES
)
ZONES = Table(
    "zones",
    "Each store's zone. Later runs keep these, so that no store changes zone unasked.",
    (
        _STORE,
        *_coordinates(blanks=False),
        _ZONE,
        Column("own", "boolean", "Whether the zones are the retailer's."),
    ),
    key=("store_id",),
)
POSTAL_ZONES = working_table("postal_zones", {"postal_code": str, "zone_id": str})

RULE_COSTS = Table(
    "rule_costs",
    "What each rule costs.",
    (
        _PRODUCT,
        Column("rule", "text", "The rule."),
        Column("profit_given_up", "money", "By having it.", blanks=True),
    ),
)
PRICES = Table(
    "prices",
    "A regular price for each product, zone and channel. A product's prices hold only together.",
    (
        *(_PRODUCT, _ZONE, _CHANNEL),
        Column("current_price", "money", "The latest regular price.", above=0),
        Column("price", "money", "For the horizon.", above=0),
        Column("expected_units", "number", "Over the horizon; empty with no model.", blanks=True, at_least=0),
        Column("expected_profit", "money", "From those units.", blanks=True),
        Column("expected_revenue", "money", "From those units.", blanks=True),
        Column("unit_cost", "money", "As in costs.", blanks=True),
        Column("current_units", "number", "At today's prices.", blanks=True, at_least=0),
        Column("current_profit", "money", "At today's prices.", blanks=True),
        Column("reason", "text", "Why, and what bounds the price."),
    ),
    key=("product_id", "zone_id", "channel"),
)
