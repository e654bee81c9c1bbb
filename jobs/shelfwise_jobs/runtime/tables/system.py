"""The stored format: its version, and the tables that every job has."""

from collections.abc import Sequence
from typing import Literal

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.tables.contracts import Column, Table

FORMAT_VERSION = 6
GAIN_TOTALS = "gain_totals"  # of the whole date, so `--only` does not narrow it
Status = Literal["solved", "held", "infeasible", "failed"]
STATUSES: tuple[Status, ...] = ("solved", "held", "infeasible", "failed")
FIT_STATUS = "fit_status"
ANY_FAULT = "rows with any fault"  # the row of VALIDATION that counts a table's bad rows

LEDGER = Table(
    "runs",
    "The ledger: one row for each run.",
    (
        Column("run_id", "text", "Sorts by starting time."),
        Column("job", "text", "The job."),
        Column(
            "stage",
            "text",
            "What was run.",
            one_of=("all", "fit", "optimize", "backtest", "outcomes", "withdraw"),
        ),
        Column("scope", "text", "`--only`, as JSON."),
        Column("scenario", "text", "Empty for published runs.", blanks=True),
        Column(
            "outcome",
            "text",
            "Partial: some partitions failed or were infeasible. Unfinished: still running, or killed.",
            one_of=("done", "partial", "failed", "unfinished"),
        ),
        Column("message", "text", "Why it failed.", blanks=True),
        Column("started_at", "timestamp", "When the input had passed validation, in UTC."),
        Column("finished_at", "timestamp", "In UTC.", blanks=True),
        Column(
            "engine",
            "text",
            "What it ran on. A withdrawal needs none.",
            blanks=True,
            one_of=("spark", "embedded"),
        ),
        Column("package_version", "text", "The release of Shelfwise."),
        Column("format_version", "integer", "The version of the stored format."),
        Column("configuration", "text", "Every setting, as JSON."),
        Column("input_versions", "text", "Each input's Delta version, or its size and time, as JSON."),
        Column("input_rows", "text", "Each input's good rows, as JSON.", blanks=True),
        Column("timings", "text", "Seconds by stage, as JSON.", blanks=True),
        Column("partitions", "text", "Partitions by stage and status, as JSON.", blanks=True),
        Column("figures", "text", "The report's headline figures, as JSON.", blanks=True),
        Column("notes", "text", "Assumptions and treatments of the data, as JSON.", blanks=True),
        Column("report", "text", "The report's path within the warehouse.", blanks=True),
        Column("withdrawn_by", "text", "The `run_id` of the withdrawal that took it back.", blanks=True),
        Column("as_of", "date", "The date decided for."),
    ),
    key=("run_id",),
)

VALIDATION = Table(
    "validation",
    "Each check on the inputs and outputs, and each count of rows that were set aside or noted.",
    (
        Column("table_name", "text", "The table checked."),
        Column("column_name", "text", "The column checked.", blanks=True),
        Column("fault", "text", "What the check looks for."),
        Column("rows", "integer", "Rows in the table."),
        Column("bad_rows", "integer", "Rows found. They are bad only where `kind` is fault."),
        Column("success", "boolean", "Whether they are within the tolerance."),
        Column("result", "text", "The details, as JSON."),
        Column(
            "kind",
            "text",
            "A fault breaks a contract or a suite, a value set aside is implausible, and a note is harmless.",
            one_of=("fault", "set_aside", "note"),
        ),
    ),
)

SET_ASIDE = Table(
    "set_aside",
    "What screening found in the inputs, and what was done about it.",
    (
        Column("table_name", "text", "The input table."),
        Column("column_name", "text", "The column."),
        Column(
            "kind",
            "text",
            "An implausible value, a stray spelling, or a run of zero sales that cannot be chance.",
            one_of=("value", "label", "absence"),
        ),
        Column(
            "action", "text", "What the run did: kept, row left out, value left out, or what it used instead."
        ),
        Column("reason", "text", "The value, what it was judged against, and its row."),
        Column("rows", "integer", "How many rows this stands for: one, but for an absence."),
        Column("row", "text", "The row as it came, or an absence's series and dates, as JSON."),
    ),
)

QUARANTINE = Table(
    "quarantine",
    "Input rows with faults, left out under `validation.max_rejected`.",
    (
        Column("table_name", "text", "The input table."),
        Column("reasons", "text", "Everything that is wrong with the row."),
        Column(
            "row", "text", "The row, as JSON; a value that could not be read stands under `<column>__raw`."
        ),
    ),
)


