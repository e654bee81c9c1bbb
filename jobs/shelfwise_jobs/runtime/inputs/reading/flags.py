"""Yes and no, in a boolean column or in a number column that serves as a flag."""

from pyspark.sql import Column
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.tables import contracts

YES = ("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "verdadero", "ja", "oui", "si", "sí")
NO = ("false", "f", "no", "n", "0", "0.0", "falsch", "faux", "falso", "nein", "non")


def is_flag(column: contracts.Column) -> bool:
    """A promotion, or a share from 0 to 1: numbers for which yes is 1 and no is 0."""
    is_share = (column.at_least, column.at_most) == (0, 1)
    return column.kind == "number" and (column.name.startswith("promo_") or is_share)


def parse_flag(text: Column) -> Column:
    return F.when(F.lower(text).isin(*YES), True).when(F.lower(text).isin(*NO), False)
