"""`secure-tracking track`"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from secure_tracking.cli._log_options import log_options
from secure_tracking.cli._site_options import site_options
from secure_tracking.errors import InputError
from secure_tracking.io.log_format import LogFormat
from secure_tracking.site.site import DEFAULT_TARGET, Site

if TYPE_CHECKING:
    from secure_tracking.io.recording import RangeLog

_PATH = click.Path(path_type=Path)


@click.command("track")
@click.argument("ranges", nargs=-1, required=True, type=_PATH)
@click.option("--site", "site_file", type=_PATH, help="The site file.")
@click.option("--sensors", type=_PATH, help="A table of sensor positions, in place of a site file.")
@click.option("--out", required=True, type=_PATH, help="The folder for track.csv, summary.json and report.html.")
@click.option("--truth", type=_PATH, help="True positions to score against. The filter never sees them.")
@click.option("--keys", type=_PATH, help="A key folder. Without one, throwaway keys are made.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="The same seed gives the same track.")
@click.option("--smooth", is_flag=True, help="Let each row use the whole recording, later ranges too.")
@click.option("--report/--no-report", default=True, help="Whether to write report.html.")
@site_options
@log_options
def command(
    ranges: tuple[Path, ...],
    site_file: Path | None,
    sensors: Path | None,
    out: Path,
    truth: Path | None,
    keys: Path | None,
    seed: int,
    smooth: bool,
    report: bool,
    overrides: dict[str, Any],
    log_format: LogFormat,
) -> None:
    """Track recorded RANGES through the encrypted pipeline, without ROS."""
    from secure_tracking.crypto.key_files import load_keys
    from secure_tracking.experiments.metrics import paths_by_target
    from secure_tracking.io.truth import read_truth

    site, log = _read(ranges, site_file, sensors, overrides, log_format)
    paths = paths_by_target(read_truth(truth, log_format), list(site.targets), log.stamps) if truth else None
    loaded_keys = load_keys(keys) if keys else None
    out.mkdir(parents=True, exist_ok=True)

    # Bad input has been refused by now, before the slow imports.
    from secure_tracking.experiments.offline import run_offline
    from secure_tracking.experiments.results import write_results

    run = run_offline(site, log, loaded_keys, seed, progress=True, smooth=smooth)
    summary = write_results(run, out, paths, report)
    for note in summary["notes"]:
        click.echo(f"Note: {note}", err=True)
    if not len(run.track):
        heard = len({reading.sensor for reading in run.readings})
        raise InputError(
            f"No position was found: {len(run.readings)} of {len(log)} ranges reached the tracker, from {heard} "
            f"sensors. {summary['frames_rejected']} frames were rejected and {summary['frames_dropped']} dropped."
        )
    click.echo(
        "Wrote {rows} rows from {frames_sent} frames, of which {frames_rejected} were rejected.".format(**summary)
    )
    if "rmse" in summary:
        click.echo("RMSE {rmse:.3f} m. The 95% ellipse holds the truth {coverage:.0%} of the time.".format(**summary))
    click.echo(f"Report: {out / 'report.html'}" if report else f"Track: {out / 'track.csv'}")


def _read(
    ranges: tuple[Path, ...], site_file: Path | None, sensors: Path | None, overrides: dict[str, Any], form: LogFormat
) -> tuple[Site, "RangeLog"]:
    from secure_tracking.io.range_log import check_fit, read_ranges
    from secure_tracking.io.sensor_list import read_sensors
    from secure_tracking.io.site_file import load_site

    if site_file and sensors:
        raise InputError("Give --site or --sensors, not both.")
    site = load_site(site_file) if site_file else Site.from_positions(read_sensors(sensors, form)) if sensors else None
    log = read_ranges(ranges, list(site.sensors) if site else None, form)
    if site is None:
        if unplaced := [name for name in log.sensors if name not in log.positions]:
            raise InputError(f"The log does not say where sensor {unplaced[0]!r} is. Give --site or --sensors.")
        site = Site.from_positions(log.positions)
    if log.targets and site.changes()["targets"] == {DEFAULT_TARGET: {}}:
        site = Site.parse({**site.changes(), "targets": list(log.targets)})
    check_fit(log, {name: sensor.position for name, sensor in site.sensors.items()})
    return site.with_settings(overrides), log
