"""The launch job's table contracts."""

from shelfwise.launch.demand.model import TABLES
from shelfwise_jobs.launch import plausibility
from shelfwise_jobs.runtime.exploring import TESTED
from shelfwise_jobs.runtime.gains import Promise
from shelfwise_jobs.runtime.tables.contracts import (
    PRICE_TEST,
    PRODUCT_DETAILS,
    Column,
    Reference,
    RowRule,
    Table,
    working_table,
)
from shelfwise_jobs.runtime.tables.treatments import negative_stock, returns

_EVENT = Column("event_id", "text", "The event.")
_STYLE = Column("style_id", "text", "The style, in all its sizes.")
_SIZE = Column("size", "text", "The size.")
_DEPARTMENT = Column("department", "text", "Each has its own model.")
_SUBCLASS = Column("subclass", "text", "Styles of one subclass and department in one event compete.")
_OFFER = ("event_id", "style_id")

EVENTS = Table(
    "events",
    "Events that ended before the as-of date are history; those that start on or after it are priced.",
    (
        _EVENT,
        Column("starts_at", "timestamp", "The opening."),
        Column("ends_at", "timestamp", "The close. A date alone means the start of that day."),
        Column("event_type", "text", "Any grouping of events.", optional=True),
    ),
    key=("event_id",),
    rules=(
        RowRule("ends_at > starts_at", "ends_at", "that are not after starts_at"),
        RowRule(
            "datediff(to_date(ends_at), to_date(starts_at)) <= 366",
            "ends_at",
            "that are over the limit of 366 days after starts_at",
        ),
    ),
    plausibility=plausibility.EVENTS,
)
STYLES = Table(
    "styles",
    "Every style, past and coming.",
    (
        _STYLE,
        _DEPARTMENT,
        _SUBCLASS,
        Column("msrp", "money", "The maker's suggested retail price.", above=0),
        Column("class", "text", "The level between department and subclass.", optional=True),
        Column("brand", "text", "It may be new.", optional=True),
        Column("brand_tier", "text", "Such as designer or mainstream.", optional=True),
        Column("color", "text", "It may be new.", optional=True),
        Column("product_type", "text", "Styles that share a size curve.", optional=True),
        *PRODUCT_DETAILS,
    ),
    key=("style_id",),
    plausibility=plausibility.STYLES,
)
OFFERS = Table(
    "offers",
    "The styles of each event.",
    (
        _EVENT,
        _STYLE,
        Column("price", "money", "As charged, or today's plan for a coming event.", above=0),
        Column("competitor_price", "money", "The lowest price elsewhere.", optional=True, above=0),
        Column("unit_cost", "money", "For the margin objective.", optional=True, at_least=0),
        PRICE_TEST,
    ),
    key=_OFFER,
    references=(Reference("events", ("event_id",)), Reference("styles", ("style_id",))),
    plausibility=plausibility.OFFERS,
)
STOCK = Table(
    "stock",
    "What each event starts with.",
    (_EVENT, _STYLE, _SIZE, Column("units", "integer", "At the start. Negative counts as none.")),
    key=(*_OFFER, "size"),
    treatments=(negative_stock("units"),),
    references=(Reference("offers", _OFFER),),
    plausibility=plausibility.STOCK,
)
SALES = Table(
    "sales",
    "Order lines.",
    (
        _EVENT,
        _STYLE,
        _SIZE,
        Column("sold_at", "timestamp", "On the same clock as the events."),
        Column("units", "integer", "Negative for a cancellation or return."),
    ),
    may_be_empty=True,
    references=(Reference("stock", (*_OFFER, "size")),),
    observed_on="sold_at",
    treatments=(returns(),),
    plausibility=plausibility.SALES,
)
INPUTS = (EVENTS, STYLES, OFFERS, STOCK, SALES)

_MODEL_DOCS = {
    "fit_summary": "The model chosen for each department, its accuracy, and how far its price response is trusted.",
    "effects": "The smooth model's price response and category effects.",
    "trees": "The nodes of the boosted and bagged trees.",
    "size_curves": "Each size's share of a product type's demand.",
    "track_record": "Running totals behind the popularity features.",
}
MODELS = tuple(working_table(name, {"department": str, **TABLES[name]}, _MODEL_DOCS[name]) for name in TABLES)

_PRICE = Column("price", "money", "The price.", above=0)
_EXPECTED = (
    Column("expected_units", "number", "Sold within stock; empty with no model.", blanks=True, at_least=0),
    Column("expected_revenue", "money", "From those units.", blanks=True, at_least=0),
)
CURVES = Table(
    "curves",
    "Each style at every allowed price, with the others at their recommended ones.",
    (_DEPARTMENT, _EVENT, _SUBCLASS, _STYLE, _PRICE, *_EXPECTED),
)
PROMISE = Promise(
    (_DEPARTMENT, _EVENT, _SUBCLASS),
    "The gain of each event and subclass that has a forecast.",
    "revenue, or margin under that objective",
    "today's prices",
    "the price response",
    part=_DEPARTMENT,
)
STARTS_ON = Column("starts_on", "date", "The event's first day, from which the price holds.", blanks=True)
PRICES = Table(
    "prices",
    "A price for each style of each coming event. Those of one event and subclass hold only together.",
    (
        _EVENT,
        _SUBCLASS,
        _STYLE,
        Column("current_price", "money", "Today's plan.", above=0),
        _PRICE,
        *_EXPECTED,
        _DEPARTMENT,
        Column("stock", "integer", "Over all sizes.", at_least=0),
        Column(
            "current_units", "number", "Expected with the group at today's prices.", blanks=True, at_least=0
        ),
        Column("current_revenue", "money", "From those units.", blanks=True, at_least=0),
        Column("reason", "text", "Why, and what bounds the price."),
        TESTED,
    ),
    key=_OFFER,
    references=(Reference("offers", _OFFER),),
)
