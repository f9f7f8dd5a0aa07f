"""`secure-tracking keys`: make, add, rotate, revoke and list keys."""

from collections.abc import Sequence
from pathlib import Path

import click

PATH = click.Path(path_type=Path)
KEY_SIZE = click.Choice(["2048", "3072", "4096"])


@click.group()
def command() -> None:
    """Make and manage the keys of a site."""


@command.command()
@click.argument("folder", metavar="DIR", type=PATH, required=False)
@click.option("--out", metavar="DIR", type=PATH, help="Another way to give DIR.")
@click.option("--site", metavar="SITE.yaml", type=PATH, help="Take the senders from a site file.")
@click.option("--sensors", metavar="SENSORS.csv", type=PATH, help="Take the sensors from a sensor list.")
@click.option("--sensor", "named", metavar="NAME", multiple=True, help="Name a sensor. Repeat it for each.")
@click.option(
    "--target", "targets", metavar="NAME", multiple=True, help="Name a target that sends. Repeat it for each."
)
@click.option("--sender", type=click.Choice(["sensor", "target"]), help="With --site: override its link.sender.")
@click.option("--paillier-bits", type=KEY_SIZE, default="2048", show_default=True, help="Size of the Paillier key.")
@click.option("--no-paillier", is_flag=True, help="Make keys for XOR only.")
def new(
    folder: Path | None,
    out: Path | None,
    site: Path | None,
    sensors: Path | None,
    named: tuple[str, ...],
    targets: tuple[str, ...],
    sender: str | None,
    paillier_bits: str,
    no_paillier: bool,
) -> None:
    """Make a key folder, with one file for the trusted side and one for each sender."""
    from secure_tracking.crypto.key_files import key_path, save_keys
    from secure_tracking.crypto.keys import generate_keys

    destination = folder or out
    if destination is None or (folder and out):
        raise click.UsageError("Name the key folder once, as DIR or with --out.")
    names = _sensor_names(site, sensors, named + targets, sender)
    save_keys(generate_keys(names, paillier_bits=None if no_paillier else int(paillier_bits)), destination)
    click.echo(f"Keep {key_path(destination)} on the decryptor's machine, and back it up.")
    _say_what_to_copy(destination, names)


@command.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.argument("names", metavar="SENSOR...", nargs=-1, required=True)
def add(folder: Path, names: tuple[str, ...]) -> None:
    """Give a key to a new sensor, or to the replacement of a revoked one."""
    from secure_tracking.crypto.key_files import change_keys
    from secure_tracking.crypto.keys import add_sensors

    change_keys(folder, lambda keys: add_sensors(keys, names))
    _say_what_to_copy(folder, names)


@command.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.argument("names", metavar="[SENSOR]...", nargs=-1)
@click.option("--all", "everyone", is_flag=True, help="Rotate every sensor that is not revoked.")
@click.option("--paillier-bits", type=KEY_SIZE, help="Also make a new Paillier pair of this size. Needs --all.")
def rotate(folder: Path, names: tuple[str, ...], everyone: bool, paillier_bits: str | None) -> None:
    """Give sensors new keys. Their earlier keys still open frames and bags."""
    from secure_tracking.crypto.key_files import change_keys
    from secure_tracking.crypto.keys import Keys, rotate_keys

    if bool(names) == everyone:
        raise click.UsageError("Either name the sensors to rotate, or give --all.")
    if paillier_bits and not everyone:
        raise click.UsageError("All sensors share the Paillier pair, so --paillier-bits needs --all.")

    def chosen(keys: Keys) -> Sequence[str]:
        return names or [name for name in keys.sensors if not keys.is_revoked(name)]

    bits = int(paillier_bits) if paillier_bits else None
    rotated = change_keys(folder, lambda keys: rotate_keys(keys, chosen(keys), paillier_bits=bits))
    if not chosen(rotated):
        click.echo("Nothing changed: every sensor is revoked. Give replacements their keys with `keys add`.", err=True)
    _say_what_to_copy(folder, chosen(rotated))


@command.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.argument("names", metavar="SENSOR...", nargs=-1, required=True)
@click.option("--old", is_flag=True, help="Revoke only the keys that a rotation has replaced.")
def revoke(folder: Path, names: tuple[str, ...], old: bool) -> None:
    """Refuse the frames of these sensors, live and in bags."""
    from secure_tracking.crypto.key_files import change_keys
    from secure_tracking.crypto.keys import Keys, revoke_keys

    earlier: list[Keys] = []

    def change(keys: Keys) -> Keys:
        earlier.append(keys)
        return revoke_keys(keys, names, keep_newest=old)

    after = change_keys(folder, change)
    for name in dict.fromkeys(names):
        if after.of(name) != earlier[0].of(name):
            click.echo(f"Revoked {'the earlier keys' if old else 'every key'} of sensor {name!r}.")
        elif after.is_revoked(name):
            click.echo(f"Nothing changed: sensor {name!r} has no valid key.", err=True)
        else:
            click.echo(
                f"Nothing changed: sensor {name!r} has only its current key, which stays valid. "
                "If that one may have leaked, rotate it first.",
                err=True,
            )


@command.command("list")
@click.argument("folder", metavar="DIR", type=PATH)
def list_keys(folder: Path) -> None:
    """Show each key's id and state. No secret is printed."""
    from secure_tracking.crypto.key_files import load_keys

    keys = load_keys(folder)
    click.echo("KEY   STATE    PAILLIER  SENSOR")
    for name, held in keys.generations.items():
        for key in held:
            state = "revoked" if key.revoked else "current" if key is held[-1] else "old"
            click.echo(f"{key.id:04x}  {state:<7}  {key.paillier.bits if key.paillier else 'none':<8}  {name!r}")


def _sensor_names(site: Path | None, sensors: Path | None, named: tuple[str, ...], sender: str | None) -> list[str]:
    if sum(map(bool, (site, sensors, named))) != 1:
        raise click.UsageError("Give the sensors in one way: --site, --sensors, or --sensor and --target.")
    if site:
        from secure_tracking.io.sites.site_file import load_site

        return load_site(site).with_settings({"link.sender": sender} if sender else {}).senders
    if sensors:
        if sender == "target":
            raise click.UsageError("A sensor list names no targets. Give --site, or --target for each.")
        from secure_tracking.io.sites.sensor_list import read_sensors

        return list(read_sensors(sensors))
    return list(named)


def _say_what_to_copy(folder: Path, names: Sequence[str]) -> None:
    from secure_tracking.crypto.key_files import key_path

    for name in names:
        click.echo(f"Copy {key_path(folder, name)} to {name!r}, and to no other.")
