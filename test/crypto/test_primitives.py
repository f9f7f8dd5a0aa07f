import importlib
import random
from types import SimpleNamespace

import pytest

from secure_tracking.crypto import primitives
from secure_tracking.crypto.frame import Payload
from secure_tracking.crypto.primitives import CryptographyCipher, PycryptodomeCipher

SUNSCREEN = (
    b"Ladies and Gentlemen of the class of '99: If I could offer you only one tip for the future, "
    b"sunscreen would be it."
)
each_library = pytest.mark.parametrize("cipher", [CryptographyCipher, PycryptodomeCipher])


@each_library
def test_aead_matches_rfc_8439_section_2_8_2(cipher):
    aead = cipher(bytes(range(0x80, 0xA0)))
    nonce, associated = bytes.fromhex("070000004041424344454647"), bytes.fromhex("50515253c0c1c2c3c4c5c6c7")
    sealed = bytes.fromhex(
        "d31a8d34648e60db7b86afbc53ef7ec2a4aded51296e08fea9e2b5a736ee62d63dbea45e8ca9671282fafb69da92728b"
        "1a71de0a9e060b2905d6a5b67ecd3b3692ddbd7f2d778b8c9803aee328091b58fab324e4fad675945585808b4831d7bc"
        "3ff4def08e4b7a9de576d26586cec64b61161ae10b594f09e26a7e902ecbd0600691"
    )
    assert aead.encrypt(nonce, SUNSCREEN, associated) == sealed
    assert aead.decrypt(nonce, sealed, associated) == SUNSCREEN
    assert aead.decrypt(nonce, sealed, associated + b"!") is None


@each_library
def test_keystream_matches_rfc_8439_section_2_4_2(cipher):
    sealed = cipher(bytes(range(32))).encrypt(bytes.fromhex("000000000000004a00000000"), SUNSCREEN, b"")
    assert sealed[:32].hex() == "6e2e359a2568f98041ba0728dd0d6981e97e7aec1d4360c20a27afccfd9fae0b"


@each_library
def test_derivation_matches_rfc_5869_case_1(cipher):
    key = cipher.derive(b"\x0b" * 22, bytes(range(13)), bytes(range(0xF0, 0xFA)))
    assert key.hex() == "3cb25f25faacd57a90434f64d0362f2a2d2d0a90cf1a5a4c5db02d56ecc4c5bf"


def test_both_libraries_give_the_same_bytes():
    rng = random.Random(1)
    for size in range(70):
        key, nonce, text, associated = (rng.randbytes(length) for length in (32, 12, size, 39))
        ours, theirs = CryptographyCipher(key), PycryptodomeCipher(key)
        assert ours.encrypt(nonce, text, associated) == theirs.encrypt(nonce, text, associated)


def test_a_frame_sealed_with_one_library_opens_with_the_other(mode, make_sealer, make_opener, monkeypatch):
    frame = make_sealer(mode).seal("cart", 1, Payload((9,), 4))
    monkeypatch.setattr(primitives, "Cipher", PycryptodomeCipher)
    assert make_opener(mode).open(frame).payload == Payload((9,), 4)


def test_pycryptodome_is_also_found_under_the_name_crypto(monkeypatch):
    def import_module(name):
        if not name.startswith("Crypto."):
            raise ModuleNotFoundError(name)
        return importlib.import_module(name.replace("Crypto.", "Cryptodome."))

    monkeypatch.setattr(primitives, "importlib", SimpleNamespace(import_module=import_module))
    assert PycryptodomeCipher.derive(b"a", b"b", b"c") == CryptographyCipher.derive(b"a", b"b", b"c")
