"""`secure-tracking reproduce`"""

import importlib
from pathlib import Path

import click

STUDIES = ("switching", "grid", "bit-flips", "tobit")


@click.command("reproduce")
@click.argument("study", type=click.Choice(STUDIES))
@click.option(
    "--out", required=True, type=click.Path(path_type=Path), help="The folder for results.csv and report.html."
)
@click.option("--runs", type=click.IntRange(2, 10_000), help="Monte Carlo runs. Unset: 200, or 20 for grid.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="The same seed gives the same results.csv.")
@click.option("--jobs", type=click.IntRange(min=1), help="Processes. Unset: one for each core.")
def command(study: str, out: Path, runs: int | None, seed: int, jobs: int | None) -> None:
    """Rerun one paper's study through the real link and filters, and test its claims."""
    from secure_tracking.offline.result_files import prepare_folder

    prepare_folder(out, ["results.csv", "report.html"])

    from secure_tracking.experiments.studies.monte_carlo import Plan
    from secure_tracking.experiments.studies.report import write_findings

    module = importlib.import_module(f"secure_tracking.experiments.studies.{study.replace('-', '_')}")
    plan = Plan(runs or module.RUNS, seed, jobs or -1, progress=True)
    findings = module.study(plan)
    write_findings(findings, plan, out)
    click.echo(findings.summary)
    for claim in findings.claims:
        click.echo(f"{claim.verdict:>8}  {claim.text}\n{'':10}{claim.evidence}")
    click.echo(f"Report: {out / 'report.html'}")
