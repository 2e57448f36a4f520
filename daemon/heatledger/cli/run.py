"""`heatledger run`."""

import logging

from heatledger.cli.common import SiteFile, load_live_site, start_logging


def run(site_file: SiteFile) -> None:
    """Poll the plant and publish its results, until stopped."""
    from heatledger.service import memory

    memory.limit_allocator()
    memory.postpone_collection()
    import asyncio

    from heatledger.service.daemon import run_daemon
    from heatledger.site.notes import site_notes

    site = load_live_site(site_file)
    start_logging()
    for note in site_notes(site):
        logging.getLogger(__name__).warning(note)
    asyncio.run(run_daemon(site, reload=lambda: load_live_site(site_file)))
