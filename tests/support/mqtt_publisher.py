"""Publishes with Mosquitto's own client, which shares no code with the driver."""

import subprocess

from tests.support.servers import program


def publisher_command(port, topic, *options):
    address = ["-h", "127.0.0.1", "-p", str(port)]
    return [program("mosquitto_pub"), *address, "-t", topic, *options]


def publish(broker, topic, payload, retain=False):
    """Returns when the broker has acknowledged it."""
    options = ["-q", "1", "-s" if payload else "-n", *["-r"] * retain]
    subprocess.run(
        publisher_command(broker.port, topic, *options),
        input=payload.encode() if isinstance(payload, str) else payload,
        check=True,
        timeout=60,
    )


def broker_site(url, signals, **keys):
    """The tables of a site file. Each signal is `name = keys`, without its braces and device."""
    lines = ["[devices.broker]", f'url = "{url}"', *(f"{k} = {v}" for k, v in keys.items())]
    lines.append("[signals]")
    for signal in signals.strip().splitlines():
        name, _, own = signal.strip().partition(" = ")
        lines.append(f'{name} = {{ device = "broker", {own} }}')
    return "\n".join(lines) + "\n"
