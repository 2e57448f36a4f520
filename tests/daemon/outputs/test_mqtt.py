import asyncio
import signal
import subprocess
import threading

import pytest

from heatledger.outputs.settings import MqttSettings
from heatledger_sim.broker import embedded_broker
from tests.support.processes import free_port, wait_for
from tests.support.rig import seqs
from tests.support.servers import Subscriber, program


def restart_with(mosquitto, listener_settings):
    """Adds a second listener, so that the tests' subscribers keep their open one."""
    port = free_port()
    mosquitto.stop()
    mosquitto.start(f"listener {port} 127.0.0.1\n{listener_settings}")
    return port


def test_an_acl_denial_is_noticed_kept_and_sent_once_allowed(mosquitto, line, tmp_path):
    acl = tmp_path / "acl"
    acl.write_text("topic write heatledger/s/status\ntopic write heatledger/s/stores/open\n")
    port = restart_with(mosquitto, f"allow_anonymous true\nacl_file {acl}")
    heard, out = mosquitto.subscribe(), line(MqttSettings(url=f"mqtt://127.0.0.1:{port}"))
    out.add(range(5), "secret")
    out.add(range(5), "open")
    out.wait_until_sent()
    wait_for(lambda: seqs(heard.records("open")) == list(range(5)))
    assert (heard.records("secret"), out.pump.rejected_count) == ([], 5)
    assert "Not authorized" in out.pump.refusals.problem

    acl.write_text("topic write heatledger/#\n")
    mosquitto.process.send_signal(signal.SIGHUP)
    wait_for(
        lambda: seqs(heard.records("secret")) == list(range(5)) and not out.pump.rejected_count
    )


def test_a_broker_that_stops_acknowledging_gets_a_bounded_window_and_then_everything(
    mosquitto, line
):
    heard, out = mosquitto.subscribe(), line(MqttSettings(url=mosquitto.url, timeout="500ms"))
    wait_for(lambda: heard.payloads("status"))
    mosquitto.process.send_signal(signal.SIGSTOP)
    out.add(range(600))
    assert "in time" in out.wait_for_problem()
    assert out.spool.backlog("out") == 600
    mosquitto.process.send_signal(signal.SIGCONT)
    wait_for(lambda: seqs(heard.records("tank")) == list(range(600)))
    assert len(heard.payloads("tank")) <= 600 + 20
    assert heard.payloads("status")[-1] == b"online"


def test_a_record_that_is_too_large_for_the_broker_does_not_block_the_rest(mosquitto, line):
    mosquitto.stop()
    mosquitto.start("max_packet_size 300")
    heard, out = mosquitto.subscribe(), line(MqttSettings(url=mosquitto.url))
    out.add([1], text="x" * 400)
    out.add([2])
    assert wait_for(lambda: seqs(heard.records("tank"))) == [2]
    assert out.pump.rejected_count == 1


def test_a_broker_without_mqtt_5(line):
    ports, done = [], threading.Event()

    async def serve():
        async with embedded_broker() as port:
            ports.append(port)
            await asyncio.to_thread(done.wait, 60)

    threading.Thread(target=asyncio.run, args=[serve()], daemon=True).start()
    [port] = wait_for(lambda: ports)
    heard = Subscriber(port)
    line(MqttSettings(url=f"mqtt://127.0.0.1:{port}", timeout="1s")).add(range(3))
    try:
        assert wait_for(lambda: len(heard.records("s/stores/tank")) == 3)
    finally:
        heard.close()
        done.set()


def make_certificate(folder, name, *options):
    paths = folder / f"{name}.pem", folder / f"{name}.key"
    command = [
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
        "-nodes",
    ]
    subprocess.run(
        [*command, "-subj", f"/CN={name}", "-out", paths[0], "-keyout", paths[1], *options],
        check=True,
        capture_output=True,
    )
    return tuple(map(str, paths))


@pytest.mark.parametrize("wrong", [None, "ca_file", "host", "certificate", "password"])
def test_tls_with_a_client_certificate_and_a_password(mosquitto, line, tmp_path, wrong):
    name = "IP:127.0.0.2" if wrong == "host" else "IP:127.0.0.1"
    server, client = (
        make_certificate(tmp_path, "server", "-addext", f"subjectAltName={name}"),
        make_certificate(tmp_path, "client"),
    )
    passwords = tmp_path / "passwords"
    subprocess.run(
        [program("mosquitto_passwd"), "-c", "-b", passwords, "plant", "hunter2"], check=True
    )
    port = restart_with(
        mosquitto,
        f"certfile {server[0]}\nkeyfile {server[1]}\ncafile {client[0]}\nrequire_certificate "
        f"true\npassword_file {passwords}",
    )
    keys = {
        "ca_file": server[0],
        "certificate": client[0],
        "private_key": client[1],
        "password": "hunter2",
    }
    for key in {"certificate": ("certificate", "private_key")}.get(wrong, [wrong]):
        keys.pop(key, None)
    heard, out = (
        mosquitto.subscribe(),
        line(MqttSettings(url=f"mqtts://127.0.0.1:{port}", username="plant", **keys)),
    )
    out.add([1])
    if wrong is None:
        assert wait_for(lambda: heard.records("tank"))
    else:
        expected = {"ca_file": "verify failed", "host": "mismatch", "password": "Not authorized"}
        assert expected.get(wrong, "") in out.wait_for_problem()
        assert out.spool.backlog("out") == 1
