"""`secure-tracking demo`: a simulated site, tracked through the real nodes."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from secure_tracking.cli._node_options import Seconds, node_options, print_results
from secure_tracking.errors import InputError
from secure_tracking.site.link_settings import LinkSettings
from secure_tracking.site.setting import declarations

if TYPE_CHECKING:
    from secure_tracking.crypto.keys import Keys
    from secure_tracking.experiments.run import Run
    from secure_tracking.io.bags.writer import BagWriter
    from secure_tracking.io.recording import Trajectory
    from secure_tracking.site.site import Site

PATH = click.Path(path_type=Path)
_CODINGS = click.Choice(declarations(LinkSettings)["coding"].choices, case_sensitive=False)


@click.command()
@click.option("--duration", type=Seconds(1, 86400), default=20.0, show_default=True, help="How long to track.")
@click.option("--out", metavar="DIR", type=PATH, default="out/demo", show_default=True, help="Where results go.")
@click.option("--site", "site_file", metavar="SITE.yaml", type=PATH, help="Simulate this site, not the example.")
@click.option("--no-ros", is_flag=True, help="Run in one process, as fast as it goes.")
@click.option("--coding", type=_CODINGS, help="Override the site's coding.")
@node_options
def command(
    duration: float,
    out: Path,
    site_file: Path | None,
    no_ros: bool,
    coding: str | None,
    seed: int,
    settings: dict[str, Any],
) -> None:
    """Track a simulated robot through the nodes, on this machine only."""
    from secure_tracking.cli._demo_bag import LABELS, clear_earlier_demo, simulate
    from secure_tracking.experiments.results import write_results
    from secure_tracking.io.bags.writer import BagWriter
    from secure_tracking.io.site_file import load_site, save_site
    from secure_tracking.nodes.installation import config_file, missing_ros

    settings |= {"link.coding": coding} if coding else {}
    site = load_site(site_file or config_file("xor.yaml")).with_settings({**settings, "simulation.enabled": True})
    used = out / "site.yaml"
    if site_file and used.exists() and used.samefile(site_file) and site != load_site(used):
        raise InputError(f"{used}: the demo would overwrite this site file with changes. Choose another --out.")
    clear_earlier_demo(out / "bag")
    out.mkdir(parents=True, exist_ok=True)
    keys = _keys(site, out / "keys")
    if not (site_file and used.exists() and used.samefile(site_file)):
        save_site(site, used)

    with BagWriter(out / "bag", labels=LABELS) as bag:
        if why := "--no-ros" if no_ros else missing_ros():
            click.echo(f"Running in one process, without ROS ({why}).")
            run, truth = simulate(site, keys, seed, duration, bag)
        else:
            run, truth = _run_nodes(site, out, seed, duration, bag, "output.trigger" in settings)
    click.echo(f"Bag: {(out / 'bag').absolute()}")
    print_results(write_results(run, out, truth), (out / "report.html").absolute())


def _run_nodes(
    site: "Site", out: Path, seed: int, duration: float, bag: "BagWriter", triggered: bool
) -> tuple["Run", dict[str, "Trajectory"]]:
    from secure_tracking.nodes.live import run_live
    from secure_tracking.nodes.loopback import stay_on_loopback
    from secure_tracking.nodes.plan import Request

    stay_on_loopback()
    # Two demos that start together may draw the same domain.
    namespace = f"demo_{os.getpid()}"
    click.echo(
        f"Tracking for {duration:g} s with {site.link.cipher} and {site.filter.name}, in separate processes over "
        f"DDS on loopback (ROS_DOMAIN_ID={os.environ['ROS_DOMAIN_ID']}, namespace /{namespace})."
    )
    # Poses at the ranges' stamps are the rows that `track` writes, so the live run and its replay can be compared.
    per_range = {} if triggered else {"output.trigger": "reading"}
    request = Request(out / "site.yaml", out / "keys", per_range, duration=duration, namespace=namespace, seed=seed)
    observer = run_live(request, record=True, bag=bag)
    return observer.run(), observer.truth()


def _keys(site: "Site", folder: Path) -> "Keys":
    """Keys are never overwritten, so a rerun keeps the folder's and adds what this site needs."""
    from secure_tracking.crypto.key_files import change_keys, key_path, load_keys, save_keys
    from secure_tracking.crypto.keys import add_sensors, generate_keys, rotate_keys

    names, bits = list(site.sensors), 2048 if site.link.cipher == "paillier" else None
    if not key_path(folder).exists():
        save_keys(generate_keys(names, paillier_bits=bits), folder)
    keys = load_keys(folder)
    if new := [name for name in names if name not in keys.sensors]:
        keys = change_keys(folder, lambda keys: add_sensors(keys, new))
    if bits and any(keys.newest(name).paillier is None for name in names):
        keys = change_keys(folder, lambda keys: rotate_keys(keys, names, paillier_bits=bits))
    return keys
