"""`secure-tracking bench honesty` and `bench survey`"""

from collections.abc import Callable
from typing import Any

import click

_seed = click.option("--seed", type=click.IntRange(min=0), default=0, help="The first one. The others count up.")
_jobs = click.option("--jobs", type=click.IntRange(min=1), help="Processes to use. Default: one for each core.")


@click.command("honesty")
@click.option("--sites", type=click.IntRange(1, 100_000), default=300, show_default=True, help="How many to simulate.")
@_seed
@_jobs
def honesty(sites: int, seed: int, jobs: int | None) -> None:
    """Whether the covariance holds the truth, on simulated sites with and without faults."""
    from secure_tracking.experiments.benchmarks.honesty import outcome_of, table

    _sweep(outcome_of, table, range(seed, seed + sites), jobs)


@click.command("survey")
@click.option("--walks", type=click.IntRange(1, 100_000), default=100, show_default=True, help="How many to simulate.")
@_seed
@_jobs
def survey(walks: int, seed: int, jobs: int | None) -> None:
    """Whether surveys of good and poor simulated walks are as near to the truth as they say."""
    from secure_tracking.experiments.benchmarks.surveys import table, try_survey

    _sweep(try_survey, table, range(seed, seed + walks), jobs)


def _sweep(trial: Callable[[int], Any], table: Callable[[list[Any]], Any], seeds: range, jobs: int | None) -> None:
    from joblib import Parallel, delayed

    outcomes = Parallel(jobs or -1)(delayed(trial)(seed) for seed in seeds)
    click.echo("\n".join(table(outcomes)))
    if dishonest := [str(outcome.seed) for outcome in outcomes if not outcome.is_honest]:
        click.echo(f"\nNot honest: the seeds {', '.join(dishonest)}")
