"""`heatledger run`."""

import logging

from heatledger.cli.common import SiteFile, start_logging
from heatledger_drivers.errors import InputError


def run(site_file: SiteFile) -> None:
    """Poll the plant and publish its results, until stopped."""
    import asyncio

    from heatledger.service.daemon import run_daemon
    from heatledger.site.load import check_secrets, load_site

    site = load_site(site_file)
    check_secrets(site)
    if not any(device.signals for device in site.devices.values()):
        raise InputError(
            f"{site_file}: devices: no signal has a device to poll; "
            "add one, or use `heatledger replay` for recorded data"
        )
    start_logging()
    for note in site.notes():
        logging.getLogger(__name__).warning(note)
    asyncio.run(run_daemon(site))
