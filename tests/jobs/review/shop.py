"""Simulated retailers with names, brands, costs and a currency."""

from datetime import timedelta

import pandas as pd

import shelfwise_jobs
from shelfwise_jobs.registry import find_job

LOOKS = ["Linen", "Merino", "Denim", "Suede", "Canvas", "Cord", "Silk", "Tweed", "Jersey", "Oxford", "Fleece"]
KINDS = ["jacket", "shirt", "scarf", "dress", "cardigan", "tote", "loafer"]
BRANDS = ["Alder", "Birch & Co", "Cedar"]


def named(job, tables):
    """The tables, with a name and a brand for every product."""
    catalogue = find_job(job).catalogue
    column = next(name for name in catalogue.key if name not in ("country", "location_id"))
    products = tables.get(catalogue.products)
    if products is None:
        products = tables["costs"][[column]].drop_duplicates()
        products["category"] = ["Outerwear", "Knitwear", "Shoes"] * (len(products) // 3) + ["Shoes"] * (
            len(products) % 3
        )
    number = pd.Series(pd.factorize(products[column])[0], products.index)
    products = products.assign(name=number.map(lambda n: f"{LOOKS[n % len(LOOKS)]} {KINDS[n % len(KINDS)]}"))
    if "brand" not in products:
        products["brand"] = number.map(lambda n: BRANDS[n % len(BRANDS)])
    for price in {"regular_price", "list_price"} & set(products):
        products["unit_cost"] = (0.4 * products[price]).round(2)
    return tables | {catalogue.products: products}


def decide(warehouse, job, tables, as_of, spark, weeks=(1, 0), **options):
    config = {"currency": "EUR"} | options.pop("config", {})
    for back in weeks:
        day = as_of - timedelta(7 * back)
        shelfwise_jobs.run(
            job, tables, warehouse=warehouse, as_of=day, config=config, spark=spark, quiet=True, **options
        )
