"""The symmetric protection of frames: one subkey per session, and one nonce per frame."""

import struct
from typing import NoReturn

from secure_tracking.crypto import primitives
from secure_tracking.crypto.frame import HEADER_BYTES, VERSION, Kind, Mode
from secure_tracking.crypto.keys import SensorKey
from secure_tracking.crypto.primitives import TAG_BYTES

_LABEL = b"secure_tracking frame"
_NONCE = struct.Struct(">IQ")  # the stream, and the sequence number


class SessionCipher:
    """Seals and opens the frames of one session. The caller never seals twice with one sequence number.

    In XOR a body is the bound's byte followed by the codes. In Paillier it is a ciphertext already.
    """

    def __init__(self, key: SensorKey, kind: Kind, mode: Mode, session: bytes) -> None:
        secret = key.range_secret if kind is Kind.RANGE else key.reference_secret
        subkey = primitives.Cipher.derive(secret, session, _LABEL + bytes([VERSION, kind, mode]))
        self._cipher = primitives.Cipher(subkey)
        self._is_strict, self._is_tolerant = mode is Mode.XOR_STRICT, mode is Mode.XOR_TOLERANT

    def seal(self, sequence: int, header: bytes, body: bytes) -> bytes:
        """Return the whole frame."""
        nonce = _NONCE.pack(0, sequence)
        if self._is_strict:
            return header + self._cipher.encrypt(nonce, body, header)
        if self._is_tolerant:
            sealed = self._cipher.encrypt(nonce, body[:1], header)
            return header + sealed[:1] + self._xor(sequence, body[1:]) + sealed[1:]
        return header + body + self._cipher.encrypt(nonce, b"", header + body)

    def open(self, sequence: int, frame: bytes, header_size: int = HEADER_BYTES) -> bytes | None:
        """Return the body that was sealed, or None if the tag is wrong."""
        nonce, header = _NONCE.pack(0, sequence), frame[:header_size]
        if self._is_strict:
            return self._cipher.decrypt(nonce, frame[header_size:], header)
        body, tag = frame[header_size:-TAG_BYTES], frame[-TAG_BYTES:]
        if self._is_tolerant:
            bound = self._cipher.decrypt(nonce, body[:1] + tag, header)
            return None if bound is None else bound + self._xor(sequence, body[1:])
        return None if self._cipher.decrypt(nonce, tag, header + body) is None else body

    def _xor(self, sequence: int, data: bytes) -> bytes:
        # Without its tag the AEAD is plain ChaCha20. A nonce of its own keeps this keystream apart from the bound's.
        return self._cipher.encrypt(_NONCE.pack(1, sequence), data, b"")[:-TAG_BYTES]

    def __reduce__(self) -> NoReturn:
        raise TypeError("A session cannot be copied or pickled, since the copy would repeat its keystream.")
