"""Writes messages in CDR, as DDS sends them.

rclpy publishes such bytes as they are. Building a message's objects, and converting those, costs many times as much,
so the messages that go out for every range are written here.
"""

import struct

LITTLE_ENDIAN = b"\0\1\0\0"
_STAMP = struct.Struct("<4siI")
# In a message that begins with a header, whatever follows the stamp starts here.
AFTER_STAMP = _STAMP.size


class Writer:
    """Appends fields, each aligned to its own size, as if from the start of a message's body or the end of a stamp."""

    def __init__(self) -> None:
        self.data = bytearray()

    def align(self, size: int) -> "Writer":
        self.data += bytes(-len(self.data) % size)
        return self

    def octet(self, value: int) -> "Writer":
        self.data.append(value)
        return self

    def uint32(self, value: int) -> "Writer":
        self.data += bytes(-len(self.data) % 4) + value.to_bytes(4, "little")
        return self

    def text(self, value: str) -> "Writer":
        # A reader in C would end the text at a null, and one in Python refuses what is not UTF-8.
        encoded = value.replace("\0", "\\x00").encode("utf-8", "backslashreplace")
        self.data += b"%b%b%b\0" % (bytes(-len(self.data) % 4), (len(encoded) + 1).to_bytes(4, "little"), encoded)
        return self


def stamped(stamp: int, rest: bytes | bytearray) -> bytes:
    """A message that begins with a header. `rest` goes on from the header's frame."""
    return _STAMP.pack(LITTLE_ENDIAN, *divmod(stamp, 10**9)) + rest
