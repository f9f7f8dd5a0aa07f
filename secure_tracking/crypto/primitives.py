"""ChaCha20-Poly1305 (RFC 8439) and HKDF-SHA256 (RFC 5869) from whichever library is installed, and AES Key Wrap."""

import importlib
from types import ModuleType

KEY_BYTES = 32
TAG_BYTES = 16

try:
    from cryptography.exceptions import InvalidTag
    from cryptography.hazmat.primitives import keywrap
    from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.kdf.hkdf import HKDF

    HAS_CRYPTOGRAPHY = True
except ImportError:
    HAS_CRYPTOGRAPHY = False


class CryptographyCipher:
    """The cipher from `cryptography`, which has far less overhead on short messages."""

    def __init__(self, key: bytes) -> None:
        self._aead = ChaCha20Poly1305(key)

    @staticmethod
    def derive(secret: bytes, salt: bytes, info: bytes) -> bytes:
        return HKDF(SHA256(), KEY_BYTES, salt, info).derive(secret)

    def encrypt(self, nonce: bytes, plaintext: bytes, associated: bytes) -> bytes:
        """Return the ciphertext followed by its tag."""
        return self._aead.encrypt(nonce, plaintext, associated)

    def decrypt(self, nonce: bytes, sealed: bytes, associated: bytes) -> bytes | None:
        """Return the plaintext, or None if the tag is wrong."""
        try:
            return self._aead.decrypt(nonce, sealed, associated)
        except InvalidTag:
            return None


class PycryptodomeCipher:
    """The same cipher from pycryptodome."""

    def __init__(self, key: bytes) -> None:
        self._key = key
        self._new = _pycryptodome("Cipher.ChaCha20_Poly1305").new

    @staticmethod
    def derive(secret: bytes, salt: bytes, info: bytes) -> bytes:
        return _pycryptodome("Protocol.KDF").HKDF(secret, KEY_BYTES, salt, _pycryptodome("Hash.SHA256"), context=info)

    def encrypt(self, nonce: bytes, plaintext: bytes, associated: bytes) -> bytes:
        aead = self._new(key=self._key, nonce=nonce)
        aead.update(associated)
        return b"".join(aead.encrypt_and_digest(plaintext))

    def decrypt(self, nonce: bytes, sealed: bytes, associated: bytes) -> bytes | None:
        aead = self._new(key=self._key, nonce=nonce)
        aead.update(associated)
        try:
            return aead.decrypt_and_verify(sealed[:-TAG_BYTES], sealed[-TAG_BYTES:])
        except ValueError:
            return None


def wrap(key: bytes, plaintext: bytes) -> bytes:
    """With padding (RFC 5649). Only `cryptography` has it in the versions that ROS distros ship."""
    return keywrap.aes_key_wrap_with_padding(key, plaintext)


def unwrap(key: bytes, wrapped: bytes) -> bytes | None:
    try:
        return keywrap.aes_key_unwrap_with_padding(key, wrapped)
    except keywrap.InvalidUnwrap:
        return None


def _pycryptodome(module: str) -> ModuleType:
    # Debian's package and pycryptodomex are `Cryptodome`; PyPI's pycryptodome is `Crypto`.
    try:
        return importlib.import_module(f"Cryptodome.{module}")
    except ImportError:
        return importlib.import_module(f"Crypto.{module}")


Cipher: type[CryptographyCipher | PycryptodomeCipher] = CryptographyCipher if HAS_CRYPTOGRAPHY else PycryptodomeCipher
