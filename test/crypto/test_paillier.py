import copy
import math
import random

import gmpy2
import numpy as np
import pytest

from secure_tracking.crypto.keys import PaillierKey, generate_keys
from secure_tracking.crypto.paillier import MAX_PREPARED, Decryptor, Encryptor
from secure_tracking.errors import InputError

phe = pytest.importorskip("phe", reason="phe is not installed")

# The key of the power-grid paper. It is far too small for any other use.
N, G, LAMBDA, MU = 20687, 53, 10200, 14141
SMALL = PaillierKey(N, pow(-4 % N, N, N * N), (137, 151))


@pytest.fixture
def pair(keys):
    return keys.newest("north").paillier


def test_the_papers_small_key_gives_the_papers_plaintexts():
    # Our generator is n + 1 and the paper's is 53, so a plaintext differs by the factor λμ between the two.
    for message in (0, 1, 42, 6000, -1, -6000):
        theirs = pow(G, message % N, N * N) * pow(23, N, N * N) % (N * N)
        assert Decryptor(SMALL).decrypt(theirs) * LAMBDA * MU % N == message % N
        ours = Encryptor(SMALL).encrypt(message)
        assert (pow(ours, LAMBDA, N * N) - 1) // N * pow(LAMBDA, -1, N) % N == message % N


@pytest.mark.parametrize("value", [0, 1, -1, 2**514 - 1, -(2**600)], ids=["0", "1", "-1", "large", "-large"])
def test_plain_phe_and_ours_read_each_others_signed_values(pair, value):
    public = phe.PaillierPublicKey(pair.modulus)
    private = phe.PaillierPrivateKey(public, *pair.primes)
    assert private.decrypt(phe.EncryptedNumber(public, Encryptor(pair).encrypt(value))) == value
    assert Decryptor(pair).decrypt(public.encrypt(value).ciphertext()) == value


def test_any_unit_decrypts_as_phe_decrypts_it(pair):
    rng, n = random.Random(1), pair.modulus
    private = phe.PaillierPrivateKey(phe.PaillierPublicKey(n), *pair.primes)
    for number in (1, n - 1, n + 1, n * n - 1, *(rng.randrange(n * n) for _ in range(20))):
        value = Decryptor(pair).decrypt(number)
        assert (type(value), value % n, abs(value) <= n // 2) == (int, private.raw_decrypt(number), True)


def test_a_key_has_the_shape_that_the_variant_needs(pair):
    p, q = pair.primes
    assert (pair.bits, p * q, p % 4, q % 4, math.gcd(p - 1, q - 1)) == (2048, pair.modulus, 3, 3, 2)
    assert (gmpy2.legendre(pair.base, p), gmpy2.legendre(pair.base, q)) == (-1, -1)


def test_the_table_raises_the_base_to_a_random_exponent_half_as_long_as_the_modulus(pair, monkeypatch):
    exponent = random.Random(2).randbytes(128)
    monkeypatch.setattr("secrets.token_bytes", {128: exponent}.get)
    assert Encryptor(pair).encrypt(0) == pow(pair.base, int.from_bytes(exponent, "little"), pair.modulus**2)


@pytest.mark.parametrize(("modulus", "primes"), [(77, (7, 19)), (49, (7, 7))])
def test_wrong_primes_are_refused(modulus, primes):
    with pytest.raises(InputError, match="primes"):
        Decryptor(PaillierKey(modulus, 4, primes))


def test_a_short_key_is_refused():
    with pytest.raises(InputError, match="2048"):
        generate_keys(["north"], paillier_bits=1024)


@pytest.mark.parametrize("value", [np.int64(3), 3.0, True])
def test_only_python_integers_are_encrypted(pair, value):
    with pytest.raises(TypeError, match="Python integers"):
        Encryptor(pair).encrypt(value)


def test_a_value_that_would_wrap_round_is_refused(pair):
    with pytest.raises(InputError, match="too large"):
        Encryptor(pair).encrypt(-pair.modulus // 2)


def test_numbers_outside_the_group_are_never_decrypted(pair):
    for number in (0, -1, pair.modulus, 5 * pair.modulus, pair.modulus**2 + 1):
        with pytest.raises(InputError, match="not a ciphertext"):
            Decryptor(pair).decrypt(number)


def test_prepared_factors_are_bounded_and_used_once(pair):
    encryptor = Encryptor(pair)
    assert [encryptor.prepare() for _ in range(MAX_PREPARED + 1)].count(True) == MAX_PREPARED - 1
    assert len({encryptor.encrypt(0) for _ in range(MAX_PREPARED + 5)}) == MAX_PREPARED + 5
    assert encryptor.prepare()


def test_prepared_factors_reach_no_fork_and_no_copy(pair, in_fork):
    encryptor = Encryptor(pair)
    encryptor.prepare()
    assert in_fork(lambda: b"%x" % encryptor.encrypt(0)) != b"%x" % encryptor.encrypt(0)
    with pytest.raises(TypeError, match="repeat"):
        copy.deepcopy(encryptor)


@pytest.mark.parametrize(("bits", "count", "decryptions"), [(3, 20, 1), (34, 60, 2), (514, 7, 3)])
def test_a_batch_takes_few_decryptions_and_keeps_every_value(pair, bits, count, decryptions, monkeypatch):
    rng = random.Random(3)
    values = [2**bits - 1, 0, *(rng.getrandbits(bits) for _ in range(count - 2))]
    encryptor, calls, decrypt = Encryptor(pair), [], Decryptor.decrypt
    monkeypatch.setattr(Decryptor, "decrypt", lambda *args: calls.append(1) or decrypt(*args))
    assert Decryptor(pair).decrypt_many([encryptor.encrypt(value) for value in values], bits) == values
    assert len(calls) == decryptions


@pytest.mark.parametrize("wild", [2**900, -(2**900)], ids=["positive", "negative"])
def test_a_batch_that_overflows_is_decrypted_one_by_one(pair, wild):
    values = [1, wild, 3]
    assert Decryptor(pair).decrypt_many([Encryptor(pair).encrypt(value) for value in values], 8) == values
