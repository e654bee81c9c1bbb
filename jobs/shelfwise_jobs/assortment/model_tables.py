"""The contracts of the tables in which the assortment job stores its models."""

from shelfwise.assortment.choice.rows import DRAW_COLUMNS
from shelfwise.evidence import EVIDENCE
from shelfwise_jobs.assortment.tables import CATEGORY, PRODUCT, STORE
from shelfwise_jobs.runtime.tables.contracts import Column, Table

_LIST = Column("list_id", "integer", "A preference list of the category.")
_ATTRACTION = Column("attraction", "number", "The logit weight; buying nothing weighs 1.", at_least=0)
_UNITS_PER_CHOICE = Column("units_per_choice", "number", "Units taken at a time, net of returns.", at_least=0)


def _draws(doc: str) -> tuple[Column, ...]:
    return tuple(Column(name, "number", doc, blanks=True, at_least=0) for name in DRAW_COLUMNS)


PREFERENCE_LISTS = Table(
    "preference_lists",
    "The chain's shoppers, each of whom takes the first product on a list that is on offer, or nothing. "
    "In a blend, the lists that have draws are its classes, and the others are sampled from them.",
    (
        CATEGORY,
        _LIST,
        Column("position", "integer", "From 1; 0 for the list of those who never buy.", at_least=0),
        Column("product_id", "text", "Empty at position 0.", blanks=True),
        Column("share", "number", "The list's share of the chain's visits.", at_least=0),
        *_draws("In a class, its liking for the product in each draw; buying nothing weighs 1."),
    ),
)
PRODUCT_WEIGHTS = Table(
    "product_weights",
    "Each product across the chain.",
    (
        CATEGORY,
        PRODUCT,
        _ATTRACTION,
        _UNITS_PER_CHOICE,
        Column(
            "basis", "text", "What its forecast rests on.", one_of=("history", "like", "attributes", "none")
        ),
        Column("like_product_id", "text", "The product that it borrows from.", blanks=True),
    ),
    key=("product_id",),
)
FIT_SUMMARY = Table(
    "fit_summary",
    "How each category's model was chosen.",
    (
        CATEGORY,
        Column("model", "text", "The kind that was fitted.", one_of=("lists", "logit", "blend")),
        Column("lists", "integer", "Preference lists kept."),
        Column("logit_share", "number", "The logit's weight in the blend."),
        Column(
            "theta", "number", "How strongly a customer's own purchases pull towards a list.", blanks=True
        ),
        Column("converged", "boolean", "Whether the fit ended within its work limit."),
        Column("held_out_logit", "number", "The logit's held-out log-likelihood.", blanks=True),
        Column("held_out_lists", "number", "That of the lists, or of the classes.", blanks=True),
        Column("held_out_chosen", "number", "That of the chosen model.", blanks=True),
        Column("purchases", "number", "Choices of a product in the history."),
        Column("market_share", "number", "Where one stood in for visits that bought nothing.", blanks=True),
        Column(
            "evidence",
            "text",
            "Whether the history shows how many shoppers switch.",
            blanks=True,
            one_of=EVIDENCE,
        ),
    ),
    key=("category",),
)
STORE_MIXES = Table(
    "store_mixes",
    "Each store's shoppers by preference list. With its logit share, they sum to one.",
    (
        CATEGORY,
        STORE,
        _LIST,
        Column("share", "number", "Of the store's visits.", at_least=0),
        *_draws("A class's size in each draw."),
    ),
)
STORE_PRODUCTS = Table(
    "store_products",
    "Each product in each store.",
    (
        CATEGORY,
        STORE,
        PRODUCT,
        _ATTRACTION,
        _UNITS_PER_CHOICE,
        Column("family", "text", "Its like-product, or itself. A family shares one demand.", blanks=True),
        Column(
            "doubt",
            "number",
            "How far its demand may drift, as a standard deviation of the log.",
            blanks=True,
        ),
        *_draws("The store's own taste for it in each draw."),
    ),
)
STORE_TRAFFIC = Table(
    "store_traffic",
    "Each store's shoppers.",
    (
        CATEGORY,
        STORE,
        Column("weekly_shoppers", "number", "In the history.", at_least=0),
        Column("growth", "number", "The coming season's shoppers over those.", at_least=0),
        Column("logit_share", "number", "The share who follow the logit.", at_least=0),
        Column("doubt", "number", "In the growth, as a standard deviation of the log.", blanks=True),
    ),
    key=("category", "store_id"),
)
SUBSTITUTION = Table(
    "substitution",
    "Where a product's demand goes if it alone is dropped from today's ranges, over the chain.",
    (
        CATEGORY,
        PRODUCT,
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
