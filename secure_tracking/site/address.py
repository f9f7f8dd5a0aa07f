"""The address of a hop outside ROS."""

import re
import reprlib

from secure_tracking.errors import InputError

_UDP = re.compile(r"udp://(?:([\w.-]{1,253})|\[([\w:.%]{2,60})\]):(\d{1,5})", re.ASCII)


def udp_address(address: str) -> tuple[str, int]:
    """The host must be named, so that nothing listens on every interface unasked."""
    if not (match := _UDP.fullmatch(address)) or not 0 < int(match[3]) < 2**16:
        raise InputError(f"{reprlib.repr(address)} is no address. Give udp://HOST:PORT, or a serial port's path.")
    return match[1] or match[2], int(match[3])


def check_address(address: str) -> None:
    if "://" in address or address.startswith("udp:") or not address.isprintable() or "/" not in address:
        udp_address(address)
