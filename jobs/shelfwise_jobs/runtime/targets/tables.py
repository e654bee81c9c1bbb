"""The contracts of the input `targets`, and of what a run publishes about them."""

from collections.abc import Sequence

from shelfwise.targets.target import KINDS, MEASURES
from shelfwise_jobs.runtime.tables.contracts import Column, RowRule, Table, working_table

TARGETS = "targets"
_MEASURES = tuple(
    Column(name, "number", doc)
    for name, doc in zip(
        MEASURES,
        (
            "From sales, so far and expected, before tax.",
            "The regular price less the price, on each of those units.",
            "Of those units.",
            "Sold so far, and expected to be.",
            "Units expected to remain at the end.",
        ),
        strict=True,
    )
)
_TARGET = Column("target", "text", "Its name, or else its kind and what it covers.")
RESULTS = Table(
    "target_results",
    "Each target beside what the date's plans are expected to do. Only a run with `targets` writes it.",
    (
        _TARGET,
        Column("kind", "text", "As in targets.", one_of=KINDS),
        Column("limit", "number", "As in targets."),
        Column("expected", "number", "To compare with the limit.", blanks=True),
        Column("shortfall", "number", "Above zero, the target is out of reach by this much."),
        Column(
            "worth",
            "number",
            "The income that easing it by one would add, or by one point if it is a share.",
            blanks=True,
        ),
        Column(
            "income",
            "number",
            "Still to come, from the partitions planned under it and under targets that overlap it.",
        ),
        Column("income_bound", "number", "No plans that meet those targets earn more.", blanks=True),
        Column("unlimited_income", "number", "What those partitions would earn with no target."),
        *_MEASURES,
        Column("currency", "text", "Where it is known.", blanks=True),
        Column("covers", "text", "Its rows' partition columns, as JSON."),
    ),
    key=("target",),
    optional=True,
)
CURVES = Table(
    "target_curves",
    "The income at other limits for each of the six widest targets, estimated from the plans that were tried.",
    (
        _TARGET,
        Column("limit", "number", "Another limit."),
        Column("income", "number", "As in target_results."),
    ),
    optional=True,
)


def targets_input(keys: Sequence[str]) -> Table:
    return Table(
        TARGETS,
        "Limits that partitions share, over their whole season. A row covers every partition that matches it.",
        (
            Column("kind", "text", "What is limited.", one_of=KINDS),
            Column("limit", "number", "Money before tax, units, or a share such as 0.85."),
            *(Column(key, "text", "Empty matches all.", optional=True) for key in keys),
            Column(
                "name", "text", "Rows with one name are one target, over all that they cover.", optional=True
            ),
        ),
        optional=True,
        rules=(
            RowRule(
                "kind NOT IN ('sell_through', 'margin') OR `limit` <= 1",
                "limit",
                "that are above 1, where a share is needed",
            ),
            RowRule("kind IN ('margin', 'margin_amount') OR `limit` >= 0", "limit", "that are below zero"),
        ),
    )


def usage_table(keys: Sequence[str]) -> Table:
    return Table(
        "target_usage",
        "What each partition under a target adds to it. A run with `--only` reads the others' here.",
        (*(Column(key, "text", "The partition.") for key in keys), *_MEASURES),
        key=tuple(keys),
        optional=True,
    )


def offers_to_targets(keys: Sequence[str]) -> Table:
    """A partition's plan for each row of its input `tries`. Its figures are from the as-of date on."""
    figures = dict.fromkeys(("income", *MEASURES, "slack"), float)
    return working_table("target_offers", dict.fromkeys(keys, str) | {"attempt": int} | figures)


def target_tables(keys: Sequence[str]) -> tuple[Table, ...]:
    return RESULTS, CURVES, usage_table(keys)
