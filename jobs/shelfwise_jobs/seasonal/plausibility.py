"""What is plausible in each of the seasonal job's inputs."""

from dataclasses import replace

from shelfwise_jobs.runtime.tables.screens import (
    USUAL,
    Absence,
    Leap,
    Peers,
    Plausibility,
    Sales,
    Screen,
    Span,
    similar,
    usual_price,
    usual_quantity,
)

_ITEM, _LOCATION = ("item_id",), ("location_id",)
_PAIR = (*_ITEM, *_LOCATION)
_CHARGED = Peers(_PAIR, "the price usually charged", "history.price", above=20, below=5)
_LISTED = Peers(_PAIR, "the list price", "items.list_price", above=5, below=25)
# A period with no stock teaches nothing, and still shows its price.
_UNOBSERVED = {"units": "0", "on_hand": "0"}


def _below_list(column: str) -> tuple[Screen, Screen]:
    """A tiny amount may be meant as none, so it is only named."""
    return (
        Screen(column, (replace(_LISTED, above=1.5, below=None),), instead={column: "NULL"}, holds=_ITEM),
        Screen(column, (replace(_LISTED, above=None, below=99),), instead={}),
    )


ITEMS = Plausibility(
    screens=(
        Screen(
            "list_price",
            (
                _CHARGED,
                similar(_ITEM, "the item's list price elsewhere"),
                similar(("category",), "the category's usual price"),
            ),
            holds=_ITEM,
        ),
        Screen(
            "current_price",
            (replace(_CHARGED, above=5, below=25), _LISTED),
            instead={"current_price": "NULL"},
            holds=_ITEM,
        ),
        *_below_list("salvage_value"),
        *_below_list("min_price"),
        _below_list("unit_cost")[0],
        Screen(
            "holding_cost",
            (replace(_LISTED, above=1, below=None),),
            instead={"holding_cost": "NULL"},
            holds=_ITEM,
        ),
        Screen(
            "locked_price",
            (replace(_LISTED, above=1.5, below=8),),
            instead={"locked_price": "NULL"},
            holds=_ITEM,
        ),
        Screen(
            "on_hand",
            (
                replace(usual_quantity(_PAIR, "its usual stock there", "history.on_hand"), above=5, gap=3),
                usual_quantity(("category",), "the category's usual stock"),
            ),
            instead={"on_hand": USUAL},
            holds=_ITEM,
        ),
    ),
    spans=(Span("starts_on", "ends_on", _ITEM, "the item's end elsewhere"),),
    labels=("category", "location_id"),
)
HISTORY = Plausibility(
    screens=(
        Screen(
            "price",
            (usual_price(_PAIR, "the item's"), _LISTED),
            instead={"price": "NULL"},
            holds=_ITEM,
            today=_PAIR,
            also=Leap(),
        ),
        Screen(
            "units",
            (
                usual_quantity(_PAIR, "the usual quantity there"),
                usual_quantity(_ITEM, "the item's usual quantity"),
            ),
            instead=_UNOBSERVED,
            sales=Sales(crowds=(_ITEM, _LOCATION), stock="on_hand"),
        ),
        Screen(
            "on_hand",
            (usual_quantity(_PAIR, "its usual stock there"),),
            instead={"on_hand": f"greatest({USUAL}, units)"},
        ),
    ),
    absences=(
        Absence(_LOCATION, "the location was shut", stock="on_hand", instead=_UNOBSERVED),
        Absence(_PAIR, "it was not on display", stock="on_hand", at_ends=False, instead=_UNOBSERVED),
    ),
)
DAILY_SALES = Plausibility(
    screens=(
        replace(HISTORY.screens[0], today=(), also=None),
        Screen("units", HISTORY.screens[1].peers),
        HISTORY.screens[2],
    ),
    refuse_months=True,
)
TRAFFIC = Plausibility(
    screens=(
        Screen("visits", (Peers(_LOCATION, "the location's usual visits", above=10, below=30, gap=5),)),
    ),
    mentions={"location_id": "items.location_id"},
)
