"""Commands that put decisions to the test."""

import math
from pathlib import Path
from typing import Annotated

from typer import Option

import shelfwise_jobs
from shelfwise_jobs.cli import options as o


def experiment(
    job: o.Job,
    warehouse: o.Warehouse,
    out: Annotated[
        Path, Option(metavar="FILE", help="Where to write it: assignment.csv in the job's input folder.")
    ],
    as_of: Annotated[
        str | None, Option(metavar="DATE", help="Of the decisions. By default, the latest up to today.")
    ] = None,
    scenario: o.Scenario = None,
    strata: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Draw within these. May be repeated.")
    ] = None,
    treated_share: Annotated[float, Option(min=0.01, max=0.99, help="Of the clusters.")] = 0.5,
    seed: Annotated[int, Option(min=0, help="The same seed draws the same arms.")] = 0,
) -> None:
    """Assign a job's clusters to treatment or control, and show what the experiment can detect."""
    import pyarrow as pa

    from shelfwise_jobs.runtime.warehouse.export import write_file

    design = shelfwise_jobs.experiment(
        job,
        warehouse=warehouse,
        as_of=as_of,
        scenario=scenario,
        strata=strata or None,
        treated_share=treated_share,
        seed=seed,
    )
    rows = pa.Table.from_pandas(design.assignment, preserve_index=False)
    write_file(rows.to_reader(), out, verbatim=True)  # it is an input, so its keys must read back as they are
    arms = design.assignment["arm"].value_counts()
    print(f"{arms['treatment']:,} treatment and {arms['control']:,} control clusters written to {out}\n")
    print(design.balance.to_string(index=False, float_format="{:,.3f}".format))
    effect = design.detectable_effect
    smallest = f"{effect:.1%}" if math.isfinite(effect) else "none, with so few clusters"
    print(
        f"\nSmallest detectable change of {design.measure}: {smallest} "
        f"(95% confidence, 80% power). The job expects {design.expected_effect:+.1%}.\n"
        "That is for a plain comparison of the arms. A period before, or a share such as sell-through, detects less."
    )


def outcomes(
    job: o.Job,
    warehouse: o.Warehouse,
    as_of: Annotated[str, Option(metavar="DATE", help="The day after the last sales to count.")],
    folder: o.Input = None,
    config: o.Config = None,
    assignments: o.Set = None,
    scenario: o.Scenario = None,
    engine: o.Engine = None,
) -> None:
    """Set published decisions beside later sales: an experiment's outcomes, and forecasts that have drifted."""
    layers = o.layers(config, assignments)
    found = shelfwise_jobs.outcomes(
        job, folder, warehouse=warehouse, as_of=as_of, config=layers, scenario=scenario, engine=engine
    )
    print(f"{found.drifted:,} of {found.partitions:,} partitions have drifted from their forecast.")
    if found.drifted:
        print(
            found.worst.head(20).drop(columns="drifted").to_string(index=False, float_format="{:,.2f}".format)
        )
    if found.outcomes:
        print(f"{found.outcomes:,} outcomes are in {found.table}. To analyse them:")
        source = "table" if "`" in found.table else "path"
        print(
            f"shelfwise run impact --warehouse {warehouse} --as-of {as_of} "
            f"--set 'inputs.outcomes.{source}={found.table}'"
        )
