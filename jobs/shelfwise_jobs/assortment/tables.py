"""The assortment job's table contracts."""

from shelfwise_jobs.assortment import plausibility
from shelfwise_jobs.runtime.tables.contracts import PRODUCT_DETAILS, Column, Reference, Table
from shelfwise_jobs.runtime.tables.treatments import returns

_STORE = Column("store_id", "text", "The store.")
_PRODUCT = Column("product_id", "text", "The product.")
_CATEGORY = Column("category", "text", "Products that a shopper chooses among.")
_KNOWN_PRODUCT = (Reference("products", ("product_id",)),)
_LIST = Column("list_id", "integer", "A preference list of the category.")
_ATTRACTION = Column("attraction", "number", "The logit weight; buying nothing weighs 1.", at_least=0)
_UNITS_PER_CHOICE = Column("units_per_choice", "number", "Units taken at a time, net of returns.", at_least=0)

PRODUCTS = Table(
    "products",
    "Every product in the history, and every candidate for the coming season.",
    (
        _PRODUCT,
        _CATEGORY,
        Column("price", "money", "The selling price in the coming season.", above=0),
        Column(
            "unit_cost",
            "money",
            "What a unit takes from a budget; its price where empty.",
            optional=True,
            at_least=0,
        ),
        Column("brand", "text", "For brand budgets and the report.", optional=True),
        Column("department", "text", "Passed on to the allocation.", optional=True),
        Column(
            "like_product_id",
            "text",
            "For a product new to the chain, the one it will sell like.",
            optional=True,
        ),
        Column("discontinued", "boolean", "True for a product that is history only.", optional=True),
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
        _STORE,
        _PRODUCT,
        Column("date", "date", "The day of the visit."),
        Column("units", "number", "Negative for a return."),
        Column(
            "basket_id", "text", "One visit. Without it, a customer's day in a store is one.", optional=True
        ),
    ),
    references=_KNOWN_PRODUCT,
    observed_on="date",
    treatments=(returns("netted against sales, and counted as no visit"),),
    plausibility=plausibility.TRANSACTIONS,
)
AVAILABILITY = Table(
    "availability",
    "A row for each week in which a store stocked a product. Without it, ranges are inferred from sales.",
    (_STORE, _PRODUCT, Column("week_starts_on", "date", "The week's first day.")),
    optional=True,
    references=_KNOWN_PRODUCT,
    observed_on="week_starts_on",
    plausibility=plausibility.AVAILABILITY,
)
SUPPLY = Table(
    "supply",
    "Units to share among the stores. A product with no row is unlimited.",
    (_PRODUCT, Column("units", "integer", "For the whole season.", at_least=0)),
    key=("product_id",),
    optional=True,
    references=_KNOWN_PRODUCT,
    plausibility=plausibility.SUPPLY,
)
BUDGETS = Table(
    "budgets",
    "Caps on a store's units times unit cost. A store with no row is unlimited.",
    (
        _STORE,
        Column("budget", "money", "For the whole season.", at_least=0),
        Column("category", "text", "Where given, the cap is on this category.", optional=True),
        Column("brand", "text", "Where given, the cap is on this brand.", optional=True),
    ),
    key=("store_id", "category", "brand"),
    optional=True,
    references=(Reference("products", ("category",)), Reference("products", ("brand",))),
    plausibility=plausibility.BUDGETS,
)
INPUTS = (PRODUCTS, TRANSACTIONS, AVAILABILITY, SUPPLY, BUDGETS)

PREFERENCE_LISTS = Table(
    "preference_lists",
    "The chain's shoppers, each of whom takes the first product on a list that is on offer, or nothing.",
    (
        _CATEGORY,
        _LIST,
        Column("position", "integer", "From 1; 0 for the list of those who never buy.", at_least=0),
        Column("product_id", "text", "Empty at position 0.", blanks=True),
        Column("share", "number", "The list's share of the chain's visits.", at_least=0),
    ),
)
PRODUCT_WEIGHTS = Table(
    "product_weights",
    "Each product across the chain.",
    (
        _CATEGORY,
        _PRODUCT,
        _ATTRACTION,
        _UNITS_PER_CHOICE,
        Column("basis", "text", "What its forecast rests on.", one_of=("history", "like", "none")),
        Column("like_product_id", "text", "The product that it borrows from.", blanks=True),
    ),
    key=("product_id",),
)
FIT_SUMMARY = Table(
    "fit_summary",
    "How each category's model was chosen.",
    (
        _CATEGORY,
        Column("model", "text", "What held-out data chose.", one_of=("lists", "logit", "blend")),
        Column("lists", "integer", "Preference lists kept."),
        Column("logit_share", "number", "The logit's weight in the blend."),
        Column(
            "theta", "number", "How strongly a customer's own purchases pull towards a list.", blanks=True
        ),
        Column("converged", "boolean", "Whether the fit ended within its work limit."),
        Column("held_out_logit", "number", "The logit's held-out log-likelihood.", blanks=True),
        Column("held_out_lists", "number", "That of the lists.", blanks=True),
        Column("held_out_chosen", "number", "That of the chosen model.", blanks=True),
        Column("purchases", "number", "Choices of a product in the history."),
        Column("market_share", "number", "Where one stood in for visits that bought nothing.", blanks=True),
    ),
    key=("category",),
)
STORE_MIXES = Table(
    "store_mixes",
    "Each store's shoppers by preference list. With its logit share, they sum to one.",
    (_CATEGORY, _STORE, _LIST, Column("share", "number", "Of the store's visits.", at_least=0)),
)
STORE_PRODUCTS = Table(
    "store_products",
    "Each product in each store.",
    (_CATEGORY, _STORE, _PRODUCT, _ATTRACTION, _UNITS_PER_CHOICE),
)
STORE_TRAFFIC = Table(
    "store_traffic",
    "Each store's shoppers.",
    (
        _CATEGORY,
        _STORE,
        Column("weekly_shoppers", "number", "In the history.", at_least=0),
        Column("growth", "number", "The coming season's shoppers over those.", at_least=0),
        Column("logit_share", "number", "The share who follow the logit.", at_least=0),
    ),
    key=("category", "store_id"),
)
SUBSTITUTION = Table(
    "substitution",
    "Where a product's demand goes if it alone is dropped from today's ranges, over the chain.",
    (
        _CATEGORY,
        _PRODUCT,
        Column("substitute_id", "text", "Empty for buying nothing.", blanks=True),
        Column("share", "number", "Of the dropped product's shoppers.", at_least=0),
        Column("units", "number", "That share of its demand for the season.", at_least=0),
    ),
)
MODELS = (
    PREFERENCE_LISTS,
    PRODUCT_WEIGHTS,
    FIT_SUMMARY,
    STORE_MIXES,
    STORE_PRODUCTS,
    STORE_TRAFFIC,
    SUBSTITUTION,
)

DEMAND = Table(
    "demand",
    "The season's demand for every product in every store, carried or not.",
    (
        _STORE,
        _CATEGORY,
        _PRODUCT,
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
        _STORE,
        _PRODUCT,
        Column("units", "integer", "For the season.", at_least=0),
        Column("expected_demand", "number", "Units that shoppers will want.", at_least=0),
        Column("expected_revenue", "money", "From those that the allocation can meet.", at_least=0),
        _CATEGORY,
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
    ),
    key=("store_id", "product_id"),
    references=_KNOWN_PRODUCT,
)
