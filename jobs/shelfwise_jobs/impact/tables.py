"""The impact job's table contracts. Its input, `outcomes`, is shared with the jobs that build it."""

from shelfwise.impact.analysis import METHODS
from shelfwise_jobs.runtime.tables.contracts import Column, Table

EFFECTS = Table(
    "effects",
    "What treatment changed, by each method that the outcomes allow.",
    (
        Column("segment", "text", "`all` is the whole experiment."),
        Column(
            "method",
            "text",
            "`did` is a difference in differences; a placebo should find nothing.",
            one_of=METHODS,
        ),
        Column("estimate", "number", "Treatment less control; for `revenue_lift`, a share.", blanks=True),
        Column("low", "number", "The interval's start; empty if the data cannot bound it.", blanks=True),
        Column("high", "number", "Its end, likewise.", blanks=True),
        Column("confidence", "number", "The interval's level.", above=0, at_most=1),
        Column(
            "p_value",
            "number",
            "Two-sided; Wilcoxon's for `hodges_lehmann`.",
            blanks=True,
            at_least=0,
            at_most=1,
        ),
        Column("metric", "text", "`value` if the outcomes name none."),
        Column("treatment_units", "integer", "Subjects compared; between sets, stores.", at_least=0),
        Column("control_units", "integer", "Likewise.", at_least=0),
        Column("treatment_clusters", "integer", "A subject with no cluster counts as one.", at_least=0),
        Column("control_clusters", "integer", "Likewise.", at_least=0),
        Column(
            "control_level",
            "number",
            "The control's mean; for `regression` and between sets, the treated's mean less the effect.",
        ),
        Column(
            "relative_effect", "number", "The estimate as a share of that level, or the lift.", blanks=True
        ),
        Column("headline", "boolean", "Whether this is the method that suits the segment's data."),
        Column(
            "total",
            "number",
            "What treatment added over all the treated; money, given `available_revenue`.",
            blanks=True,
        ),
        Column("total_low", "number", "Its interval's start.", blanks=True),
        Column("total_high", "number", "Its interval's end.", blanks=True),
        Column(
            "adjusted_p_value",
            "number",
            "By Holm's method, over the metric's segments. For `all` it is `p_value`.",
            blanks=True,
            at_least=0,
            at_most=1,
        ),
    ),
    key=("metric", "segment", "method"),
)
