"""The impact job's table contracts. Its input, `outcomes`, is shared with the jobs that build it."""

from shelfwise.impact.analysis import METHODS
from shelfwise_jobs.runtime.tables.contracts import Column, Table

OVERALL = "all"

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
        Column("treatment_units", "integer", "Subjects compared.", at_least=0),
        Column("control_units", "integer", "Subjects compared.", at_least=0),
        Column("treatment_clusters", "integer", "A subject with no cluster counts as one.", at_least=0),
        Column("control_clusters", "integer", "Likewise.", at_least=0),
        Column("control_level", "number", "The control's mean in the last period compared."),
        Column(
            "relative_effect", "number", "The estimate as a share of that level, or the lift.", blanks=True
        ),
    ),
    key=("metric", "segment", "method"),
)
