"""The demo's retailer: a chain of department stores, in which each job works on one part of the range."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from shelfwise_jobs.demo.example_suites import with_example_suites
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.runtime.catalogue import LOCATION_NAMES
from shelfwise_jobs.runtime.job import Sample

CURRENCY = "EUR"
RANGES = {
    "launch": "Online flash sales",
    "clearance": "Winter sale",
    "seasonal": "Autumn coats and knits",
    "assortment": "Store ranges",
    "omnichannel": "Kitchenware",
}
_COLOURS = ("Navy", "Black", "Grey", "Olive", "Camel", "Cream", "Rust", "Plum", "Teal", "Charcoal", "Sand")
_KINDS = {
    "belts": ("leather belt", "woven belt", "suede belt"),
    "boots": ("ankle boots", "riding boots", "lace-up boots"),
    "coats": ("wool coat", "trench coat", "parka", "quilted coat", "duffle coat"),
    "dresses": ("wrap dress", "shirt dress", "midi dress"),
    "footwear": ("loafers", "ankle boots", "trainers", "sandals"),
    "handbags": ("tote", "shoulder bag", "satchel", "clutch"),
    "jackets": ("blazer", "denim jacket", "bomber jacket"),
    "knitwear": ("merino jumper", "cardigan", "roll-neck", "cable knit", "knitted vest"),
    "scarves": ("silk scarf", "wool scarf", "wrap"),
    "shirts": ("oxford shirt", "linen shirt", "flannel shirt", "poplin shirt"),
    "trousers": ("chinos", "cords", "wool trousers", "jeans"),
    "watches": ("field watch", "dress watch", "sports watch"),
}
_KITCHENWARE = (
    *("Cast-iron casserole", "Chef's knife", "Electric kettle", "Stick blender", "Frying pan", "Toaster"),
    *("Roasting tin", "Cafetière", "Pepper mill", "Mixing bowl", "Stockpot", "Chopping board"),
)
_PLACES = (
    *("Old Town", "Riverside", "Central Station", "Harbour", "Northgate", "Market Square", "Airport"),
    *("Mill Road", "University", "Parkside", "Southbank", "Castle Street"),
)


def department(job: str, suites: Path) -> Sample:
    """The job's simulated market, with names for its products and places. Its suites go to the folder `suites`."""
    sample, catalogue = find_job(job).simulate(1, 0), find_job(job).catalogue
    assert catalogue is not None
    tables = dict(sample.tables)
    if (products := tables.get(catalogue.products)) is None:
        # These products share no shoppers, so each is a category of its own.
        ids = sorted(tables["sales"]["product_id"].unique())
        tables[catalogue.products] = pd.DataFrame(
            {"product_id": ids, "name": _KITCHENWARE, "category": _KITCHENWARE}
        )
    else:
        tables[catalogue.products] = products.assign(name=_names(products))
    if catalogue.location in ("store_id", "location_id"):
        places = sorted(
            next(rows[catalogue.location] for rows in tables.values() if catalogue.location in rows).unique()
        )
        tables[LOCATION_NAMES] = pd.DataFrame({catalogue.location: places, "name": _PLACES[: len(places)]})
    named = replace(sample, tables=tables, config={**sample.config, "currency": CURRENCY})
    return with_example_suites(job, named, suites)


def _names(products: pd.DataFrame) -> pd.Series:
    group = next(products[name] for name in ("subclass", "product_group", "category") if name in products)
    ids = next(
        products[name] for name in ("style_id", "article_id", "item_id", "product_id") if name in products
    )
    numbers = ids.groupby(group).rank(method="dense").astype(int)
    colours = products["color"] if "color" in products else numbers.map(lambda n: _COLOURS[n % len(_COLOURS)])
    kinds = [_KINDS.get(name.lower(), (name.lower(),)) for name in group]
    return colours.str.capitalize() + " " + [own[n % len(own)] for own, n in zip(kinds, numbers, strict=True)]
