"""What is plausible in each of the launch job's inputs."""

from dataclasses import replace

from shelfwise_jobs.runtime.tables.screens import (
    USUAL,
    Peers,
    Plausibility,
    Sales,
    Screen,
    usual_quantity,
)

_STYLE = ("style_id",)
_OFFER = ("event_id", "style_id")

EVENTS = Plausibility(labels=("event_type",))
STYLES = Plausibility(
    screens=(
        Screen(
            "msrp",
            (Peers(_STYLE, "the style's price", "offers.price", above=25, below=5),),
            instead={"msrp": USUAL},
            holds=_STYLE,
        ),
    ),
    labels=("department", "subclass", "class", "brand", "brand_tier", "product_type"),
)
OFFERS = Plausibility(
    screens=(
        Screen("price", (Peers(_STYLE, "the style's msrp", "styles.msrp", above=5, below=25),), holds=_OFFER),
        Screen(
            "competitor_price",
            (Peers(_STYLE, "the style's msrp", "styles.msrp", above=5, below=25),),
            instead={"competitor_price": "NULL"},
            holds=_OFFER,
        ),
        Screen(
            "unit_cost",
            (Peers(_OFFER, "the offer's price", "offers.price", above=5, below=50),),
            instead={"unit_cost": "NULL"},
            holds=_OFFER,
            is_cost=True,
        ),
    ),
)
STOCK = Plausibility(
    screens=(
        Screen(
            "units",
            (
                # A few sizes say little, and the middle ones are rightly bought much deeper.
                replace(usual_quantity(_OFFER, "the stock of the other sizes"), above=20, gap=8, slack=70),
                usual_quantity((), "the usual stock of a size"),
            ),
            instead={"units": USUAL},
            holds=_OFFER,
        ),
    ),
)
SALES = Plausibility(screens=(Screen("units", (usual_quantity((), "the usual order"),), sales=Sales()),))
