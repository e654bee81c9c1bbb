"""The assortment job's table contracts."""

from shelfwise_jobs.assortment import plausibility
from shelfwise_jobs.runtime.gains import Promise
from shelfwise_jobs.runtime.tables.contracts import PRODUCT_DETAILS, Column, Reference, Table
from shelfwise_jobs.runtime.tables.treatments import returns

STORE = Column("store_id", "text", "The store.")
PRODUCT = Column("product_id", "text", "The product.")
CATEGORY = Column("category", "text", "Products that a shopper chooses among.")
_KNOWN_PRODUCT = (Reference("products", ("product_id",)),)

PRODUCTS = Table(
    "products",
    "Every product in the history, and every candidate for the coming season.",
    (
        PRODUCT,
        CATEGORY,
        Column("price", "money", "The selling price in the coming season.", above=0),
        Column(
            "unit_cost",
            "money",
            "What a unit takes from a budget; its price where empty.",
            optional=True,
            at_least=0,
        ),
        Column("brand", "text", "For brand budgets, the report and new products.", optional=True),
        Column("department", "text", "Passed on to the allocation.", optional=True),
        Column(
            "like_product_id",
            "text",
            "For a product new to the chain, the one it will sell like.",
            optional=True,
        ),
        Column("discontinued", "boolean", "True for a product that is history only.", optional=True),
        Column(
            "attribute_*", "text", "Words or numbers that describe it. A new product is forecast from them."
        ),
        Column(
            "space",
            "number",
            "The shelf that it takes wherever it is carried. By default 1.",
            optional=True,
            at_least=0,
        ),
        Column(
            "case_pack", "integer", "A store gets whole cases of this many units.", optional=True, at_least=1
        ),
        *PRODUCT_DETAILS,
    ),
    key=("product_id",),
    plausibility=plausibility.PRODUCTS,
)
TRANSACTIONS = Table(
    "transactions",
    "Till lines. Lines of other categories show who visited and bought nothing in this one.",
    (
        Column("customer_id", "text", "Empty for an anonymous customer.", blanks=True),
        STORE,
        PRODUCT,
        Column("date", "date", "The day of the visit."),
        Column("units", "number", "Negative for a return."),
        Column(
            "basket_id", "text", "One visit. Without it, a customer's day in a store is one.", optional=True
        ),
        Column("price", "money", "As paid, for one unit. One of zero or less is unknown.", optional=True),
        Column("promo_*", "number", "Above zero if the line had that promotion."),
    ),
    references=_KNOWN_PRODUCT,
    observed_on="date",
    treatments=(returns("netted against sales, and counted as no visit"),),
    plausibility=plausibility.TRANSACTIONS,
)
AVAILABILITY = Table(
    "availability",
    "A row for each week in which a store stocked a product. Without it, ranges are inferred from sales.",
    (STORE, PRODUCT, Column("week_starts_on", "date", "The week's first day.")),
    optional=True,
    references=_KNOWN_PRODUCT,
    observed_on="week_starts_on",
    plausibility=plausibility.AVAILABILITY,
)
SUPPLY = Table(
    "supply",
    "Units to share among the stores. A product with no row is unlimited.",
    (PRODUCT, Column("units", "integer", "For the whole season.", at_least=0)),
    key=("product_id",),
    optional=True,
    references=_KNOWN_PRODUCT,
    plausibility=plausibility.SUPPLY,
)
BUDGETS = Table(
    "budgets",
    "Caps on units times unit cost. A store with no row is unlimited.",
    (
        Column("store_id", "text", "Where empty, the cap is on all stores together.", optional=True),
        Column("budget", "money", "For the whole season.", at_least=0),
        Column("category", "text", "Where given, the cap is on this category.", optional=True),
        Column("brand", "text", "Where given, the cap is on this brand.", optional=True),
    ),
    key=("store_id", "category", "brand"),
    optional=True,
    references=(Reference("products", ("category",)), Reference("products", ("brand",))),
    plausibility=plausibility.BUDGETS,
)
_KNOWN_CATEGORY = (Reference("products", ("category",)),)
STORE_COSTS = Table(
    "store_costs",
    "Unit costs that differ by store. They replace those in products.",
    (STORE, PRODUCT, Column("unit_cost", "money", "What a unit takes from a budget there.", at_least=0)),
    key=("store_id", "product_id"),
    optional=True,
    references=_KNOWN_PRODUCT,
    plausibility=plausibility.STORE_COSTS,
)
SHELF_SPACE = Table(
    "shelf_space",
    "Caps on the sum of `space` over a store's range in a category.",
    (STORE, CATEGORY, Column("capacity", "number", "In the units of products.space.", at_least=0)),
    key=("store_id", "category"),
    optional=True,
    references=_KNOWN_CATEGORY,
    plausibility=plausibility.SHELF_SPACE,
)
SEASONALITY = Table(
    "seasonality",
    "The planner's own pattern of demand, over the season and the history. A week with no row takes another year's, "
    "or else counts as ordinary, with a warning.",
    (
        CATEGORY,
        Column("week_starts_on", "date", "The week's first day."),
        Column("index", "number", "Its demand, where an ordinary week's is 1 or 100.", at_least=0),
    ),
    key=("category", "week_starts_on"),
    optional=True,
    references=_KNOWN_CATEGORY,
)
INPUTS = (PRODUCTS, TRANSACTIONS, AVAILABILITY, SUPPLY, BUDGETS, STORE_COSTS, SHELF_SPACE, SEASONALITY)
PROMISE = Promise(
    (STORE, CATEGORY),
    "The gain of each store's category.",
    "revenue over the season",
    "today's range",
    "the share of shoppers who switch",
    (
        Column(
            "gain_at_equal_spend",
            "money",
            "With each store's dearer plan of the two cut to the other's spend.",
        ),
        Column("margin_gain", "money", "The gain in sales less their cost and the cost of leftovers."),
        Column("spend", "money", "The plan's."),
        Column("baseline_spend", "money", "That of today's range, at its best quantities."),
        Column("baseline_revenue", "money", "From those quantities."),
    ),
)

