"""The hop between the radios' side and the trusted side, outside ROS: a serial line, or UDP."""

import socket
import time
from collections import Counter, deque

from secure_tracking.crypto.frame import MAX_FRAME_BYTES
from secure_tracking.errors import InputError
from secure_tracking.io.devices.serial_port import SerialPort, check_port
from secure_tracking.site.address import udp_address

# SLIP (RFC 1055). An end mark goes before a packet too, which parts it from any noise on the idle line.
_END, _ESCAPE, _ESCAPED_END, _ESCAPED_ESCAPE = b"\xc0", b"\xdb", b"\xdb\xdc", b"\xdb\xdd"
_BITS_A_BYTE = 10
_AHEAD = 0.05  # s: how much of the line's time is handed to the system at once
_MOST_AT_ONCE = 256


def framed(packet: bytes) -> bytes:
    return _END + packet.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END) + _END


class Unframer:
    """Finds its place again at each end mark. What it returns may be noise."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[bytes]:
        *parts, rest = (self._rest + data).split(_END)
        self._rest = rest[: 2 * MAX_FRAME_BYTES + 1]
        return [part.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE) for part in parts if part]


class SerialHop:
    """It sends no faster than the line, and drops what would wait over `patience` seconds, oldest first."""

    def __init__(self, path: str, baud: int, patience: float) -> None:
        check_port(path)
        self._port, self._unframer = SerialPort(path, baud), Unframer()
        self._rate, self._patience = baud / _BITS_A_BYTE, patience
        self._queue: deque[tuple[float, bytes]] = deque()
        self._unsent, self._free_at = b"", 0.0
        self.counts: Counter[str] = Counter(overflow=0)

    @property
    def fault(self) -> str | None:
        return self._port.fault

    @property
    def is_idle(self) -> bool:
        return not (self._queue or self._unsent) and time.monotonic() >= self._free_at

    def receive(self) -> list[bytes]:
        return self._unframer.feed(self._port.read())

    def send(self, packets: list[bytes]) -> None:
        """Call this often, also with none."""
        now = time.monotonic()
        self._queue.extend((now, framed(packet)) for packet in packets)
        while self._queue and self._queue[0][0] < now - self._patience:
            self._queue.popleft()
            self.counts["overflow"] += 1
        while self._port.is_open() and (self._unsent or (self._queue and self._free_at < now + _AHEAD)):
            self._unsent = self._unsent or self._queue.popleft()[1]
            if not (taken := self._port.write(self._unsent)):
                break
            self._unsent, self._free_at = self._unsent[taken:], max(self._free_at, now) + taken / self._rate

    def close(self) -> None:
        self._port.close()


class UdpHop:
    """One packet a datagram. It `listens` on the address, or else sends to it."""

    is_idle = True

    def __init__(self, address: str, listens: bool) -> None:
        self.fault: str | None = None
        self.counts: Counter[str] = Counter(overflow=0)
        self._name = address
        try:
            family, kind, _, _, place = socket.getaddrinfo(*udp_address(address), type=socket.SOCK_DGRAM)[0]
            self._socket, self._address = socket.socket(family, kind), tuple(place)
            self._socket.setblocking(False)
            if listens:
                self._socket.bind(self._address)
        except (OSError, UnicodeError) as error:
            cure = "Name an address of this machine, and a free port" if listens else "Check the host's name"
            raise InputError(f"{address} cannot be used ({error}). {cure}.") from None

    def receive(self) -> list[bytes]:
        packets: list[bytes] = []
        try:
            while len(packets) < _MOST_AT_ONCE:
                packets.append(self._socket.recv(MAX_FRAME_BYTES + 1))
        except BlockingIOError:
            pass
        return packets

    def send(self, packets: list[bytes]) -> None:
        for packet in packets:
            try:
                self._socket.sendto(packet, self._address)
                self.fault = None
            except OSError as error:
                self.counts["overflow"] += 1
                self.fault = f"Sending to {self._name} failed ({error.strerror}). Check the network."

    def close(self) -> None:
        self._socket.close()


def open_hop(address: str, baud: int, listens: bool, patience: float = 0.0) -> SerialHop | UdpHop:
    return UdpHop(address, listens) if address.startswith("udp:") else SerialHop(address, baud, patience)
