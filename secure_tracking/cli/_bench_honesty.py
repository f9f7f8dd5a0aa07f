"""`secure-tracking bench honesty`"""

import click


@click.command("honesty")
@click.option("--sites", type=click.IntRange(1, 100_000), default=300, show_default=True, help="How many to simulate.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="That of the first site. The others count up.")
@click.option("--jobs", type=click.IntRange(min=1), help="Processes to use. Default: one for each core.")
def honesty(sites: int, seed: int, jobs: int | None) -> None:
    """Whether the covariance holds the truth, on simulated sites with and without faults."""
    from joblib import Parallel, delayed

    from secure_tracking.experiments.benchmarks.honesty import outcome_of, table

    outcomes = Parallel(jobs or -1)(delayed(outcome_of)(seed + number) for number in range(sites))
    click.echo("\n".join(table(outcomes)))
    if dishonest := [str(outcome.seed) for outcome in outcomes if not outcome.is_honest]:
        click.echo(f"\nNot honest: the seeds {', '.join(dishonest)}")
