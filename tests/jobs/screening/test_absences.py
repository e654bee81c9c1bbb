"""Narrowing the search for runs of zero sales to some series loses no run."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from shelfwise_jobs.runtime.inputs.screening.absences import sold_by_day, stretches, worth_a_search, zero_runs
from shelfwise_jobs.runtime.tables.screens import Absence

FIRST, DAYS, SERIES = date(2025, 1, 1), 150, 400
ABSENCE = Absence(("item", "shop"), "it was not on sale")


def sales():
    """Slow and fast sellers, some with missing days, and a third with zeros that start or end anywhere."""
    rng, parts = np.random.default_rng(0), []
    for number in range(SERIES):
        units = rng.poisson(rng.choice([0.1, 0.5, 2, 10]), DAYS) * rng.choice([1.0, 10.0])
        if number % 3 == 0:
            start = rng.integers(-10, DAYS)
            units[max(start, 0) : max(start + rng.choice([6, 7, 8, 12, 30]), 0)] = 0
        days = [FIRST + timedelta(day) for day in range(DAYS)]
        own = pd.DataFrame({"item": f"I{number}", "shop": "S", "date": days, "units": units})
        parts.append(own[rng.random(DAYS) < rng.choice([0.6, 1, 1])])
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("since", [date.min, FIRST + timedelta(101)])
def test_the_series_worth_a_search_hold_every_run(spark, since):
    periods = sold_by_day(ABSENCE, "date", spark.createDataFrame(sales()))
    early = periods["date"] < FIRST + timedelta(101)
    parts = [stretches(ABSENCE, "date", periods.where(side)) for side in (early, ~early)]
    among = worth_a_search(parts[0].unionByName(parts[1]), since)
    every, found = (
        {
            tuple(run)
            for run in zero_runs(periods, ABSENCE, "date", 1, some).collect()
            if run["_last"] >= since
        }
        for some in (None, among)
    )
    assert found == every and len(every) >= 10
    assert among.count() < SERIES / 2
