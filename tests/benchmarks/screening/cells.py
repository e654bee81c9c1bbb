"""One spoilt cell at a time, in every column of prices and quantities: is it named, and if not, what moves?"""

import argparse
import json

import numpy as np

from shelfwise_jobs.runtime.config.settings import EngineSettings
from shelfwise_jobs.runtime.engine import open_engine
from tests.jobs.screening.cells import PRICES, QUANTITIES, spoil


def measure(spark, job, seed, draws):
    random, changes = np.random.default_rng(seed), []
    cases = [(place, factor) for place in PRICES[job] for factor in (100, 0.01)]
    for place, factor in cases + [(place, 100) for place in QUANTITIES[job]] * 2:
        for position in random.random(draws) ** 0.5:  # recent rows matter most
            changes.append(change := spoil(spark, job, seed, place, position, factor))
            if change is not None:
                print(
                    f"{job} {place} x{factor} at {position:.4f}: not named, and {change:.2%} moved",
                    flush=True,
                )
    missed = [change for change in changes if change is not None]
    return {
        "cells": len(changes),
        "named": len(changes) - len(missed),
        "largest_change": max(missed, default=0),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(PRICES))
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--draws", type=int, default=3)
    options = parser.parse_args()
    with open_engine(EngineSettings(kind="embedded")) as engine:
        print(
            json.dumps({job: measure(engine.spark, job, options.seed, options.draws) for job in options.jobs})
        )
