"""What is plausible in each of the omnichannel job's inputs."""

from shelfwise_jobs.runtime.tables.screens import (
    Absence,
    Leap,
    Peers,
    Plausibility,
    Sales,
    Screen,
    usual_price,
    usual_quantity,
)

_PRODUCT = ("product_id",)
_PLACE = ("channel", "zone_id", "store_id")
_SERIES = (*_PRODUCT, *_PLACE)
_SOLD_AT = Peers(_PRODUCT, "the product's usual price", "sales.price", above=5, below=5)
_NAMED = {"product_id": "sales.product_id", "channel": "sales.channel", "zone_id": "sales.zone_id"}

SALES = Plausibility(
    screens=(
        Screen(
            "price",
            (
                usual_price(_PRODUCT, "the product's"),
                Peers(_PRODUCT, "its cost", "costs.unit_cost", above=50, below=10),
            ),
            holds=_PRODUCT,
            today=_SERIES,
            also=Leap(below=2.5),
        ),
        Screen(
            "units",
            (
                usual_quantity(_SERIES, "the usual quantity there"),
                usual_quantity(_PRODUCT, "the product's usual quantity"),
            ),
            sales=Sales(crowds=(_PRODUCT, _PLACE)),
        ),
        Screen(
            "regular_price",
            (usual_price(_PRODUCT, "the product's"), _SOLD_AT),
            holds=_PRODUCT,
            today=_SERIES,
            also=Leap(below=2.5),
        ),
        Screen(
            "unit_cost",
            (Peers(_PRODUCT, "the product's usual cost", above=5, below=5, gap=3, extreme=50),),
            {"unit_cost": "NULL"},
        ),
        Screen(
            "competitor_*",
            (
                usual_price(_PRODUCT, "the competitor's"),
                Peers(_PRODUCT, "your own price", "sales.price", above=10, below=10),
            ),
        ),
    ),
    absences=(Absence(_SERIES, "it was not on sale"),),
    labels=_SERIES,
    mentions={"postal_code": "postal_codes.postal_code", "zone_id": "stores.zone_id"},
    refuse_months=True,
)
COSTS = Plausibility(
    screens=(
        Screen(
            "unit_cost",
            (Peers(_PRODUCT, "the product's usual price", "sales.price", above=5, below=50),),
            holds=_PRODUCT,
            is_cost=True,
        ),
    ),
    mentions={"product_id": "sales.product_id"},
)
PRODUCTS = Plausibility(
    screens=(
        Screen(
            "min_price",
            (Peers(_PRODUCT, _SOLD_AT.what, "sales.price", above=5, below=50),),
            {"min_price": "NULL"},
            _PRODUCT,
        ),
        Screen(
            "max_price",
            (Peers(_PRODUCT, _SOLD_AT.what, "sales.price", above=50, below=5),),
            {"max_price": "NULL"},
            _PRODUCT,
        ),
    ),
    labels=("category",),
    mentions={"product_id": "sales.product_id"},
)
CURRENT_PRICES = Plausibility(screens=(Screen("price", (_SOLD_AT,), holds=_PRODUCT),), mentions=_NAMED)
COMPETITOR_PRICES = Plausibility(
    screens=(Screen("price", (Peers(_PRODUCT, "your own price", "sales.price", above=5, below=2.5),)),),
    labels=("competitor",),
    mentions=_NAMED,
)
PROMOTIONS = Plausibility(
    screens=(
        Screen(
            "price", (Peers(_PRODUCT, _SOLD_AT.what, "sales.price", above=3, below=8),), {"price": "NULL"}
        ),
    ),
    mentions=_NAMED,
)
STORES = Plausibility(labels=("zone_id",))
HOLIDAYS = Plausibility(labels=("holiday",))
