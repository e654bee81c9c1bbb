"""What screening can hold in the omnichannel job, and the past sales that its forecasts are compared with."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from shelfwise.omnichannel.category import CELL
from shelfwise_jobs.omnichannel.prepare import history
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings
from shelfwise_jobs.runtime.catalogue import without_tax
from shelfwise_jobs.runtime.inputs.rule_checks import rule_values
from shelfwise_jobs.runtime.inputs.screening.findings import written
from shelfwise_jobs.runtime.job import ScreeningSpec
from shelfwise_jobs.runtime.run import Run


def _lines(run: Run[OmnichannelSettings]) -> DataFrame:
    return run["sales"].select("product_id").distinct()


def _precedents(run: Run[OmnichannelSettings], prices: DataFrame) -> DataFrame:
    """A forecast is of a regular price, so the best tenth of the weeks, where promotions fall, is left out."""
    weeks = run.once(history).weeks.where("units > 0")
    rank = F.cume_dist().over(Window.partitionBy(*CELL).orderBy("units"))
    good = (
        weeks.withColumn("rank", rank).where("rank >= 0.9").groupBy(*CELL).agg(F.min("units").alias("week"))
    )
    horizon = max(rule_values(run, "horizon_weeks"))
    return prices.join(good, CELL, how="left").withColumns(
        {"forecast": F.col("expected_units"), "precedent": F.col("week") * horizon}
    )


def _below_cost() -> Column:
    net, cost = without_tax(F.col("price")), F.col("unit_cost")
    text = F.concat(
        *(F.lit("The price of "), written(F.col("price"))),
        F.when(F.col("tax_rate") > 0, ", less tax,").otherwise(""),
        *(F.lit(" is below the cost of "), written(cost), F.lit(".")),
    )
    return F.when(net < cost - 1e-6, text)


SCREENING = ScreeningSpec(_lines, _precedents, "what it sells there in a run of good weeks", _below_cost)
