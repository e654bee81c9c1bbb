import subprocess
import sys
import time

import psutil

DAEMONIC = """
import multiprocessing
from shelfwise_jobs.runtime.partitions.pool import pool
multiprocessing.current_process().daemon = True
print(list(pool(1).results("stage", lambda first: iter(range(first, 3)), 3)), multiprocessing.current_process().daemon)
"""
SLEEPING = """
import time
from shelfwise_jobs.runtime.partitions.pool import pool
list(pool(1).results("stage", lambda first: map(time.sleep, [60]), 1))
"""


def test_a_daemonic_process_can_use_the_pool():
    ran = subprocess.run([sys.executable, "-c", DAEMONIC], capture_output=True, text=True, timeout=120)
    assert ran.stdout == "[0, 1, 2] True\n", ran.stderr


def test_a_worker_ends_with_a_driver_that_is_killed_while_it_starts():
    with psutil.Popen([sys.executable, "-c", SLEEPING], stderr=subprocess.DEVNULL) as driver:
        while not (workers := [p for p in driver.children() if "popen_loky" in " ".join(p.cmdline())]):
            assert driver.poll() is None
            time.sleep(0.05)
        time.sleep(0.2)
        driver.kill()
    deadline = time.monotonic() + 45
    while workers[0].is_running() and workers[0].status() != psutil.STATUS_ZOMBIE:
        assert time.monotonic() < deadline
        time.sleep(0.1)
