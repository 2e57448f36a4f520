import pytest

from tests.support.modbus_device import ModbusEndpoint
from tests.support.plc import Plc
from tests.support.polling import Polling


@pytest.fixture
def poll():
    running = []

    def start(text):
        running.append(Polling(text))
        return running[-1]

    yield start
    for polling in running:
        polling.stop()


@pytest.fixture
def endpoint(request, tmp_path):
    """Modbus TCP, unless the test is parametrised with another scheme."""
    device = ModbusEndpoint(getattr(request, "param", "tcp"), tmp_path)
    device.start()
    yield device
    device.stop()


@pytest.fixture
def plc():
    server = Plc()
    yield server
    server.stop()
