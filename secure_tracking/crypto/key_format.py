"""The content of a key file: versioned JSON, with secrets and large numbers in hexadecimal."""

import json
import math
from typing import Any

from secure_tracking.crypto.frame import PAILLIER_BITS
from secure_tracking.crypto.keys import KEY_IDS, MAX_SENSORS, Keys, PaillierKey, SensorKey
from secure_tracking.crypto.primitives import KEY_BYTES
from secure_tracking.errors import InputError

FORMAT = "secure_tracking keys"
VERSION = 1


def encode_keys(keys: Keys, holder: str) -> bytes:
    """Write keys for a holder, "trusted" or "sensor". Generations name their Paillier pair by its place in a list."""
    pairs = list(dict.fromkeys(key.paillier for held in keys.generations.values() for key in held if key.paillier))
    document = {
        "format": FORMAT,
        "version": VERSION,
        "holder": holder,
        "paillier": [
            {"modulus": f"{pair.modulus:x}", "base": f"{pair.base:x}", "primes": [f"{p:x}" for p in pair.primes or ()]}
            for pair in pairs
        ],
        "sensors": {
            name: [
                {
                    "id": key.id,
                    "range_secret": key.range_secret.hex(),
                    "reference_secret": key.reference_secret.hex(),
                    "paillier": None if key.paillier is None else pairs.index(key.paillier),
                    "revoked": key.revoked,
                }
                for key in held
            ]
            for name, held in keys.generations.items()
        },
    }
    return json.dumps(document, indent=1).encode() + b"\n"


def decode_keys(content: bytes, holder: str, where: str) -> Keys:
    """Undo `encode_keys`. `where` names the file in errors."""
    try:
        document = json.loads(content)
        _require(document["format"] == FORMAT and type(document["version"]) is int)
        if document["version"] != VERSION:
            problem = f"the file has format {document['version']}, and this release reads {VERSION}. Upgrade it."
        elif document["holder"] != holder:
            problem = f"this is not a {holder} key file. Copy the right file here, and do not rename key files."
        else:
            pairs = {place: _pair(entry) for place, entry in enumerate(document["paillier"])}
            _require(1 <= len(document["sensors"]) <= MAX_SENSORS)
            return Keys({name: _generations(entries, pairs) for name, entries in document["sensors"].items()})
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        problem = "this is not a key file, or it is damaged. Copy it again, or restore it from a backup."
    # Raised out here, since the parser's own error holds the file's text.
    raise InputError(f"{where}: {problem}")


def _pair(entry: Any) -> PaillierKey:
    n, base = int(entry["modulus"], 16), int(entry["base"], 16)
    _require(n > 0 and n.bit_length() in PAILLIER_BITS and 1 < base < n * n and math.gcd(base, n) == 1)
    if not entry["primes"]:
        return PaillierKey(n, base)
    p, q = (int(prime, 16) for prime in entry["primes"])
    _require(1 < p < n and 1 < q < n and p * q == n and math.gcd(p, q) == 1 == math.gcd(n, (p - 1) * (q - 1)))
    return PaillierKey(n, base, (p, q))


def _generations(entries: Any, pairs: dict[int, PaillierKey]) -> tuple[SensorKey, ...]:
    held = tuple(
        SensorKey(
            entry["id"],
            bytes.fromhex(entry["range_secret"]),
            bytes.fromhex(entry["reference_secret"]),
            None if entry["paillier"] is None else pairs[entry["paillier"]],
            entry["revoked"],
        )
        for entry in entries
    )
    _require(0 < len(held) == len({key.id for key in held}))
    for key in held:
        _require(type(key.id) is int and 0 <= key.id < KEY_IDS and type(key.revoked) is bool)
        _require(len(key.range_secret) == len(key.reference_secret) == KEY_BYTES)
    return held


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError
