"""Turns payloads into frames."""

import itertools
import secrets

from secure_tracking.crypto.forks import process_mark
from secure_tracking.crypto.frame import (
    SESSION_BYTES,
    SESSION_FRAMES,
    Kind,
    Mode,
    Payload,
    join_codes,
    wire_id,
    write_header,
)
from secure_tracking.crypto.keys import Keys, SensorKey, import_paillier
from secure_tracking.crypto.session import SessionCipher
from secure_tracking.errors import InputError


class _Session:
    """A random id, the subkey that it gives, and the sequence numbers not yet used under that subkey."""

    def __init__(self, key: SensorKey, kind: Kind, mode: Mode) -> None:
        self.id = secrets.token_bytes(SESSION_BYTES)
        self.cipher = SessionCipher(key, kind, mode, self.id)
        self.sequences = itertools.count()
        self.process = process_mark()


class Sealer:
    """Seals the ranges of one sensor, or the references to it. References are always XOR_STRICT, whatever `mode` is.

    The key is the sensor's, unless the target is its `holder`.
    """

    def __init__(
        self, keys: Keys, sensor: str, mode: Mode, link: int, kind: Kind = Kind.RANGE, *, holder: str | None = None
    ) -> None:
        self._holder, self._sensor_id, self._link, self._kind = holder or sensor, wire_id(sensor), link, kind
        self._mode = mode if kind is Kind.RANGE else Mode.XOR_STRICT
        self._keys = keys
        self._take(keys.newest(self._holder))
        # The trusted side must start even though one of its sensors is revoked.
        if kind is Kind.RANGE and self._key.revoked:
            raise self._revoked()

    @property
    def revoked(self) -> bool:
        """Whether the sensor is revoked, in which case `seal` raises InputError."""
        return self._key.revoked

    def seal(self, target: str, stamp: int, payload: Payload, against: str | None = None) -> bytes:
        """`against` is the reference sensor of a difference. It travels in clear, authenticated."""
        codes, bits = join_codes(payload), int(payload.bits)
        return self.seal_joined(
            target, stamp, codes, len(payload.codes), bits, int(payload.bound), payload.reference, against
        )

    def seal_joined(
        self,
        target: str,
        stamp: int,
        codes: int,
        count: int,
        bits: int,
        bound: int,
        reference: int,
        against: str | None,
    ) -> bytes:
        """`seal`, for a payload that is known to be valid, with its codes as `join_codes` gives them."""
        if self._key.revoked:
            raise self._revoked()
        session, sequence = self._next_nonce()
        ids = self._kind, self._mode, count, bits, self._key.id, self._sensor_id, wire_id(target), self._link, reference
        header = write_header((*ids, session.id, sequence, stamp, None if against is None else wire_id(against)))
        if self._encryptor is None:
            size = (count * bits + 7) // 8
            body = (bound << 8 * size | codes).to_bytes(1 + size, "big")
        else:
            body = self._encryptor.encrypt(bound << count * bits | codes).to_bytes(self._ciphertext_bytes, "big")
        return session.cipher.seal(sequence, header, body)

    def prepare(self) -> bool:
        """Do the slow part of one Paillier frame ahead, in idle time. Return whether another call would help."""
        return self._encryptor is not None and self._encryptor.prepare()

    def use_keys(self, keys: Keys) -> None:
        """Change to the sensor's newest key. Unsuitable keys raise InputError and change nothing."""
        if keys.newest(self._holder) != self._key:
            self._take(keys.newest(self._holder))
        self._keys = keys

    def follow(self, key_id: int) -> None:
        """Seal references under `Opened.key_id`, the key that the sensor is seen to hold, unless that is revoked."""
        if key_id != self._key.id:
            for key in self._keys.of(self._holder):
                if key.id == key_id and not key.revoked:
                    self._take(key)

    def _take(self, key: SensorKey) -> None:
        encryptor, size = None, 0
        if self._mode is Mode.PAILLIER:
            paillier = key.need_paillier(self._holder)
            encryptor, size = import_paillier().Encryptor(paillier), paillier.bits // 4
        self._key, self._encryptor, self._ciphertext_bytes = key, encryptor, size
        self._session = _Session(key, self._kind, self._mode)

    def _next_nonce(self) -> tuple[_Session, int]:
        while True:
            # One `next` both reads and advances the counter, so not even two threads get the same number.
            session = self._session
            sequence = next(session.sequences)
            if sequence < SESSION_FRAMES and session.process == process_mark():
                return session, sequence
            self._session = _Session(self._key, self._kind, self._mode)

    def _revoked(self) -> InputError:
        return InputError(f"Sensor {self._holder!r} is revoked. Give it a new key with `secure-tracking keys add`.")
