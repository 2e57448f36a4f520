"""Faults that users of other collectors have met, against an asyncua server on a real socket."""

import contextlib
import time
from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.internal_session import InternalSession

from tests.support.plc import site
from tests.support.processes import heatledger, wait_for


def test_a_server_that_is_absent_at_first_and_then_restarts_with_other_indices(plc, poll):
    polling = poll(site(plc))
    wait_for(lambda: polling.devices["plc"].problem)
    plc.start({"Level": 23.5})
    polling.wait_until_good(level=23.5)
    plc.stop()
    wait_for(lambda: polling.now("level")[1] != "good")
    plc.start({"Level": 24.0}, spare_namespaces=2)
    polling.wait_until_good(level=24)
    wait_for(lambda: plc.subscriptions)
    plc.set("Level", 24.5)
    polling.wait_until_good(level=24.5)
    assert -1 not in polling.values("level")


def test_a_subscription_that_dies_on_a_live_connection_is_rebuilt(plc, poll):
    plc.start({"Level": 1.0})
    polling = poll(site(plc, 'timeout = "1s"'))
    wait_for(lambda: polling.devices["plc"].polls > 3)
    plc.call(plc.server.iserver.subscription_service.delete_subscriptions(list(plc.subscriptions)))
    plc.set("Level", 2.0)
    polling.wait_for_quality("level", "stale")
    polling.wait_until_good(level=2)


def test_a_node_that_is_unknown_at_first_is_retried_and_harms_no_other(plc, poll):
    plc.start({"Level": 1.0})
    polling = poll(site(plc, level='s=Level"', late='s=Late"'))
    polling.wait_until_good(level=1)
    assert polling.now("late") == (None, "bad")
    plc.add("Late", 7.0)
    polling.wait_until_good(late=7)


def test_a_steady_value_with_an_ancient_source_time_stays_good(plc, poll):
    plc.start({"Level": 1.0})
    plc.set("Level", 2.0, SourceTimestamp=datetime(1601, 1, 1, tzinfo=UTC))
    polling = poll(site(plc, 'timeout = "1s"'))
    polling.wait_until_good(level=2)
    time.sleep(4)
    assert polling.now("level") == (2, "good")
    assert polling.devices["plc"].errors == 0


def test_status_codes_become_quality(plc, poll):
    plc.start({"Level": 0.0})
    polling = poll(site(plc))
    for status, expected in (
        ("UncertainSensorNotAccurate", (5, "estimated")),
        ("BadSensorFailure", (None, "bad")),
        ("UncertainLastUsableValue", (5, "stale")),
        ("Good", (5, "good")),
    ):
        plc.set("Level", 5.0, status)
        wait_for(lambda expected=expected: polling.now("level") == expected)


def test_arrays_ranges_and_values_that_are_no_numbers(plc, poll):
    plc.start({"String": [451, 32767, 470], "P1": 1.0, "P2": True, "Text": "7 m"})
    signals = {
        "T{1..4}": 's=String", scale = 0.1, invalid = [32767]',
        "P{1..2}": 's=P{1..2}"',
        "last": 's=String", index = 2',
        "whole": 's=String"',
        "text": 's=Text"',
    }
    polling = poll(site(plc, **signals))
    polling.wait_until_good(T1=45.1, T3=47, P1=1, P2=1, last=470)
    assert {polling.now(name) for name in ("T2", "T4", "whole", "text")} == {(None, "bad")}


@pytest.mark.parametrize("keys", ["", "subscribe = false"])
def test_a_server_without_subscriptions_is_polled(plc, poll, monkeypatch, keys):
    async def refuse(*_, **__):
        raise ServiceError(ua.StatusCodes.BadServiceUnsupported)

    if not keys:
        monkeypatch.setattr(InternalSession, "create_subscription", refuse)
    plc.start({"Level": 1.0})
    polling = poll(site(plc, keys))
    wait_for(lambda: polling.devices["plc"].polls > 3)
    plc.set("Level", 2.0)
    polling.wait_until_good(level=2)
    assert not plc.subscriptions
    assert polling.devices["plc"].errors == 0


@contextlib.contextmanager
def noting(monkeypatch, *methods):
    calls = []
    for name in methods:
        original = getattr(InternalSession, name)

        async def noted(session, *arguments, _name=name, _original=original, **keywords):
            if session.external:
                calls.append((_name, arguments))
            return await _original(session, *arguments, **keywords)

        monkeypatch.setattr(InternalSession, name, noted)
    yield calls


def test_sessions_are_short_and_always_closed_and_nothing_is_written(plc, poll, monkeypatch):
    plc.start({"Level": 1.0})
    with noting(monkeypatch, "create_session", "close_session", "write", "call") as calls:
        polling = poll(site(plc))
        for number in range(2):  # each change of the namespaces ends a session
            polling.wait_until_good(level=1)
            plc.call(plc.server.register_namespace(f"urn:new:{number}"))
            wait_for(lambda number=number: polling.devices["plc"].errors > number)
        polling.wait_until_good(level=1)
        polling.stop()
    names = [name for name, _ in calls]
    assert names.count("create_session") == 3
    assert set(names) == {"create_session", "close_session"}
    assert ("close_session", (True,)) in calls
    assert InternalSession._current_connections == 0
    assert calls[0][1][0].RequestedSessionTimeout <= 30_000


def test_browse_gives_lines_that_can_be_pasted(plc, tmp_path):
    plc.start({'Odd "name"\n\x1b': 1.5, "String": [1.0, 2.0], "Text": "x", "Nivå": 3.0})
    lines = heatledger("browse", plc.url)
    assert len(lines.splitlines()) == 3
    assert "\x1b" not in lines
    (tmp_path / "site.toml").write_text(
        f'[site]\nname = "s"\n[devices.plc]\nurl = "{plc.url}"\n[signals]\n{lines}'
    )
    table = heatledger("read", tmp_path / "site.toml")
    assert table.count("good") == 4
    plc.stop()
    assert plc.url in heatledger("browse", plc.url, expect=1)
