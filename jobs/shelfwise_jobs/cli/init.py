"""The command that proposes a configuration for a retailer's own files."""

from pathlib import Path
from typing import Annotated

from typer import Option

from shelfwise_jobs.cli import options as o
from shelfwise_jobs.registry import find_job


def init(
    job: o.Job,
    folder: Annotated[str, Option("--input", metavar="DIR", help="The folder of your own files.")],
    out: Annotated[Path | None, Option(metavar="FILE", help="A new file. By default, JOB.yaml.")] = None,
) -> None:
    """Look at your files, propose which table and column each holds, and write a configuration."""
    from shelfwise_jobs.onboarding.proposal import check_is_new, propose, save

    declared = find_job(job)
    out = out or Path(f"{job}.yaml")
    check_is_new(out)
    proposal = propose(declared, folder)
    save(proposal, out)
    print("\n".join(proposal.summary()).strip())
    first = "Supply what is missing, check" if proposal.missing else "Check"
    print(f"\nWrote {out}. {first} the lines marked GUESS, then run:\n  {proposal.command(out)}")
