"""Held-out fit on the hotel bookings, and the logit's coefficients on the yogurt panel."""

import json
import os
from pathlib import Path

from tests.libs.assortment.public_cases import HOTELS, hotel_log_likelihoods, yogurt_logit


def measure() -> dict:
    folder = Path(os.environ.get("SHELFWISE_DATA", Path(__file__).parents[4] / "shared" / "data"))
    if not folder.is_dir():
        return {"skipped": f"no public data at {folder}; set SHELFWISE_DATA"}
    yogurt = yogurt_logit(folder)
    return {
        **{f"hotel_{number}": hotel_log_likelihoods(folder, number) for number in HOTELS},
        "yogurt_log_likelihood": yogurt.log_likelihood,
        "yogurt_price": yogurt.coefficients[0],
        "yogurt_feature": yogurt.coefficients[1],
    }


if __name__ == "__main__":
    print(json.dumps(measure()))
