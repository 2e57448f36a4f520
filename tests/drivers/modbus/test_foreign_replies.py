"""A reply to some other request must never be taken for ours."""

import struct
import threading
import time

import pytest

from tests.support.modbus_device import with_crc
from tests.support.modbus_sites import assert_nothing_wrong, site
from tests.support.processes import wait_for

KEYS = 'timeout = "100ms"\npoll = "150ms"'
FOREIGN_PDU = b"\x03\x02\x77\x77"
FOREIGN_REQUEST = with_crc(struct.pack(">BBHH", 1, 3, 900, 1))


def assert_right_through_faults(polling, faults, count=6):
    wait_for(lambda: len(faults) >= count)
    polling.wait_for_polls_of("u1_200", 2)
    assert_nothing_wrong(polling)
    assert {put.name for put in polling.puts} == set(polling.site.signals)


@pytest.mark.parametrize(
    ("endpoint", "code"),
    [("tcp", 11), ("tcp", 10), ("tcp", 4), ("tcp", None), ("rtu-tcp", 11)],
    indirect=["endpoint"],
)
def test_a_late_reply_that_a_gateway_hands_to_the_next_request(endpoint, poll, code):
    held, faults = [], []

    def behave(exchange):
        if held and time.monotonic() < held[0].asked.at_s + 0.2:
            return exchange.reply(held.pop().pdu)
        held.clear()
        if len(endpoint.asked) % 11:
            return exchange.reply()
        held.append(exchange)
        faults.append(exchange)
        return code and exchange.reply(exchange.exception(code))

    endpoint.behave = behave
    assert_right_through_faults(poll(site(endpoint, keys=KEYS)), faults)


@pytest.mark.parametrize("endpoint", ["tcp", "rtu", "ascii-tcp"], indirect=True)
@pytest.mark.parametrize("surplus", ["copy", "foreign"])
def test_a_surplus_frame_just_before_the_reply(endpoint, poll, surplus):
    """Each frame goes out under the newest id, so the real replies come one request late."""
    exchanges, faults = [], []

    def behave(exchange):
        exchanges.append(exchange)
        if len(exchanges) % 13 == 0:
            faults.append(exchange)
            exchange.reply(exchanges[-2].pdu if surplus == "copy" else FOREIGN_PDU)
        answer = threading.Timer(0.015, lambda: exchanges[-1].reply(exchange.pdu))
        answer.daemon = True
        answer.start()

    endpoint.behave = behave
    keys = 'timeout = "200ms"\npoll = "200ms"'
    assert_right_through_faults(poll(site(endpoint, keys=keys)), faults)


@pytest.mark.parametrize("endpoint", ["rtu"], indirect=True)
@pytest.mark.parametrize("when", ["at the same time", "just after our reply"])
def test_a_second_master_on_the_line(endpoint, poll, when):
    faults = []

    def behave(exchange):
        if len(endpoint.asked) % 8:
            return exchange.reply()
        faults.append(exchange)
        exchange.write(exchange.frame() * (when != "at the same time") + FOREIGN_REQUEST)
        time.sleep(0.03)
        return exchange.reply(FOREIGN_PDU)

    endpoint.behave = behave
    polling = poll(site(endpoint, keys=KEYS))
    assert_right_through_faults(polling, faults)
    assert when == "at the same time" or polling.devices["u1"].errors == 0


@pytest.mark.parametrize("endpoint", ["tcp", "rtu"], indirect=True)
def test_a_device_that_sends_every_reply_twice_is_read(endpoint, poll):
    endpoint.behave = lambda exchange: exchange.write(exchange.frame() * 2)
    polling = poll(site(endpoint))
    polling.wait_for_polls_of("u1_200", 10)
    assert_nothing_wrong(polling)


@pytest.mark.parametrize("endpoint", ["rtu", "ascii"], indirect=True)
def test_an_echo_is_no_second_master(endpoint, poll):
    def behave(exchange):
        exchange.reply(struct.pack(">BHH", *exchange.asked[1:4]))
        time.sleep(0.005)
        exchange.reply()

    endpoint.behave = behave
    polling = poll(site(endpoint, addresses=(0, 512, 768)))
    polling.wait_for_polls_of("u1_768", 10)
    assert_nothing_wrong(polling)
    assert polling.devices["u1"].errors == 0
