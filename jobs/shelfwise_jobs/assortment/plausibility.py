"""What is plausible in each of the assortment job's inputs."""

from dataclasses import replace

from shelfwise_jobs.runtime.tables.screens import (
    USUAL,
    Markup,
    Peers,
    Plausibility,
    Sales,
    Screen,
    similar,
    usual_quantity,
)

_PRODUCT = ("product_id",)
_CATEGORY = similar(("category",), "the category's usual price")
_COST = Peers(_PRODUCT, "its cost", "products.unit_cost")
_SOLD = Peers(_PRODUCT, "its rough total of sales", "transactions.units", above=10, slack=100, summed=True)
_SUPPLIED = similar((), "the usual supply")
_UNIT_COST = Screen(
    "unit_cost",
    (Peers(_PRODUCT, "the product's price", "products.price", above=5, below=50),),
    instead={"unit_cost": "NULL"},
    holds=_PRODUCT,
    is_cost=True,
)
_STORES = {"store_id": "transactions.store_id"}

PRODUCTS = Plausibility(
    screens=(
        Screen(
            "price",
            (_CATEGORY, replace(_COST, above=50)),
            instead={"price": USUAL},
            holds=_PRODUCT,
            also=Markup("unit_cost"),
        ),
        # Where a category is too small to judge by, these are only named. A price far below its cost may be the
        # right one of the two, and other categories rightly differ a lot.
        Screen(
            "price",
            (
                replace(_CATEGORY, above=None, below=None),
                replace(_COST, below=5),
                replace(similar((), "the usual price of all products"), below=50, gap=2),
            ),
            instead={},
        ),
        _UNIT_COST,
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
AVAILABILITY = Plausibility(mentions=_STORES)
# A planner may write a huge limit to mean none, so these are only named.
SUPPLY = Plausibility(
    screens=(
        Screen("units", (_SOLD, replace(_SUPPLIED, below=None)), instead={}),
        Screen("units", (replace(_SUPPLIED, above=None),), instead={}),
    )
)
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
    mentions=_STORES,
)
STORE_COSTS = Plausibility(screens=(replace(_UNIT_COST, instead=None, holds=()),), mentions=_STORES)
SHELF_SPACE = Plausibility(mentions=_STORES)
