"""The wire format: a header in clear, a body and a tag. docs/frames.md gives the layout."""

import functools
import hashlib
import operator
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from secure_tracking.copying import make
from secure_tracking.crypto.primitives import TAG_BYTES
from secure_tracking.errors import FrameRejected, InputError

VERSION = 1
DIFFERENCE_VERSION = 2  # its header ends with the id of the reference sensor
MAX_CODES = 16
MAX_BITS = 32
BOUND_BITS = 2
SESSION_BYTES = 12
SESSION_FRAMES = 1 << 16
PAILLIER_BITS = (2048, 3072, 4096)

_LAYOUT = struct.Struct(f">BBBHIIHH{SESSION_BYTES}sHq")
HEADER_BYTES = _LAYOUT.size
_AGAINST = struct.Struct(">I")
_SPLIT = struct.Struct(f">{HEADER_BYTES - struct.calcsize('>Hq')}sHq")
MAX_FRAME_BYTES = HEADER_BYTES + _AGAINST.size + max(PAILLIER_BITS) // 4 + TAG_BYTES


class Mode(IntEnum):
    """How a frame is protected."""

    XOR_STRICT = 1
    XOR_TOLERANT = 2
    PAILLIER = 3


class Kind(IntEnum):
    """A range goes from a sensor to the trusted side, and a reference goes back."""

    RANGE = 1
    REFERENCE = 2


_MODES = {int(mode): mode for mode in Mode}
_KINDS = {int(kind): kind for kind in Kind}


@dataclass(frozen=True)
class Payload:
    """Unsigned codes of `bits` bits each.

    `bound` (0 to 2) says whether a driver reported "too close" or "too far", and is secret and authenticated in every
    mode. `reference` is a 16-bit id that travels in clear, authenticated.
    """

    codes: tuple[int, ...]
    bits: int
    bound: int = 0
    reference: int = 0


class Header(NamedTuple):
    """The part of a frame that travels in clear."""

    kind: Kind
    mode: Mode
    codes: int
    bits: int
    key_id: int
    sensor: int
    target: int
    link: int
    reference: int
    session: bytes
    sequence: int
    stamp: int
    against: int | None = None  # the reference sensor of a difference

    @property
    def size(self) -> int:
        return HEADER_BYTES if self.against is None else HEADER_BYTES + _AGAINST.size

    @property
    def code_bits(self) -> int:
        return self.codes * self.bits

    @property
    def code_bytes(self) -> int:
        return (self.code_bits + 7) // 8


@functools.lru_cache(maxsize=4096)
def wire_id(name: str) -> int:
    """Return the 32-bit id under which a sensor or target travels."""
    return int.from_bytes(hashlib.sha256(name.encode("utf-8", "surrogatepass")).digest()[:4], "big")


def names_by_id(names: Iterable[str]) -> dict[int, str]:
    """Map wire ids back to names, refusing two names that share an id."""
    found: dict[int, str] = {}
    for name in names:
        other = found.setdefault(wire_id(name), name)
        if other != name:
            raise InputError(f"The names {other!r} and {name!r} have the same id in a frame. Rename one of them.")
    return found


def write_header(fields: tuple) -> bytes:
    """From a `Header`, or a plain tuple of its fields."""
    kind, mode, codes, bits, key_id, sensor, target, link, reference, session, sequence, stamp, against = fields
    version, shape = VERSION if against is None else DIFFERENCE_VERSION, kind << 6 | mode << 4 | codes - 1
    try:
        written = _LAYOUT.pack(version, shape, bits, key_id, sensor, target, link, reference, session, sequence, stamp)
    except struct.error:
        raise InputError(
            f"A frame cannot hold stamp {stamp}, reference {reference} and link {link}. "
            "Give the stamp as whole nanoseconds within 64 signed bits, and the others as integers from 0 to 65535."
        ) from None
    return written if against is None else written + _AGAINST.pack(against)


def split_header(frame: bytes) -> tuple[tuple[bytes, int], int, int]:
    """Return all the rest of the header with the frame's length, and the sequence number and the stamp. No check."""
    if len(frame) <= HEADER_BYTES + TAG_BYTES:
        raise _no_frame(frame)
    rest, sequence, stamp = _SPLIT.unpack_from(frame)
    if rest[0] != VERSION:
        rest += frame[HEADER_BYTES : HEADER_BYTES + _AGAINST.size]
    return (rest, len(frame)), sequence, stamp


def _no_frame(frame: bytes) -> FrameRejected:
    return FrameRejected("malformed", f"No frame has {len(frame)} bytes. Check what else publishes on this topic.")


def read_header(frame: bytes) -> Header:
    """Parse a header and check the frame's length against it. Nothing in it is authenticated yet."""
    if not HEADER_BYTES + TAG_BYTES < len(frame) <= MAX_FRAME_BYTES:
        raise _no_frame(frame)
    fields = _LAYOUT.unpack_from(frame)
    version, shape, bits = fields[:3]
    if version not in (VERSION, DIFFERENCE_VERSION):
        raise FrameRejected(
            "version", f"The frame has format {version}, not 1 or 2. Run the same release at both ends."
        )
    kind, mode = _KINDS.get(shape >> 6), _MODES.get(shape >> 4 & 3)
    if kind is None or mode is None or not 1 <= bits <= MAX_BITS:
        raise FrameRejected("malformed", "The header is not valid. Check the link for damage.")
    codes = (shape & 15) + 1
    against = (None,) if version == VERSION else _AGAINST.unpack_from(frame, HEADER_BYTES)
    header = make(Header, (kind, mode, codes) + fields[2:] + against)  # noqa: RUF005
    body = len(frame) - header.size - TAG_BYTES
    if not (body * 4 in PAILLIER_BITS if mode is Mode.PAILLIER else body == (codes * bits + 15) // 8):
        raise FrameRejected("malformed", "The length does not match the header. Check the link for damage.")
    return header


def payload_bits(frame: bytes) -> range:
    """Return the ciphertext bits that a noisy hop may flip. Bit i is `frame[i // 8] >> (7 - i % 8) & 1`."""
    header = read_header(frame)
    end = 8 * (len(frame) - TAG_BYTES)
    return range(8 * header.size if header.mode is Mode.PAILLIER else end - header.code_bits, end)


def join_codes(payload: Payload) -> int:
    """Check a payload, and return its codes as one Python integer with the first code highest."""
    # NumPy's integers would overflow in the shifts, so each becomes a Python integer first.
    bits = operator.index(payload.bits)
    if not (1 <= len(payload.codes) <= MAX_CODES and 1 <= bits <= MAX_BITS and payload.bound in (0, 1, 2)):
        raise InputError(f"A payload needs 1 to {MAX_CODES} codes of 1 to {MAX_BITS} bits, and a bound of 0, 1 or 2.")
    joined = 0
    for code in map(operator.index, payload.codes):
        if code >> bits:
            raise InputError(f"A code does not fit {bits} unsigned bits. Clip it, or use more bits.")
        joined = joined << bits | code
    return joined


def split_codes(header: Header, joined: int, bound: int) -> Payload:
    """Undo `join_codes`."""
    bits, mask = header.bits, (1 << header.bits) - 1
    codes = [joined >> shift & mask for shift in range(header.code_bits - bits, -1, -bits)]
    return Payload(tuple(codes), bits, bound, header.reference)
