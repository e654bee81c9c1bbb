"""A simulated experiment to try the job on."""

from datetime import date

from shelfwise.impact.market import simulate_experiment
from shelfwise_jobs.impact.report import interval
from shelfwise_jobs.runtime.job import Read, Sample
from shelfwise_jobs.runtime.report import Figure
from shelfwise_jobs.runtime.tables.system import OVERALL

TRUE_EFFECT = 50.0


def simulate(scale: int, seed: int) -> Sample:
    outcomes = simulate_experiment(60 * scale, TRUE_EFFECT, seed)
    return Sample({"outcomes": outcomes}, date(2025, 6, 30), judge=_judge)


def _judge(read: Read) -> list[Figure]:
    effects = read("effects")
    overall = effects[(effects["segment"] == OVERALL) & effects["headline"]]
    return [
        Figure(
            "True effect on a subject's revenue",
            f"{TRUE_EFFECT:+.2f}",
            f"measured {row.estimate:+.2f}, {interval(row)}",
        )
        for row in overall.itertuples()
    ]
