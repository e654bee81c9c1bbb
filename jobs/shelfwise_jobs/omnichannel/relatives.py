"""Refusing families, packs and tiers that no run could keep, as links hold only within a category."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.errors import InputError


def check_relatives(products: DataFrame, links: set[str]) -> None:
    """`products` are those with sales, and `links` are the rules between products that are on."""
    loose = products.where(F.isnull("category"))
    # A product with no category is priced alone, so it counts as a category of its own.
    place = F.coalesce(F.concat(F.lit("category "), "category"), F.concat(F.lit("product "), "product_id"))
    related = products.where(F.isnotnull("family")).withColumn("place", place)
    sized = F.isnotnull("pack_size")
    unrelated = "have no category, so their {} cannot be compared. Give them a category"
    apart = (
        'are of the family "{family}", but not of one category. Give them one category or different families'
    )
    checks = (
        ("family_price", related, ["family", "pack_size"], "place", apart),
        ("pack_order", related.where(sized), ["family"], "place", apart),
        ("pack_order", loose.where(sized), ["brand"], "pack_size", unrelated.format("pack_size")),
        ("tier_order", loose.where(F.isnotnull("tier")), ["pack_size"], "tier", unrelated.format("tier")),
    )
    for rule, rows, keys, differing, text in checks:
        if rule not in links:
            continue
        kinds = rows.groupBy(*keys, differing).agg(F.min("product_id").alias("product_id"))
        sets = kinds.groupBy(*keys).agg(F.min("product_id").alias("one"), F.max("product_id").alias("other"))
        for row in sets.where("one != other").orderBy("one").take(1):
            raise InputError(
                f'products: "{row.one}" and "{row.other}" {text.format(**row.asDict())}, '
                f"or set rules.{rule} to false."
            )