BACKTEST = Table(
    "backtest",
    "Accuracy on held-out time, beside simple baselines.",
    (
        Column("segment", "text", "What was scored."),
        Column("method", "text", "The model or baseline."),
        Column("metric", "text", "The measure."),
        Column("value", "number", "Its value.", blanks=True),
    ),
)


ARMS = ("treatment", "control")
OVERALL = "all"  # the segment that stands for the whole

OUTCOMES = Table(
    "outcomes",
    "What each subject of an experiment achieved.",
    (
        Column("unit_id", "text", "A style, a store, a product: whatever was measured."),
        Column("arm", "text", "Its arm.", one_of=ARMS),
        Column("value", "number", "The measurement."),
        Column(
            "period",
            "text",
            "By default, after. With `before` come differences in differences, and with `earlier` their placebo.",
            optional=True,
            one_of=("earlier", "before", "after"),
        ),
        Column("segment", "text", "A part to analyse by itself too.", optional=True),
        Column("cluster_id", "text", "Subjects that were assigned together.", optional=True),
        Column("metric", "text", "What `value` is, if the table holds several measures.", optional=True),
        Column(
            "available_revenue",
            "money",
            "Where `value` is a share of this, a revenue lift is estimated.",
            optional=True,
        ),
        Column("ceiling", "number", "The most that such a share could be under treatment.", optional=True),
        Column("stratum", "text", "The clusters among which the arms were drawn.", optional=True),
        Column(
            "covariate",
            "number",
            "Foretells `value`, and treatment cannot change it: a forecast, for one. It narrows the interval.",
            optional=True,
        ),
        Column("price_band", "text", "A second way to divide the subjects into segments.", optional=True),
        Column("group_set", "text", "In a design between two sets of groups, the subject's.", optional=True),
        Column("store_id", "text", "In that design, where the two sets are compared.", optional=True),
    ),
)


GAIN_RECORD = Table(
    "gain_record",
    "The track record: what each run promised, beside what it gained. `shelfwise outcomes` writes it.",
    (
        Column("decided_on", "date", "The as-of date of the run."),
        Column("segment", "text", "`all` is the whole run."),
        Column("currency", "text", "Of the amounts, where it is known.", blanks=True),
        Column("measure", "text", "What the gains are in: revenue, income or profit."),
        Column(
            "promised_gain",
            "money",
            "Against the job's baseline, over the days that have passed. Empty until a season has ended.",
            blanks=True,
        ),
        Column("promised_treated", "money", "The part of it that a control arm can judge.", blanks=True),
        Column("measured_gain", "money", "What that part gained over the control arm.", blanks=True),
        Column("measured_low", "money", "The low end of its 95% interval, if it has one.", blanks=True),
        Column("measured_high", "money", "The high end.", blanks=True),
        Column(
            "adherence", "number", "The share of decisions carried out, the control arm aside.", blanks=True
        ),
    ),
)


SAVED_INPUTS = Table(
    "workings",
    "What the optimiser was given, for what-ifs in the review app. Every run adds its own.",
    (
        Column("input", "text", "The input's name."),
        Column("part", "text", "The partition's key, as JSON; empty for the input's columns alone."),
        Column("data", "text", "The rows: an Arrow stream, in base 64."),
    ),
)


def status_table(keys: Sequence[str], name: str = "status") -> Table:
    return Table(
        name,
        f"How each partition ended{' in fitting' if name != 'status' else ''}.",
        (
            *(Column(key, "text", "The partition.") for key in keys),
            Column("status", "text", "Held means too little evidence to change anything.", one_of=STATUSES),
            Column("reason", "text", "What is lacking, which rules clash, or what went wrong.", blanks=True),
            Column(
                "gap",
                "number",
                "The most by which the best decision can beat this one, as a share.",
                blanks=True,
            ),
            Column("seconds", "number", "Time spent on it.", at_least=0),
        ),
        key=tuple(keys),
    )


def drift_table(keys: Sequence[str]) -> Table:
    return Table(
        "drift",
        "The latest forecast beside what has sold since, by partition. `shelfwise outcomes` writes it.",
        (
            *(Column(key, "text", "The partition.") for key in keys),
            Column("forecast", "number", "Units, over the time that has passed."),
            Column("actual", "number", "Units sold in that time."),
            Column("error", "number", "Actual over forecast, less one.", blanks=True),
            Column("drifted", "boolean", "Whether the miss is beyond `drift_tolerance`, and beyond chance."),
        ),
    )


def refuse_newer(found: int, warehouse: str) -> None:
    if found > FORMAT_VERSION:
        raise InputError(
            f"{warehouse} is in format version {found}, and this release of Shelfwise knows up to version "
            f"{FORMAT_VERSION}. Upgrade Shelfwise."
        )
