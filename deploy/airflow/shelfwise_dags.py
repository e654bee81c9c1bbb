"""Airflow 3 DAGs, one a job: validate, fit weekly, optimise daily. The settings are in docs/deploy.md.

The fit is a task of the daily DAG, not a DAG of its own. So a day's decisions never race its fit, and a backfill
gives each date the models that it would have had.
"""

import os
import shlex
from datetime import date, timedelta
from typing import Any

import pendulum
from airflow.providers.standard.hooks.subprocess import SubprocessHook
from airflow.sdk import DAG, BaseOperator, Param, task

try:
    from airflow.sdk import CronTriggerTimetable
    from airflow.sdk.exceptions import AirflowFailException, AirflowSkipException
except ImportError:  # before Airflow 3.2
    from airflow.exceptions import AirflowFailException, AirflowSkipException
    from airflow.timetables.trigger import CronTriggerTimetable

DECISION_JOBS = "launch clearance seasonal assortment omnichannel"
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
DONE, REJECTED, PARTIAL = 0, 2, 3


def setting(name: str, job: str, default: str | None = None) -> str:
    """SHELFWISE_<JOB>_<NAME>, else SHELFWISE_<NAME>. One with no default must be set."""
    value = os.environ.get(f"SHELFWISE_{job.upper()}_{name}", os.environ.get(f"SHELFWISE_{name}", default))
    if value is None:
        raise ValueError(f"Set SHELFWISE_{name} or SHELFWISE_{job.upper()}_{name} in Airflow's environment.")
    return value.replace("{job}", job)


class ShelfwiseOperator(BaseOperator):
    """Runs the step that its task_id names (validate, fit or optimize), and returns the exit code."""

    def __init__(self, *, job: str, zone: str, **options: Any) -> None:
        super().__init__(**options)
        self.job, self.zone = job, zone
        self.input, self.warehouse = setting("INPUT", job), setting("WAREHOUSE", job)
        self.fit_day = setting("FIT_DAY", job, "monday").lower()
        if self.fit_day not in WEEKDAYS:
            raise ValueError(f'SHELFWISE_FIT_DAY is "{self.fit_day}". Choose from: {", ".join(WEEKDAYS)}.')
        self.hook: SubprocessHook | None = None

    def command(self, as_of: date) -> list[str]:
        arguments = [self.job, "--input", self.input, "--warehouse", self.warehouse, "--as-of", str(as_of)]
        arguments += shlex.split(setting("OPTIONS", self.job, ""))
        prefix = shlex.split(setting("COMMAND", self.job, "shelfwise"))
        if self.task_id == "validate":
            return [
                *prefix,
                "validate",
                *arguments,
                "--stage",
                "optimize",
            ]  # a fit checks all the history itself
        if folder := setting("SUMMARIES", self.job, ""):
            arguments += ["--summary", f"{folder}/{self.job}-{as_of}-{self.task_id}.json"]
        return [*prefix, "run", *arguments, "--stage", self.task_id]

    def execute(self, context: Any) -> int:
        moment = context.get("logical_date") or context["dag_run"].run_after  # a manual run may have no date
        as_of = moment.astimezone(pendulum.timezone(self.zone)).date()
        fit_is_due = WEEKDAYS[as_of.weekday()] == self.fit_day or context["params"]["fit"]
        if self.task_id == "fit" and not fit_is_due:
            raise AirflowSkipException(f"Models are fitted on {self.fit_day}s.")
        self.hook = SubprocessHook()
        code: int = self.hook.run_command(self.command(as_of)).exit_code
        if code == REJECTED:
            raise AirflowFailException(
                "Bad input or configuration, which no retry can mend. See the log above."
            )
        if code not in (DONE, PARTIAL):
            raise RuntimeError(f"Shelfwise ended with exit code {code}. See the log above.")
        return code

    def on_kill(self) -> None:
        if self.hook:
            self.hook.send_sigterm()


@task(retries=0, trigger_rule="none_failed")
def alert(ti: Any = None) -> None:
    """Fails after a partial run, so that people hear of it while `optimize` stays a success."""
    if partial := [stage for stage in ("fit", "optimize") if ti.xcom_pull(task_ids=stage) == PARTIAL]:
        raise AirflowFailException(
            f"Published, but some partitions failed or were infeasible in {' and '.join(partial)}. "
            "The run's report says which and why."
        )


def daily_dag(job: str) -> DAG:
    zone = setting("TIMEZONE", job, "UTC")
    email = setting("EMAIL", job, "").split()
    with DAG(
        f"shelfwise_{job}",
        schedule=CronTriggerTimetable(setting("SCHEDULE", job, "0 4 * * *"), timezone=zone),
        catchup=False,
        max_active_runs=1,  # a day's decisions build on the day before
        params={"fit": Param(False, type="boolean", description="Fit, whatever the day of the week.")},
        default_args={
            "retries": int(setting("RETRIES", job, "2")),
            "retry_delay": timedelta(seconds=int(setting("RETRY_SECONDS", job, "600"))),
            "execution_timeout": timedelta(hours=float(setting("TIMEOUT_HOURS", job, "6"))),
            **({"email": email, "email_on_retry": False} if email else {}),
        },
        tags=["shelfwise"],
    ) as dag:
        validate = ShelfwiseOperator(task_id="validate", job=job, zone=zone)
        fit = ShelfwiseOperator(task_id="fit", job=job, zone=zone)
        optimize = ShelfwiseOperator(task_id="optimize", job=job, zone=zone, trigger_rule="none_failed")
        validate >> fit >> optimize >> alert()
    return dag


for name in os.environ.get("SHELFWISE_JOBS", DECISION_JOBS).split():
    globals()[name] = daily_dag(name)
