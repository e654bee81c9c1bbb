"""Fitting one category of 4,000 products, sold in 12 stores over a year."""

import json
import resource
import time

from shelfwise.assortment import DemandSettings, fit_category, simulate_market
from tests.libs.assortment.chains import category_inputs

if __name__ == "__main__":
    inputs = category_inputs(
        simulate_market(categories=1, products=4000, weeks=52, weekly_visits=1000), "Handbags"
    )
    started = time.perf_counter()
    summary = fit_category(*inputs, DemandSettings(), 0).fit_summary.iloc[0]
    figures = {
        "seconds": round(time.perf_counter() - started),
        "purchases": summary["purchases"],
        "sweeps": int(summary["rounds"]),
    }
    print(json.dumps(figures | {"peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10}))
