"""The commands that move 2000 registers a second from a Modbus server to a broker."""

import json
import sys

from tests.support.processes import HEATLEDGER, ROOT
from tests.support.servers import program

REGISTERS = range(2000)


def heatledger(folder, port, broker, devices=1, signals=2000, more_keys="", more_tables=""):
    text = f'[site]\nname = "bench"\ninterval = "1s"\nstate_dir = "state"\n{more_tables}'
    text += f'[outputs.mqtt]\nurl = "{broker.url}"\n'
    for n in range(devices):
        text += f'[devices.io{n}]\nurl = "modbus+tcp://127.0.0.1:{port + n}"\n'
    text += "[signals]\n"
    for n in range(devices):
        keys = f'device = "io{n}", holding = 0, scale = 0.1, invalid = [32767]{more_keys}'
        text += f'"d{n}_{{1..{signals}}}" = {{ {keys} }}\n'
    (folder / "site.toml").write_text(text)
    return [*HEATLEDGER, "run", folder / "site.toml"]


def bare_loop(_folder, port, broker):
    return [sys.executable, ROOT / "tests/benchmarks/bare_loop.py", port, broker.port]


def collectd(folder, port, broker):
    data = "".join(
        f'<Data "r{n}">\nRegisterBase {n}\nRegisterType Uint16\nType gauge\nInstance "r{n}"\n'
        "Scale 0.1\n</Data>\n"
        for n in REGISTERS
    )
    collect = "".join(f'Collect "r{n}"\n' for n in REGISTERS)
    (folder / "collectd.conf").write_text(
        f'Hostname "bench"\nBaseDir "{folder}"\nInterval 1\nLoadPlugin modbus\nLoadPlugin mqtt\n'
        f'<Plugin modbus>\n{data}<Host "io">\nAddress "127.0.0.1"\nPort "{port}"\n'
        f"<Slave 1>\n{collect}</Slave>\n</Host>\n</Plugin>\n"
        f'<Plugin mqtt>\n<Publish "out">\nHost "127.0.0.1"\nPort "{broker.port}"\n'
        'Prefix "bench"\n</Publish>\n</Plugin>\n'
    )
    return [program("collectd"), "-f", "-C", folder / "collectd.conf"]


def modbus4mqtt(folder, port, broker):
    registers = [
        {"pub_topic": f"r{n}", "address": n, "scale": 0.1, "pub_only_on_change": False}
        for n in REGISTERS
    ]
    settings = {"ip": "127.0.0.1", "port": port, "update_rate": 1, "registers": registers}
    (folder / "modbus4mqtt.yaml").write_text(json.dumps(settings))
    command = [ROOT / "dist/modbus4mqtt/bin/modbus4mqtt", "--config", folder / "modbus4mqtt.yaml"]
    return [*command, "--hostname", "127.0.0.1", "--port", broker.port]
