import pytest

from tests.support.mbus_bench import Bench
from tests.support.mbus_meters import Port, Wire, is_harmless


@pytest.fixture(params=["tcp", "pty"])
def port(request, tmp_path):
    served = Port(request.param, tmp_path)
    yield served
    served.stop()
    assert all(map(is_harmless, served.requests))


@pytest.fixture
def bench():
    started = []

    def start(text, *meters):
        started.append(Bench(text, Wire(*meters)))
        return started[-1]

    yield start
    for own in started:
        own.close()


@pytest.fixture
def real_frames(reference_data):
    """By the path of libmbus's decoding."""
    paths = sorted((reference_data / "mbus").glob("*.hex"))
    assert len(paths) >= 25
    return {path.with_suffix(".norm.xml"): bytes.fromhex(path.read_text()) for path in paths}
