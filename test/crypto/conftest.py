import os

import pytest

from secure_tracking.crypto.frame import Kind, Mode
from secure_tracking.crypto.keys import generate_keys
from secure_tracking.crypto.opening import Opener
from secure_tracking.crypto.sealing import Sealer
from secure_tracking.errors import FrameRejected


@pytest.fixture(scope="session")
def keys():
    return generate_keys(["north", "south"])


@pytest.fixture(params=list(Mode), ids=lambda mode: mode.name)
def mode(request):
    return request.param


@pytest.fixture
def make_sealer(keys):
    def make(mode=Mode.XOR_STRICT, sensor="north", link=7, kind=Kind.RANGE, keys=keys):
        return Sealer(keys.for_sensor(sensor) if kind is Kind.RANGE else keys, sensor, mode, link, kind)

    return make


@pytest.fixture
def make_opener(keys):
    def make(mode=Mode.XOR_STRICT, kind=Kind.RANGE, keys=keys, **options):
        return Opener(keys, mode, dict.fromkeys(keys.sensors, 7), ["cart", "drone"], kind, **options)

    return make


@pytest.fixture
def verdict():
    """Gives "accepted", or the reason for which a frame is refused."""

    def judge(opener, frame, now=None):
        try:
            opener.open(frame, now)
        except FrameRejected as rejection:
            return rejection.reason
        return "accepted"

    return judge


@pytest.fixture
def in_fork():
    """Gives the bytes that a function returns in a forked child."""

    def run(function):
        reader, writer = os.pipe()
        child = os.fork()
        if child == 0:
            try:
                os.write(writer, function())
            finally:
                os._exit(0)
        os.close(writer)
        with open(reader, "rb") as pipe:
            result = pipe.read()
        os.waitpid(child, 0)
        assert result
        return result

    return run
