"""What is plausible in each of the assortment job's inputs."""

from shelfwise_jobs.runtime.tables.screens import (
    USUAL,
    Peers,
    Plausibility,
    Sales,
    Screen,
    similar,
    usual_quantity,
)

_PRODUCT = ("product_id",)

PRODUCTS = Plausibility(
    screens=(
        Screen(
            "price",
            (similar(("category",), "the category's usual price"),),
            instead={"price": USUAL},
            holds=_PRODUCT,
        ),
        Screen(
            "unit_cost",
            (Peers(_PRODUCT, "the product's price", "products.price", above=5, below=50),),
            instead={"unit_cost": "NULL"},
            holds=_PRODUCT,
            is_cost=True,
        ),
    ),
    labels=("category", "brand"),
    mentions={"like_product_id": "products.product_id"},
)
TRANSACTIONS = Plausibility(
    screens=(
        Screen(
            "units",
            (
                usual_quantity(_PRODUCT, "the product's usual quantity"),
                usual_quantity((), "the usual quantity"),
            ),
            sales=Sales(),
        ),
    ),
    labels=("store_id",),
    refuse_months=True,
)
AVAILABILITY = Plausibility(mentions={"store_id": "transactions.store_id"})
# A planner may write a huge limit to mean none, so these are only named.
SUPPLY = Plausibility(screens=(Screen("units", (similar((), "the usual supply"),), instead={}),))
BUDGETS = Plausibility(
    screens=(
        Screen(
            "budget",
            (
                similar(("category", "brand"), "the usual budget of that kind"),
                similar((), "the usual budget"),
            ),
            instead={},
        ),
    ),
    mentions={"store_id": "transactions.store_id"},
)
