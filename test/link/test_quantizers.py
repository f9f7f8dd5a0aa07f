import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from secure_tracking.errors import InputError
from secure_tracking.link.evidence import resolve
from secure_tracking.link.flips import flip_bits
from secure_tracking.link.quantizers import ProbabilisticQuantizer, UniformQuantizer


@settings(derandomize=True, deadline=None, database=None)
@given(st.floats(-1e3, 1e3), st.floats(0.01, 1e3), st.integers(1, 24), st.floats(-3e3, 3e3))
def test_a_value_lies_in_the_cell_of_its_code(low, span, bits, value):
    quantizer = UniformQuantizer(low, low + span, bits)
    start, end = quantizer.cell(quantizer.encode(value))
    assert start - 1e-6 <= value <= end + 1e-9


def test_censoring_starts_exactly_at_the_thresholds():
    quantizer = UniformQuantizer.censoring(0, 100, 4, 1.5, 7.0)
    assert [quantizer.encode(v) for v in (-np.inf, 0.2, 1.4999, 1.5, 6.9999, 7.0, np.inf)] == [0, 0, 0, 1, 14, 15, 15]
    with pytest.raises(InputError, match="at least 2 bits"):
        UniformQuantizer.censoring(0, 100, 1, 1.5, 7.0)


@pytest.mark.parametrize("value", [-0.93, 0.0, 0.41, 1.0])
def test_the_probabilistic_quantizer_is_unbiased(value):
    quantizer, rng = ProbabilisticQuantizer(-1, 1, 2), np.random.default_rng(0)
    decoded = [quantizer.decode(quantizer.encode(value, rng)) for _ in range(20_000)]
    assert np.mean(decoded) == pytest.approx(value, abs=0.01)
    assert np.ptp(decoded) <= quantizer.step + 1e-9


def test_resolution_rounds_towards_zero_and_keeps_exact_multiples():
    assert [resolve(v, 0.01) for v in (0.29, 0.299, -0.299, 0.004)] == pytest.approx([0.29, 0.29, -0.29, 0])


def test_only_the_named_bits_flip_and_at_the_stated_rate():
    rng = np.random.default_rng(0)
    frames = [np.frombuffer(flip_bits(bytes(3), range(6, 17), 0.2, rng), np.uint8) for _ in range(4000)]
    np.testing.assert_allclose(np.unpackbits(frames, axis=1).mean(0), [0] * 6 + [0.2] * 11 + [0] * 7, rtol=0.12)


@pytest.mark.parametrize("is_upper", [True, False])
@pytest.mark.parametrize("bits", [1, 3])
def test_a_limit_is_only_ever_weakened_and_its_evidence_sums_over_the_flips(is_upper, bits):
    quantizer, sign = ProbabilisticQuantizer(2.0, 4.0, bits), 1 if is_upper else -1
    for limit in np.linspace(0.0, 6.0, 61):
        weakened = sign * (quantizer.decode_limit(quantizer.encode_limit(limit, is_upper), is_upper) - limit)
        assert weakened > -1e-9
        assert weakened <= quantizer.step or not 2 + quantizer.step <= limit <= 4 - quantizer.step
    readings, levels = np.linspace(0.01, 6.01, 25), np.linspace(2.0, 4.0, 2**bits)
    levels[-1 if is_upper else 0] = sign * np.inf
    for received in range(2**bits):
        flips = np.array([(sent ^ received).bit_count() for sent in range(2**bits)])
        expected = (sign * (levels - readings[:, None]) > 0) @ (0.1**flips * 0.9 ** (bits - flips))
        np.testing.assert_allclose(quantizer.limit_evidence(received, is_upper, 0.1).at(readings), expected)
