"""Flags that override the site file. Each takes its help, type and bounds from the setting's declaration."""

import functools
from collections.abc import Callable
from typing import Any

import click

from secure_tracking.errors import InputError
from secure_tracking.site.setting import Declaration, declarations
from secure_tracking.site.site import SECTIONS

AREA = "XMIN,XMAX,YMIN,YMAX[,ZMIN,ZMAX]"
_LISTS = {"--area": AREA, "--no-signal": "X[,X...]"}
FLAGS = {
    "--filter": "filter.name",
    "--particles": "filter.particles",
    "--motion": "motion.model",
    "--area": "motion.area",
    "--sender": "link.sender",
    "--wire": "link.wire",
    "--max-delay": "link.max_delay",
    "--max-packet": "link.max_packet",
    "--cipher": "link.cipher",
    "--integrity": "link.integrity",
    "--coding": "link.coding",
    "--bits": "link.bits",
    "--max-range": "link.max_range",
    "--resolution": "link.resolution",
    "--censor-below": "link.censor_below",
    "--censor-above": "link.censor_above",
    "--no-signal": "link.no_signal",
    "--sample-every": "link.sample_every",
    "--access": "link.access",
    "--dropout": "link.dropout",
    "--flip-probability": "link.flip_probability",
}


def site_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags, and pass those that were given as one argument, `overrides`, for `Site.with_settings`."""

    @functools.wraps(command)
    def with_overrides(*args: Any, settings: tuple[str, ...], **kwargs: Any) -> Any:
        overrides = dict(map(_assignment, settings))
        for flag, path in FLAGS.items():
            if (value := kwargs.pop(_argument(flag))) is not None:
                try:
                    overrides[path] = _declaration(path).checked(value.split(",") if flag in _LISTS else value)
                except InputError as error:
                    raise InputError(f"{flag}: {error}") from None
        return command(*args, overrides=overrides, **kwargs)

    click.option(
        "--set", "settings", multiple=True, metavar="SECTION.NAME=VALUE", help="Override any setting of the site."
    )(with_overrides)
    for flag, path in reversed(FLAGS.items()):
        declared = _declaration(path)
        metavar = f"[{'|'.join(declared.choices)}]" if declared.choices else "N" if declared.kind is int else "X"
        metavar = _LISTS.get(flag, metavar)
        default = "" if declared.default is None else f"  [default: {declared.default}]"
        click.option(flag, _argument(flag), metavar=metavar, help=declared.description + default)(with_overrides)
    return with_overrides


def _argument(flag: str) -> str:
    return "site" + flag[1:].replace("-", "_")


def _declaration(path: str) -> Declaration:
    section, name = path.split(".")
    return declarations(SECTIONS[section])[name]


def _assignment(text: str) -> tuple[str, Any]:
    path, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(f"--set {text!r} has no value. Write it as in --set noise.sigma=0.3.")
    if value.startswith("["):
        return path, value.strip("[]").split(",")
    return path, None if value in ("", "null") else value
