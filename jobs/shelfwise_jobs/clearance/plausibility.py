"""What is plausible in each of the clearance job's inputs."""

from dataclasses import replace

from shelfwise_jobs.runtime.tables.screens import (
    USUAL,
    Absence,
    Jump,
    Leap,
    Peers,
    Plausibility,
    Sales,
    Screen,
    similar,
    usual_price,
    usual_quantity,
)

_ARTICLE = ("country", "article_id")
_GROUP = ("country", "product_group")
_STORE = ("country", "store_id")
_REGULAR = Peers(_ARTICLE, "the regular price", "articles.regular_price", above=5, below=25)

CALENDAR = Plausibility(
    screens=(
        Screen(
            "salvage_price",
            (
                Peers(
                    ("country", "season"),
                    "the usual regular price",
                    "articles.regular_price",
                    above=1,
                    gap=0.5,
                ),
            ),
            instead={"salvage_price": "0"},
            holds=("country", "season"),
        ),
        # A tiny amount may be meant as none, so it is only named.
        Screen(
            "salvage_price",
            (Peers(("country", "season"), "the usual regular price", "articles.regular_price", below=99),),
            instead={},
        ),
    ),
)
ARTICLES = Plausibility(
    screens=(
        Screen(
            "regular_price",
            (
                Peers(_ARTICLE, "the price usually charged", "daily.price", above=20, below=5),
                similar(_GROUP, "the group's usual price"),
            ),
            holds=_ARTICLE,
        ),
        Screen(
            "purchase_units",
            (usual_quantity(_GROUP, "the group's usual purchase"),),
            instead={"purchase_units": USUAL},
        ),
        *(
            Screen(name, (replace(_REGULAR, above=1.5, below=None),), instead={}, holds=_ARTICLE)
            for name in ("unit_cost", "min_price")
        ),
    ),
    labels=("product_group",),
)
DAILY = Plausibility(
    screens=(
        Screen(
            "price",
            (usual_price(_ARTICLE, "the article's"), _REGULAR),
            instead={"price": "NULL"},
            holds=_ARTICLE,
            today=_ARTICLE,
            also=Leap(),
        ),
        Screen(
            "units",
            (usual_quantity(_ARTICLE, "the article's usual quantity"),),
            sales=Sales(crowds=(_ARTICLE, _STORE), stock="on_hand"),
        ),
        Screen("on_hand", (usual_quantity(_ARTICLE, "the article's usual stock of a size"),)),
    ),
    absences=(
        Absence(_STORE, "the store was shut", stock="on_hand"),
        Absence(_ARTICLE, "it was not on display", stock="on_hand", at_ends=False),
    ),
    jumps=(Jump("on_hand", (*_ARTICLE, "store_id", "size")),),
    labels=("store_id", "size"),
    refuse_months=True,
)
SALES_LINES = Plausibility(
    screens=(
        replace(DAILY.screens[0], today=(), also=None),
        Screen("units", (usual_quantity(_ARTICLE, "the article's usual quantity"),)),
    ),
    labels=("store_id", "size"),
    refuse_months=True,
)
STOCK_SNAPSHOTS = Plausibility(
    screens=(
        Screen("price", (_REGULAR,), instead={"price": "NULL"}),
        replace(DAILY.screens[2], instead={"on_hand": USUAL}),
    ),
)
RECEIPTS = Plausibility(
    screens=(
        Screen(
            "units",
            (Peers(_ARTICLE, "the season's purchase", "articles.purchase_units", above=3),),
            instead={},
        ),
    )
)
LADDER = Plausibility(
    screens=(
        Screen("price", (Peers(("country",), "the ladder's middle price", above=10, below=15, gap=4),)),
    ),
    mentions={"product_group": "articles.product_group"},
)
KEY_SIZES = Plausibility(mentions={"product_group": "articles.product_group", "size": "daily.size"})
STOCK = Plausibility(
    screens=(
        Screen(
            "on_hand",
            (
                usual_quantity(_ARTICLE, "the article's usual stock of a size", "daily.on_hand"),
                usual_quantity((), "the usual stock of a size"),
            ),
            instead={"on_hand": USUAL},
        ),
    ),
    mentions={"store_id": "daily.store_id", "size": "daily.size"},
)
PLANS = Plausibility(screens=(Screen("price", (_REGULAR,)),))
