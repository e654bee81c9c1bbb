"""What is plausible in each of the omnichannel job's inputs."""

from shelfwise_jobs.runtime.tables.screens import (
    Absence,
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
PRODUCTS = Plausibility(mentions={"product_id": "sales.product_id"})
STORES = Plausibility(labels=("zone_id",))
HOLIDAYS = Plausibility(labels=("holiday",))
