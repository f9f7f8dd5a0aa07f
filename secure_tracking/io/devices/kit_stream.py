"""The lines of a kit on a serial port. It finds out which kit that is, and starts it if it is silent."""

import math
import re
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from secure_tracking.io.devices.serial_port import SerialPort
from secure_tracking.io.kits.catalogue import candidates
from secure_tracking.io.kits.kit import Kit, Line, Start
from secure_tracking.io.tables.table import MAX_LINE_LENGTH
from secure_tracking.io.tables.text import quoted
from secure_tracking.site.node_settings import SourceSettings

# In s: an Arduino restarts when its port is opened, and a DWM1001 at rest may print only every 10 s.
_BOOTING, _ANSWERING, _SLOWEST = 2.0, 1.0, 12.0
# Bytes that come this soon after the port was opened may begin in the middle of a line.
_MID_LINE = 0.05
_LONGEST_ANSWER = 4096
_LINE_END = re.compile(rb"[\r\n]")


@dataclass
class _Connection:
    """What is forgotten when the port is opened again."""

    number: int
    opened: float
    due: float  # when to ask a silent kit again
    kit: Kit | None = None
    rest: bytes = b""  # of an unfinished line
    is_cut: bool | None = None  # whether that line has lost its start; None before the first byte
    probed: Start | None = None
    probes: int = 0
    answer: bytes = b""  # since the last probe


class KitStream:
    """`counts` holds `lines`, and of those the `skipped` and the `damaged`, and the `failed` measurements."""

    def __init__(self, source: SourceSettings, path: str, clock: Callable[[], float] = time.monotonic) -> None:
        self.port, self._clock = SerialPort(path, source.baud), clock
        self._kits = candidates(source.kit, source.line_pattern)
        self.counts: Counter[str] = Counter(lines=0, skipped=0, damaged=0, failed=0)
        self._starts = {kit.name: kit.start for kit in self._kits if kit.start}
        if source.start_command:
            own = Start(b"", "", source.start_command.encode() + b"\r\n")
            self._starts = {kit.name: own for kit in self._kits}
        elif source.kit:
            self._starts = {name: start._replace(reply="") for name, start in self._starts.items()}
        self._connection, self._last_skipped = _Connection(0, 0.0, math.inf), ""

    @property
    def kit(self) -> Kit | None:
        return self._connection.kit

    @property
    def state(self) -> str:
        """What holds up the ranges, if there are none."""
        path = self.port.path
        if self.port.fault:
            return self.port.fault
        if self.kit:
            return f"{path} prints {self.kit.title} lines. Check that the anchors are on, and within reach."
        if sample := self._last_skipped or self._connection.rest.decode(errors="replace"):
            return f"{path} prints {quoted(sample, 80)}, but no ranges. Check source.baud, or give source.line_pattern."
        return f"{path} is silent. Check that the kit is a tag and ranges, or give source.start_command."

    def poll(self) -> list[Line]:
        """The lines with ranges that have come since the last call."""
        data, now = self.port.read(), self._clock()
        if self.port.openings != self._connection.number:
            self._connection = _Connection(self.port.openings, now, now + _BOOTING)
        lines = [self._read(text.decode(errors="replace"), now) for text in self._split(data, now) if text.strip()]
        if not self.port.fault:
            self._start_if_silent(now)
        return [line for line in lines if line and line.ranges]

    def _split(self, data: bytes, now: float) -> list[bytes]:
        own = self._connection
        if data and own.is_cut is None:
            own.is_cut = now - own.opened < _MID_LINE
        own.answer = (own.answer + data)[-_LONGEST_ANSWER:]
        *texts, own.rest = _LINE_END.split(own.rest + data)
        if texts and own.is_cut:
            texts, own.is_cut = texts[1:], False
        kept = [text for text in texts if len(text) <= MAX_LINE_LENGTH]
        too_long = len(texts) - len(kept) + (len(own.rest) > MAX_LINE_LENGTH)
        self.counts.update(lines=too_long, damaged=too_long)
        if len(own.rest) > MAX_LINE_LENGTH:
            own.rest, own.is_cut = b"", True
        return kept

    def _read(self, text: str, now: float) -> Line | None:
        own = self._connection
        lines = [(kit, line) for kit in ([own.kit] if own.kit else self._kits) if (line := kit.read(text))]
        kit, line = max(lines, key=lambda entry: len(entry[1].ranges) + entry[1].failed, default=(None, None))
        self.counts.update(lines=1, skipped=line is None)
        if line is None or not (own.kit or line.ranges):
            self._last_skipped = text
        if line is not None:
            self.counts.update(damaged=line.is_damaged, failed=line.failed)
            own.kit = kit if line.ranges or line.failed else own.kit
            if own.kit or not line.is_damaged:
                own.due, own.probed = now + _SLOWEST, None
        return line

    def _start_if_silent(self, now: float) -> None:
        own, starts = self._connection, list(self._starts.values())
        start, answer = own.probed, own.answer.decode(errors="replace") if own.probed else ""
        if start and (re.search(start.reply, answer) if start.reply else now >= own.due):
            self.port.write(start.command)
            own.due, own.probed = now + _SLOWEST, None
        elif starts and now >= own.due:
            own.probed = self._starts.get(own.kit.name) if own.kit else starts[own.probes % len(starts)]
            own.due, own.answer, own.probes = now + _ANSWERING, b"", own.probes + 1
            if own.probed:
                self.port.write(own.probed.probe)
