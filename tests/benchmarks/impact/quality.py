"""False positives and coverage over 1,000 simulated experiments of each design."""

import json

from tests.libs.impact.experiments import coverage, false_positives

DESIGNS = {  # treated clusters, control clusters, and the standard deviation of their log sizes
    "20 and 20": (20, 20, 0.7),
    "6 and 6": (6, 6, 0.7),
    "5 and 30": (5, 30, 0.7),
    "15 and 15, very unequal": (15, 15, 1.5),
}


def measure() -> dict:
    return {
        name: {
            "false_positives": false_positives(*design),
            "ignoring_clusters": false_positives(*design, clustered=False),
            "coverage": coverage(1000, *design),
        }
        for name, design in DESIGNS.items()
    }


if __name__ == "__main__":
    print(json.dumps(measure()))
