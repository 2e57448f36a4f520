"""Secured sessions with node-opcua, which shares no code with asyncua."""

import re
import shutil
import signal
import time

import pytest

from tests.support.peers import PEERS
from tests.support.processes import Processes, free_port, heatledger, wait_for

pytestmark = pytest.mark.xdist_group("node-opcua")
LOGIN = 'username = "reader"\npassword = "hunter2"\n'


class NodeServer:
    def __init__(self, processes):
        assert (PEERS / "node_opcua/node_modules").is_dir(), "`make test` installs node-opcua"
        self._processes, self.folder, self._port = processes, processes.folder, free_port()
        self.url = f"opc.tcp://127.0.0.1:{self._port}"
        self.certificate = self.folder / "server/own/certs/certificate.pem"
        self.pinned = f'server_certificate = "{self.certificate}"\n'
        heatledger("certificate", "--out", self.folder)
        self.start()

    def start(self, spare_namespaces=0, level=23.5):
        arguments = self._port, self.folder, spare_namespaces, level
        self.process = self._processes.start("node", PEERS / "node_opcua/server.js", *arguments)
        self.process.wait_for_log("ready\n")

    def device(self, keys, security="Basic256Sha256"):
        return (
            f'[devices.plc]\nurl = "{self.url}"\npoll = "200ms"\nsecurity = "{security}"\n'
            f'certificate = "{self.folder}/client.der"\n'
            f'private_key = "{self.folder}/client-key.pem"\n{keys}'
        )

    def site(self, keys, security="Basic256Sha256"):
        return self.device(keys, security) + (
            '[signals]\nlevel = { device = "plc", node = "nsu=urn:plant;s=Level" }\n'
            '"T{1..3}" = { device = "plc", node = "nsu=urn:plant;s=Probes" }\n'
        )


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("node-opcua")) as processes:
        yield NodeServer(processes)


def write_site(folder, text):
    (folder / "site.toml").write_text(f'[site]\nname = "s"\nstate_dir = "state"\n{text}')
    return folder / "site.toml"


@pytest.mark.parametrize("mode", ["Sign", "SignAndEncrypt"])
@pytest.mark.parametrize(
    "security", ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"]
)
def test_each_policy_and_mode(server, poll, security, mode):
    polling = poll(server.site(f'{LOGIN}{server.pinned}mode = "{mode}"\n', security))
    polling.wait_until_good(level=23.5, T1=50, T2=60.5)
    wait_for(lambda: len(set(polling.values("T3"))) > 3)


def test_login_by_certificate_and_a_folder_of_trusted_servers(server, poll, tmp_path):
    heatledger("certificate", "--out", tmp_path / "user")
    assert (tmp_path / "user/client-key.pem").stat().st_mode & 0o077 == 0
    (tmp_path / "trusted").mkdir()
    polling = poll(
        server.site(
            f'user_certificate = "{tmp_path}/user/client.der"\n'
            f'user_private_key = "{tmp_path}/user/client-key.pem"\n'
            f'trusted_certificates = "{tmp_path}/trusted"\n'
        )
    )
    wait_for(lambda: "not trusted" in (polling.devices["plc"].problem or ""))
    shutil.copy(server.certificate, tmp_path / "trusted")
    polling.wait_until_good(level=23.5)


def test_an_unknown_server_is_refused_with_how_to_trust_it(server, tmp_path):
    for trust in ("", f'server_certificate = "{server.folder}/client.der"\n'):
        refusal = heatledger("read", write_site(tmp_path, server.site(LOGIN + trust)), expect=1)
    remedy = re.search(r'server_fingerprint = "[0-9A-F:]{95}"', refusal)[0]
    assert "23.5" in heatledger("read", write_site(tmp_path, server.site(f"{LOGIN}{remedy}\n")))


def test_a_wrong_password_or_missing_security_is_explained(server, tmp_path):
    site = write_site(tmp_path, server.site(LOGIN.replace("hunter2", "hunter3") + server.pinned))
    message = heatledger("read", site, expect=1)
    assert re.search("BadUserAccessDenied|BadIdentityToken", message)
    assert "hunter3" not in message
    assert 'security = "Basic256Sha256"' in heatledger("browse", server.url, expect=1)


def test_browse_takes_security_from_the_site_and_finds_units(server, tmp_path):
    site = write_site(tmp_path, server.device(LOGIN + server.pinned))
    lines = heatledger("browse", server.url, "--site", site)
    assert 'Level = { device = "plc", node = "nsu=urn:plant;s=Level", unit = "m" }  # 23.5' in lines
    assert (
        '"Probes_{1..3}" = { device = "plc", node = "nsu=urn:plant;s=Probes", index = 0 }' in lines
    )


def test_the_daemon_ends_at_once_while_the_server_hangs(server, processes, tmp_path):
    daemon = processes.heatledger("run", write_site(tmp_path, server.site(LOGIN + server.pinned)))
    daemon.wait_for_log("is running")
    time.sleep(2)
    server.process.send_signal(signal.SIGSTOP)
    try:
        time.sleep(0.5)
        started_s = time.monotonic()
        daemon.stop()
        assert time.monotonic() - started_s < 2
    finally:
        server.process.send_signal(signal.SIGCONT)


def test_killed_and_restarted_with_other_namespace_indices(server, poll):
    polling = poll(server.site(LOGIN + server.pinned))
    polling.wait_until_good(level=23.5)
    for spare_namespaces, level in ((2, 7), (0, 23.5)):
        server.process.crash()
        polling.wait_for_quality("level", "stale")
        server.start(spare_namespaces, level)
        polling.wait_until_good(level=level)
    assert -1 not in polling.values("level")