DEMAND = Table(
    "demand",
    "The season's demand for every product in every store, carried or not.",
    (
        STORE,
        CATEGORY,
        PRODUCT,
        Column("current_demand", "number", "Units, under today's range.", at_least=0),
        Column("expected_demand", "number", "Units, under the planned range.", at_least=0),
        Column(
            "demand_if_carried", "number", "Units, under the planned range with this product.", at_least=0
        ),
    ),
    key=("store_id", "product_id"),
)
ALLOCATION = Table(
    "allocation",
    "What each store gets. A product that is dropped, or held back, has a row with no units.",
    (
        STORE,
        PRODUCT,
        Column("units", "integer", "For the season.", at_least=0),
        Column("expected_demand", "number", "Units that shoppers will want.", at_least=0),
        Column("expected_revenue", "money", "From those that the allocation can meet.", at_least=0),
        CATEGORY,
        Column("brand", "text", "As in products.", blanks=True),
        Column("department", "text", "As in products.", blanks=True),
        Column("spend", "money", "What the units take from budgets.", at_least=0),
        Column(
            "current_units", "integer", "A season's sales at the recent rate, if carried today.", at_least=0
        ),
        Column("current_spend", "money", "What those would take.", at_least=0),
        Column(
            "current_revenue", "money", "Expected of today's range, within budgets and supply.", at_least=0
        ),
        Column("action", "text", "The change.", one_of=("raise", "cut", "introduce", "drop", "keep", "hold")),
        Column("reason", "text", "Why."),
        Column("recommended_units", "integer", "Differs from `units` only in a control arm.", at_least=0),
        Column("baseline_units", "integer", "The units behind `current_revenue`.", blanks=True, at_least=0),
    ),
    key=("store_id", "product_id"),
    references=_KNOWN_PRODUCT,
)
