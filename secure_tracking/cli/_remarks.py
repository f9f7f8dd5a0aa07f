"""Prints notes and warnings."""

from collections.abc import Iterable, Mapping
from typing import Any

import click

from secure_tracking.site.site import Site
from secure_tracking.track_warning import TrackWarning, remarks


def print_warnings(warnings: Iterable[TrackWarning]) -> None:
    for warning in warnings:
        click.secho(str(warning), err=True, fg="yellow")


def print_remarks(summary: Mapping[str, Any]) -> None:
    warnings, notes = remarks(summary)
    for note in notes:
        click.echo(f"Note: {note}", err=True)
    print_warnings(warnings)


def print_site_warnings(site: Site) -> None:
    from secure_tracking.tracking.integrity.geometry_check import site_warnings

    print_warnings(site_warnings(site))
