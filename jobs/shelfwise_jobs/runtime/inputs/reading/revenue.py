"""The price of one unit, from a history that gives each row's revenue instead."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.inputs.reading.convert import RAW
from shelfwise_jobs.runtime.inputs.reading.extract import Locate, TableRequest
from shelfwise_jobs.runtime.tables.contracts import Table


def priced(request: TableRequest, table: Table, frame: DataFrame) -> DataFrame:
    """`frame` with a price in each row that has a revenue. A row with no units shows no price."""
    raw = F.coalesce(f"price{RAW}", f"revenue{RAW}")
    frame = frame.withColumns({"price": F.coalesce("price", _unit_price()), f"price{RAW}": raw})
    unsold = (F.col("units") == 0) & F.isnull("price") & F.isnull(f"price{RAW}")
    if not table["price"].nullable:
        unknown, meaning = F.lit(0.0), "a price of zero, which is left out"
    elif table.key and _needs_prices(table):
        series = Window.partitionBy(*(name for name in table.key if name != table.observed_on))
        earlier = series.orderBy(str(table.observed_on)).rowsBetween(Window.unboundedPreceding, 0)
        unknown = F.last(F.when(F.col("price") > 0, F.col("price")), ignorenulls=True).over(earlier)
        meaning = "the last price before it"
    else:
        unknown, meaning = F.lit(None).cast("double"), "an unknown price"
    request.notes.append(f"price is revenue divided by units; a row with no units has {meaning}")
    frame = frame.withColumn("_unknown", unknown)
    return frame.withColumn("price", F.when(unsold, F.col("_unknown")).otherwise(F.col("price")))


def locating(locate: Locate) -> Locate:
    """`locate`, finding an unreadable price under `revenue`. A computed price stands nowhere in the file."""

    def find(column: str, text: str) -> int | None:
        line = locate(column, text)
        if line is None and column == "price" and not text.lstrip("-").replace(".", "", 1).isdigit():
            return locate("revenue", text)
        return line

    return find


def _needs_prices(table: Table) -> bool:
    """Whether the job leaves out a period with no price. It would then see only the periods that sold."""
    return any(t.column == "price" and "left out" in t.how for t in table.treatments)


def _unit_price() -> Column:
    revenue, units = F.col("revenue"), F.col("units").cast("double")
    ratio = revenue / F.when(units != 0, units)
    # The total for a weighed quantity was itself rounded, so take the price in cents that explains it.
    cents = F.rint(ratio * 100) / 100
    explains = (units % 1 != 0) & (F.abs(cents * units - revenue) <= 0.005)
    return (
        F.when(revenue == 0, F.when(units != 0, 0.0))
        .when(explains, cents)
        .otherwise(F.rint(ratio * 1e6) / 1e6)
    )
