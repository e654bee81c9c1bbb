"""Simulated retailers at a multiple of a usual size, stored as a warehouse would export them."""

import multiprocessing
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from shelfwise import assortment
from shelfwise.omnichannel import simulate_market
from shelfwise_jobs.registry import find_job

FILE_ROWS = 5_000_000
USUAL = {
    "launch": lambda times: find_job("launch").simulate(3 * times, 0),
    "clearance": lambda times: find_job("clearance").simulate(49 * times, 0),
    "seasonal": lambda times: find_job("seasonal").simulate(10 * times, 0),
    "assortment": lambda times: assortment.simulate_market(times, stores=40, weeks=52, weekly_visits=660),
    "omnichannel": lambda times: simulate_market(products=100 * times, zones=40, by_zone=True),
    "impact": lambda times: find_job("impact").simulate(50 * times, 0),
}


@contextmanager
def retailer(job, times, form="parquet"):
    """A folder of input tables, and their as-of date. With SHELFWISE_RETAILERS set, it stays there for reuse."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(os.environ.get("SHELFWISE_RETAILERS", temporary)) / f"{job}-{times}-{form}"
        if not (folder / "as-of").exists():
            # In a process of its own, which gives its memory back before anything is measured.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                process.submit(_simulate, job, times, form, folder).result()
        yield folder, (folder / "as-of").read_text()


def _simulate(job, times, form, folder):
    sample = USUAL[job](times)
    store(job, sample.tables, sample.as_of, form, folder)


def store(job, tables, as_of, form, folder):
    folder.mkdir(parents=True, exist_ok=True)
    for table in find_job(job).inputs:
        if (rows := tables.get(table.name)) is None:
            continue
        types = table.expand(rows.columns).arrow_schema()
        schema = pa.schema([types.field(name) for name in rows.columns])
        parts = (
            pa.Table.from_pandas(rows[first : first + FILE_ROWS], preserve_index=False).cast(schema, False)
            for first in range(0, len(rows), FILE_ROWS)
        )
        if form == "csv":
            plain = pyarrow.csv.WriteOptions(quoting_style="none")
            with pyarrow.csv.CSVWriter(folder / f"{table.name}.csv", schema, write_options=plain) as file:
                for part in parts:
                    file.write_table(part)
        else:
            (folder / table.name).mkdir(exist_ok=True)
            for number, part in enumerate(parts):
                pyarrow.parquet.write_table(part, folder / table.name / f"{number}.parquet")
    (folder / "as-of").write_text(str(as_of)[:10])
