"""Sites in which each signal's name tells its right value."""

from tests.support.modbus_device import usual_word


def site(endpoint, units=(1,), addresses=(0, 100, 200), keys='timeout = "100ms"'):
    """Signal `u1_100` is holding register 100 of unit 1. All requests have the same size."""
    text = "".join(
        f'[devices.u{u}]\nurl = "{endpoint.url}"\nunit_id = {u}\n{keys}\n' for u in units
    )
    return (
        text
        + "[signals]\n"
        + "".join(
            f'u{u}_{a} = {{ device = "u{u}", holding = {a} }}\n' for u in units for a in addresses
        )
    )


def assert_nothing_wrong(polling):
    assert polling.puts
    for name, value, _ in polling.puts:
        assert value == usual_word(*map(int, name[1:].split("_"))), name
