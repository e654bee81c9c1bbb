"""What a price system needs: the decisions that change now, each with the day from which it holds."""

import pyarrow as pa
import pyarrow.compute as pc

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.warehouse.selection import sorted_by

_CARRIED = ("prior_price", "currency", "product_name", "location_name", "run_id")


def changes_now(job: Job, rows: pa.Table) -> pa.Table:
    """`rows` are one date's, of whole recommendations, with every column of the headline table."""
    assert job.review is not None
    spec = job.review
    new, old = spec.decision, f"current_{spec.decision}"
    key = [name for name in job.headline.key if name != spec.week]
    if spec.week:
        first = rows.group_by(key).aggregate([(spec.week, "min")])
        rows = rows.join(first.rename_columns([*key, spec.week]), [*key, spec.week], join_type="left semi")
    rows = rows.filter(pc.greater(pc.abs(pc.subtract(rows[new], rows[old])), 1e-9))
    effective = rows["as_of"]
    if spec.briefing.effective:
        if rows[spec.briefing.effective].null_count:
            raise InputError(
                f"These {job.name} decisions were stored without the day that they start. Run the job again."
            )
        effective = pc.max_element_wise(effective, rows[spec.briefing.effective])
    columns = {name: rows[name] for name in key} | {"effective_on": effective, old: rows[old], new: rows[new]}
    return sorted_by(
        pa.table(columns | {name: rows[name] for name in _CARRIED if name in rows.schema.names}), key
    )
