"""Servers that are unwell while their connection lives, that are small, or that wrap numbers."""

import json
import math

import pytest
from asyncua import ua
from asyncua.common.structures104 import new_enum, new_struct, new_struct_field
from asyncua.common.utils import ServiceError
from asyncua.server.internal_session import InternalSession
from asyncua.server.monitored_item_service import MonitoredItemService

from heatledger_drivers.opcua import health
from heatledger_drivers.opcua.values import number_of
from tests.support.plc import site
from tests.support.processes import heatledger, wait_for

STATE = ("Server_ServerStatus_State", "Int32", 0)
LEVEL = ("Server_ServiceLevel", "Byte", 255)
LIMITS = "Server_ServerCapabilities_OperationLimits_"


def test_what_a_server_says_of_its_health_becomes_quality(plc, poll):
    plc.start({"Level": 1.0})
    polling = poll(site(plc))
    for (node, kind, healthy), value, quality, cause in [
        (STATE, ua.ServerState.CommunicationFault, "stale", "CommunicationFault"),
        (STATE, ua.ServerState.Suspended, "stale", "Suspended"),
        (LEVEL, 1, "stale", "no data"),
        (LEVEL, 0, "stale", "maintenance"),
        (LEVEL, 100, "estimated", None),
    ]:
        polling.wait_until_good(level=1)
        plc.set_standard(node, value, kind)
        polling.wait_for_quality("level", quality)
        if cause:
            assert cause in wait_for(lambda: polling.devices["plc"].problem)
            assert "controller runs" in polling.devices["plc"].advice
        plc.set_standard(node, healthy, kind)
        wait_for(lambda: polling.devices["plc"].problem is None)


def test_a_service_level_that_is_never_set(plc, poll, caplog):
    plc.start({"Level": 1.0})
    plc.set_standard("Server_ServiceLevel", 0, "Byte")
    poll(site(plc)).wait_for_quality("level", "estimated")
    assert "check_service_level = false" in caplog.text
    poll(site(plc, "check_service_level = false")).wait_until_good(level=1)


def test_a_server_whose_clock_stops(plc, poll, monkeypatch):
    monkeypatch.setattr(health, "_LEAST_STILL_S", 1.0)
    plc.start({"Level": 1.0})
    polling = poll(site(plc))
    wait_for(lambda: polling.devices["plc"].polls > 35)
    plc.server.iserver._time_task_stop = True
    assert "stood still" in wait_for(lambda: polling.devices["plc"].problem)
    assert polling.now("level")[1] != "good"


def test_items_that_stop_reporting_are_read(plc, poll, monkeypatch):
    async def report_nothing(*_, **__):
        pass

    monkeypatch.setattr(MonitoredItemService, "datachange_callback", report_nothing)
    plc.start({"Level": 1.0})
    polling = poll(site(plc))
    wait_for(lambda: polling.devices["plc"].polls > 3)
    plc.set("Level", 2.0)
    polling.wait_until_good(level=2)
    polls = polling.devices["plc"].polls
    plc.set("Level", 3.0)
    polling.wait_until_good(level=3)
    assert polling.devices["plc"].polls - polls < 10
    assert polling.devices["plc"].errors == 0


@pytest.mark.parametrize("is_stated", [True, False])
def test_operation_limits(plc, poll, monkeypatch, is_stated):
    refused, monitored = [], []

    def limit(method, key):
        original = getattr(InternalSession, method)

        async def limited(session, parameters):
            if session.external and len(getattr(parameters, key)) > 2:
                refused.append(method)
                raise ServiceError(ua.StatusCodes.BadTooManyOperations)
            monitored.extend(getattr(parameters, "ItemsToCreate", ()))
            return await original(session, parameters)

        monkeypatch.setattr(InternalSession, method, limited)

    plc.start({f"T{n}": float(n) for n in range(1, 12)})
    for name in ("MaxNodesPerRead", "MaxMonitoredItemsPerCall"):
        plc.set_standard(LIMITS + name, 2 * is_stated, "UInt32")
    limit("read", "NodesToRead")
    limit("create_monitored_items", "ItemsToCreate")
    polling = poll(site(plc, **{"T{1..11}": 's=T{1..11}"'}))
    polling.wait_until_good(T1=1, T11=11)
    wait_for(lambda: len(monitored) == 11)
    assert bool(refused) != is_stated


