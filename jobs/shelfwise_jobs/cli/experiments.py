"""Commands that put decisions to the test."""

import csv
import math
from typing import Annotated, Any

from typer import Option

import shelfwise_jobs
from shelfwise_jobs.cli import options as o


def experiment(
    job: o.Job,
    warehouse: o.Warehouse,
    out: Annotated[
        str, Option(metavar="FILE", help="Where to write it: assignment.csv in the job's input folder.")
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
    cluster_by: Annotated[
        str | None,
        Option(metavar="COLUMN", help="Draw as one all that shares a value of this, such as category."),
    ] = None,
    together: Annotated[
        list[str] | None, Option(metavar="NAME,NAME", help="Draw these substitutes as one. May be repeated.")
    ] = None,
    between_sets: Annotated[
        bool,
        Option(
            "--between-sets", help="In clearance, each country treats one of two --together sets, or none."
        ),
    ] = False,
    config: o.Connection = None,
    assignments: o.Set = None,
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
        cluster_by=cluster_by,
        together=[[name.strip() for name in names] for names in csv.reader(together or ())],
        between_sets=between_sets,
        config=o.connection(config, assignments),
    )
    rows = pa.Table.from_pandas(design.assignment, preserve_index=False)
    write_file(rows.to_reader(), out, verbatim=True)  # it is an input, so its keys must read back as they are
    arms = design.assignment.drop_duplicates("cluster_id")["arm"].value_counts()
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
    """Set published decisions beside later sales: promised and measured gains, outcomes, and drift."""
    layers = o.layers(config, assignments)
    found = shelfwise_jobs.outcomes(
        job, folder, warehouse=warehouse, as_of=as_of, config=layers, scenario=scenario, engine=engine
    )
    if len(found.record):
        shown = found.record.head(10).drop(columns="segment").dropna(axis=1, how="all")
        formats: dict[Any, Any] = {"adherence": "{:.0%}".format}
        print("The track record of the latest runs. The table gain_record has every run and segment.")
        print(
            shown.to_string(index=False, na_rep="", float_format="{:z,.0f}".format, formatters=formats),
            end="\n\n",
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
