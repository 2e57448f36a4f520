import pytest

from tests.support.peers import build_libmodbus_server
from tests.support.processes import free_port, wait_for
from tests.support.servers import program

SIGNALS = """
[signals]
"h{0..299}" = { device = "d", holding = 0 }
"f{0..69}" = { device = "d", input = 0, type = "float32", order = "CDAB" }
"c{5..24}" = { device = "d", coil = 5 }
"d{0..2}" = { device = "d", discrete = 0 }
"edge{1998..2001}" = { device = "d", holding = 1998 }
"""


@pytest.mark.parametrize("scheme", ["tcp", "rtu"])
def test_against_libmodbus(scheme, processes, poll, tmp_path):
    if scheme == "tcp":
        port = free_port()
        where, url = port, f"modbus+tcp://127.0.0.1:{port}"
    else:
        where, ours = tmp_path / "theirs", tmp_path / "ours"
        processes.start(program("socat"), *(f"pty,raw,echo=0,link={end}" for end in (where, ours)))
        wait_for(lambda: where.exists() and ours.exists())
        url = f"modbus+rtu://{ours}?baud=19200"
    command = build_libmodbus_server(tmp_path), scheme, where
    server = processes.start(*command)
    server.wait_for_log("ready")

    polling = poll(f'[devices.d]\nurl = "{url}"\ntimeout = "300ms"\n{SIGNALS}')
    expected = {f"h{n}": n for n in range(300)} | {f"f{n}": n + 0.5 for n in range(70)}
    expected |= {f"c{n}": n % 3 == 0 for n in range(5, 25)} | {"d0": 0, "d1": 1, "edge1999": 1999}
    polling.wait_until_good(**expected)
    assert polling.now("edge2000") == (None, "bad")

    server.crash()
    polling.wait_for_quality("h0", "stale")
    processes.start(*command)
    polling.wait_until_good(**expected)