@pytest.mark.parametrize(
    ("text", "number"),
    [(" 45.1\n", 45.1), ("45,1", 45.1), ("-1e3", -1000), ("0,125", 0.125), ("−2", -2)]
    + [(text, None) for text in ("1,250", "1,250.5", "45 °C", "", "nan", "inf", "1_0", "0x10")],
)
def test_numbers_in_text(text, number):
    for value in (text, ua.LocalizedText(text), ua.Variant(text)):
        assert math.isnan(number_of(value)) if number is None else number_of(value) == number


def add_structures(plc):
    server, index, kinds = plc.server, plc._index, ua.VariantType

    async def add():
        mode = await new_enum(server, index, "Mode", ["Off", "On"])
        inner, _ = await new_struct(
            server,
            index,
            "Reading",
            [new_struct_field("Tag", kinds.String), new_struct_field("Value", kinds.Float)],
        )
        members = [
            new_struct_field("Spare", kinds.Double, optional=True),
            new_struct_field("Mode", mode),
            new_struct_field("Flow", inner),
            new_struct_field("Probes", kinds.Int16, array=True),
            new_struct_field("Level", kinds.Double, optional=True),
        ]
        await new_struct(server, index, "Tank", members)
        await server.load_data_type_definitions()

    plc.call(add())
    tank = ua.Tank(Mode=ua.Mode.On, Flow=ua.Reading("F", 2.5), Probes=[451, 470], Level=9.5)
    plc.add("Tank", ua.Variant(tank, kinds.ExtensionObject))
    plc.add("All", ua.Variant([ua.Reading("a", 1.0), ua.Reading("b", 2.0)], kinds.ExtensionObject))


def test_text_matrices_and_structures(plc, tmp_path):
    """In a process of its own, which has not been told the server's types."""
    plc.start({"Text": "45.1", "Matrix": [[1.0, 2.0], [3.0, 4.0]], "Range": ua.Range(0.0, 30.0)})
    add_structures(plc)
    signals = {
        "text": 's=Text"',
        "M{1..4}": 's=Matrix"',
        "high": 's=Range", field = "High"',
        "flow": 's=Tank", field = "Flow.Value"',
        "level": 's=Tank", field = "Level"',
        "T{1..2}": 's=Tank", field = "Probes", scale = 0.1',
        "A{1..2}": 's=All", field = "Value"',
        "absent": 's=Tank", field = "Levl"',
    }
    path = tmp_path / "site.toml"
    path.write_text(f'[site]\nname = "s"\n{site(plc, **signals)}')
    found = json.loads(heatledger("read", path, "--json"))
    assert {name: own["value"] for name, own in found.items()} == {
        **{"text": 45.1, "M1": 1, "M2": 2, "M3": 3, "M4": 4, "high": 30, "flow": 2.5},
        **{"level": 9.5, "T1": 45.1, "T2": 47, "A1": 1, "A2": 2, "absent": None},
    }
    assert "did you mean 'Level'" in found["absent"]["problem"]

    lines = heatledger("browse", plc.url)
    path.write_text(f'[site]\nname = "s"\n[devices.plc]\nurl = "{plc.url}"\n[signals]\n{lines}')
    found = json.loads(heatledger("read", path, "--json"))
    assert (found["Value"]["value"], found["Matrix_4"]["value"]) == (2.5, 4)
    assert {own["quality"] for own in found.values()} == {"good"}
