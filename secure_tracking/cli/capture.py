"""`secure-tracking capture`"""

import math
import sys
import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from secure_tracking.cli._node_options import Seconds
from secure_tracking.cli._remarks import print_warnings
from secure_tracking.cli._source_options import kit_options
from secure_tracking.errors import InputError
from secure_tracking.site.node_settings import SourceSettings
from secure_tracking.track_warning import TrackWarning, listed

if TYPE_CHECKING:
    from secure_tracking.io.devices.kit_stream import KitStream
    from secure_tracking.io.devices.range_recording import RangeRecording

_POLL, _PATIENCE = 0.005, 8.0  # s
_FEWEST_SENSORS, _MOST_SHOWN, _DAMAGED_SHARE = 3, 64, 0.1


@click.command("capture")
@click.argument("port", metavar="PORT")
@click.option("--out", required=True, type=click.Path(path_type=Path), help="The new file, a table of ranges.")
@click.option("--duration", type=Seconds(0.001, 1e9), help="Stop after this long. Default: at Ctrl-C.")
@kit_options
def command(port: str, out: Path, duration: float | None, source: dict[str, Any]) -> None:
    """Write the ranges of the kit on a serial PORT to a file, for `survey` or `track`. It needs no site and no ROS."""
    from secure_tracking.drafts import make_folder
    from secure_tracking.io.devices.kit_stream import KitStream
    from secure_tracking.io.devices.range_recording import RangeRecording
    from secure_tracking.io.devices.serial_port import check_port

    settings = SourceSettings.parse(source, "source")
    check_port(port)
    if out.exists():
        raise InputError(f"{out} exists, and a recording is never overwritten. Give another --out.")
    make_folder(out.parent)
    stream = KitStream(settings, port)
    click.echo(f"Listening to {port}. Ctrl-C ends the recording.", err=True)
    with closing(stream.port), closing(RangeRecording(out)) as recording:
        sharing = _record(stream, settings, recording, duration or math.inf)
        if not (heard := recording.heard):
            raise InputError(f"No range came. {stream.state}")
    counts = ", ".join(f"{name} ({count})" for name, count in heard.most_common(32))
    click.echo(f"Wrote {heard.total()} ranges to {out}, from {counts}.")
    click.echo(
        "Skipped {skipped} other lines, {damaged} damaged ones and {failed} failed ranges.".format(**stream.counts)
    )
    print_warnings(filter(None, [_too_few(stream, recording), sharing or _damage(stream)]))


def _record(
    stream: "KitStream", source: SourceSettings, recording: "RangeRecording", duration: float
) -> TrackWarning | None:
    """Return the warning that the port was shared, if it ever was."""
    from tqdm import tqdm

    from secure_tracking.io.devices.kit_dialogues import CHANGING_IDS
    from secure_tracking.io.devices.kit_source import metres
    from secure_tracking.nodes.launchers.supervisor import stop_requests

    def say(text: object) -> None:
        tqdm.write(str(text), sys.stderr)

    latest, sharing, count_at = dict[str, str](), None, math.inf
    start = last = now = time.monotonic()
    epoch = time.time() - start
    with stop_requests() as signals, tqdm(unit=" ranges", disable=None, leave=False) as bar:
        while not signals and now < start + duration:
            before, now = now, time.monotonic()
            lines = stream.poll()
            for number, line in enumerate(lines, 1):
                ranges = [(one.sensor, metres(one.value, one.unit, source)) for one in line.ranges]
                if not recording.rows and stream.kit:
                    say(f"Reading {stream.reading}. {CHANGING_IDS.get(stream.kit.name, '')}".strip())
                    count_at = now + _PATIENCE
                # A log whose rounds share their times is refused, so a burst is spread over the wait for it.
                recording.add(epoch + before + (now - before) * number / len(lines), ranges, line.target)
                for name, distance in ranges:
                    if distance > 0 and (name in latest or len(latest) < _MOST_SHOWN):
                        if name not in latest:
                            say(f"Heard {name}, at {distance:.2f} m.")
                        latest[name], last = f"{distance:.2f}", now
                bar.set_postfix(latest, refresh=False)
                bar.update(len(ranges))
            if not sharing and (text := stream.sharing):
                say(sharing := TrackWarning("shared_port", (), text))
            if now > count_at:
                count_at = math.inf
                if warning := _too_few(stream, recording):
                    say(warning)
            if now - last > _PATIENCE:
                say(stream.state)
                last = now
            time.sleep(_POLL)
    return sharing


def _too_few(stream: "KitStream", recording: "RangeRecording") -> TrackWarning | None:
    if not 0 < len(names := tuple(recording.heard)) < _FEWEST_SENSORS:
        return None
    message = f"Only {listed(names)} answered: too few, since a position or a survey needs 3 anchors, and in 3-D 4."
    return TrackWarning("few_sensors", names, f"{message} {stream.anchor_advice}")


def _damage(stream: "KitStream") -> TrackWarning | None:
    damaged, lines = stream.counts["damaged"], stream.counts["lines"]
    if damaged <= max(_DAMAGED_SHARE * lines, 2):
        return None
    cure = f"Check the cable, and that no other program reads the port: `sudo fuser -v {stream.port.path}`."
    return TrackWarning("damaged", (), f"{damaged} of {lines} lines were damaged. {cure}")
