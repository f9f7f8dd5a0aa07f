"""`secure-tracking capture`"""

import csv
import math
import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import click

from secure_tracking.cli._node_options import Seconds
from secure_tracking.cli._source_options import kit_options
from secure_tracking.errors import InputError
from secure_tracking.site.node_settings import SourceSettings

if TYPE_CHECKING:
    from secure_tracking.io.devices.kit_stream import KitStream

_POLL, _PATIENCE = 0.005, 8.0  # s


@click.command("capture")
@click.argument("port", metavar="PORT")
@click.option("--out", required=True, type=click.Path(path_type=Path), help="The new file, a table of ranges.")
@click.option("--duration", type=Seconds(0.001, 1e9), help="Stop after this long. Default: at Ctrl-C.")
@kit_options
def command(port: str, out: Path, duration: float | None, source: dict[str, Any]) -> None:
    """Write the ranges of the kit on a serial PORT to a file, for `survey` or `track`. It needs no site and no ROS."""
    from secure_tracking.drafts import make_folder
    from secure_tracking.io.devices.kit_stream import KitStream
    from secure_tracking.io.devices.serial_port import check_port

    settings = SourceSettings.parse(source, "source")
    check_port(port)
    if out.exists():
        raise InputError(f"{out} exists, and a recording is never overwritten. Give another --out.")
    make_folder(out.parent)
    stream = KitStream(settings, port)
    click.echo(f"Listening to {port}. Ctrl-C ends the recording.", err=True)
    # It is written as it comes, so that a crash keeps the walk so far.
    with open(out, "x", newline="", encoding="utf-8") as file:
        heard = _record(stream, settings, file, duration or math.inf)
    state = stream.state
    stream.port.close()
    if not heard:
        out.unlink()
        raise InputError(f"No range came. {state}")
    counts = ", ".join(f"{name} ({count})" for name, count in heard.most_common(32))
    click.echo(f"Wrote {heard.total()} ranges to {out}, from {counts}.")
    click.echo(
        "Skipped {skipped} other lines, {damaged} damaged ones and {failed} failed ranges.".format(**stream.counts)
    )


def _record(stream: "KitStream", source: SourceSettings, file: TextIO, duration: float) -> Counter[str]:
    from tqdm import tqdm

    from secure_tracking.io.devices.kit_source import metres
    from secure_tracking.nodes.launchers.supervisor import stop_requests

    writer, heard, latest = csv.writer(file, lineterminator="\n"), Counter[str](), dict[str, str]()
    start = last = time.monotonic()
    epoch = time.time() - start
    with stop_requests() as signals, tqdm(unit=" ranges", disable=None, leave=False) as bar:
        while not signals and (now := time.monotonic()) < start + duration:
            for line in stream.poll():
                if not heard:
                    writer.writerow(header := ["time", "sensor", "range", "target"][: 3 + (line.target is not None)])
                for one in line.ranges:
                    distance = metres(one.value, one.unit, source)
                    writer.writerow([f"{epoch + now:.4f}", one.sensor, f"{distance:.4f}", line.target][: len(header)])
                    heard[one.sensor], latest[one.sensor], last = heard[one.sensor] + 1, f"{distance:.2f}", now
                bar.set_postfix(latest, refresh=False)
                bar.update(len(line.ranges))
            if now - last > _PATIENCE:
                tqdm.write(stream.state)
                last = now
            file.flush()
            time.sleep(_POLL)
    return heard
