"""The omnichannel job's table contracts."""

from dataclasses import replace

from shelfwise.omnichannel.demand.model import TABLES
from shelfwise_jobs.omnichannel import plausibility
from shelfwise_jobs.runtime.exploring import TESTED
from shelfwise_jobs.runtime.gains import Promise
from shelfwise_jobs.runtime.tables.contracts import (
    PRICE_TEST,
    PRODUCT_DETAILS,
    Column,
    RowRule,
    Table,
    working_table,
)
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
        Column(
            "price",
            "money",
            "As charged; it may be empty if nothing sold. A line at zero is left out.",
            blanks=True,
            at_least=0,
        ),
        Column(
            "regular_price",
            "money",
            "On the ticket, before any promotion or discount. By default, inferred.",
            optional=True,
            at_least=0,
        ),
        Column(
            "in_stock",
            "number",
            "The share of the row's period in which it could be bought.",
            optional=True,
            at_least=0,
            at_most=1,
        ),
        Column(
            "unit_cost",
            "money",
            "The cost at that time. Its changes help to show the price response.",
            optional=True,
            at_least=0,
        ),
        PRICE_TEST,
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
            "that are of a store, but have no zone_id or store_id (for one zone, set "
            "inputs.sales.constants: {zone_id: all})",
        ),
        RowRule("price IS NOT NULL OR units = 0", "price", "that have units but no price"),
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
    "The products of a category share shoppers, and are fitted and priced together.",
    (
        _PRODUCT,
        Column("category", "text", "A product with none stands alone.", optional=True),
        *PRODUCT_DETAILS,
        Column("brand", "text", "Within a brand and tier, a larger pack is no dearer a unit.", optional=True),
        Column("family", "text", "Its products of one pack size have one price.", optional=True),
        Column("pack_size", "number", "In the same unit throughout the category.", optional=True, above=0),
        Column("tier", "text", "good, better or best; or a number that rises with quality.", optional=True),
        Column(
            "min_price", "money", "A floor, such as a minimum advertised price.", optional=True, at_least=0
        ),
        Column("max_price", "money", "A ceiling.", optional=True, above=0),
    ),
    rules=(
        RowRule(
            "coalesce(min_price <= max_price, true)", "min_price", "whose min_price is above their max_price"
        ),
        RowRule(
            "tier IS NULL OR lower(tier) IN ('good', 'better', 'best') OR tier RLIKE '^[0-9]+([.][0-9]+)?$'",
            "tier",
            "whose tier is not good, better, best or a number",
        ),
    ),
    key=("product_id",),
    optional=True,
    plausibility=plausibility.PRODUCTS,
)
_WHERE = (
    Column("channel", "text", "Where given, only in this channel.", optional=True),
    Column("zone_id", "text", "Where given, only in this zone.", optional=True),
)
CURRENT_PRICES = Table(
    "current_prices",
    "Today's ticket prices. They win over what the sales suggest.",
    (_PRODUCT, _CHANNEL, Column("price", "money", "Before any promotion.", above=0), _WHERE[1]),
    key=("product_id", "channel", "zone_id"),
    optional=True,
    plausibility=plausibility.CURRENT_PRICES,
)
COMPETITOR_PRICES = Table(
    "competitor_prices",
    "Competitors' prices, up to and including the as-of date. One expires after `competitor_max_age_days`.",
    (
        _PRODUCT,
        Column("competitor", "text", "The same name each time."),
        Column("date", "date", "When the price was seen."),
        Column("price", "money", "Zero or empty is unknown.", blanks=True, at_least=0),
        *_WHERE,
    ),
    optional=True,
    plausibility=plausibility.COMPETITOR_PRICES,
)
PROMOTIONS = Table(
    "promotions",
    "Past and planned promotions.",
    (
        _PRODUCT,
        Column("starts_on", "date", "The first day."),
        Column("ends_on", "date", "The last day."),
        *_WHERE,
        Column(
            "price",
            "money",
            "During it. By default, it is as deep as the product's past ones.",
            optional=True,
            above=0,
        ),
        Column("promo_*", "number", "Any flag or depth, named as in sales."),
    ),
    rules=(RowRule("starts_on <= ends_on", "ends_on", "that end before they start"),),
    optional=True,
    plausibility=plausibility.PROMOTIONS,
)

INPUTS = (
    STORES,
    POSTAL_CODES,
    SALES,
    COSTS,
    HOLIDAYS,
    PRODUCTS,
    CURRENT_PRICES,
    COMPETITOR_PRICES,
    PROMOTIONS,
)

_MODEL_DOCS = {
    "fit_summary": "Each product's fit, its convergence, and whether the screen found cross-channel effects.",
    "coefficients": "Market size, attraction and price sensitivity, by zone and channel.",
    "effects": "Promotions, competitors, seasonality and holidays.",
    "elasticities": "Own, cross-channel and competitor elasticities at mean prices.",
    "draws": "Draws of the price response, on which prices are chosen and valued.",
}
_COLUMNS = TABLES | {"fit_summary": TABLES["fit_summary"] | {"fitted_on": "datetime64[D]", "category": str}}
MODELS = tuple(
    # A warehouse of format 1 has no draws.
    replace(
        working_table(name, {"product_id": str} | _COLUMNS[name], _MODEL_DOCS[name]), optional=name == "draws"
    )
    for name in TABLES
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
_CATEGORY = Column("category", "text", "As in products.", blanks=True)
PROMISE = Promise(
    (_PRODUCT,),
    "Each modelled product's gain, with what its category's other prices give it or take from it.",
    "profit over the horizon",
    "today's prices",
    "the price response",
)
GAINS, GAIN_DRAWS, GAIN_TOTALS = PROMISE.gains, PROMISE.draws, PROMISE.totals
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
        _CATEGORY,
        TESTED,
        Column(
            "planned_price",
            "money",
            "In a price test, the price that was planned. The next run starts from it.",
            blanks=True,
        ),
    ),
    key=("product_id", "zone_id", "channel"),
)
