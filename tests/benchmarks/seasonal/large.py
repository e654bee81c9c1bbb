"""100,000 item-locations in season, end to end. Takes `--scale` (200 item-locations each) and `--engine`."""

import argparse
import json
import sys
import threading
from contextlib import suppress

import psutil

from shelfwise.seasonal import simulate_market
from tests.benchmarks.end_to_end import time_job


def watch(spent: dict[psutil.Process, float], done: threading.Event) -> None:
    """Keep the CPU seconds of the command's processes. The system's own total would miss workers that outlive it."""
    while not done.wait(0.2):
        for process in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                spent[process] = sum(process.cpu_times()[:2])


def measure(scale: int) -> dict:
    market, spent, done = simulate_market(scale), {}, threading.Event()
    count = int((market.tables["items"]["ends_on"] >= market.as_of).sum())
    threading.Thread(target=watch, args=(spent, done), daemon=True).start()
    figures = time_job("seasonal", market.tables, market.as_of.date())
    done.set()
    return figures | {
        "item_locations": count,
        "core_seconds": round(sum(spent.values()), 1),
        "core_ms_per_item_location": round(1000 * sum(spent.values()) / count, 2),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--scale", type=int, default=500)
    own, sys.argv[1:] = parser.parse_known_args()
    print(json.dumps(measure(own.scale)))
