"""What several commands share."""

import dataclasses
import logging
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heatledger_drivers.errors import InputError

if TYPE_CHECKING:
    from heatledger.site.model import Site
    from heatledger_drivers.driver import Device

SiteFile = Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file.")]
Scenario = Annotated[
    str, typer.Argument(help="cavern, pit, tank, buffer, chilled, borehole, latent or air.")
]
_NOISY_LIBRARIES = ("asyncua", "pymodbus", "amqtt", "transitions", "urllib3")


class _JournalFormatter(logging.Formatter):
    """journald adds the time, and reads a syslog priority at the start of each line."""

    def format(self, record: logging.LogRecord) -> str:
        priority = {logging.INFO: 6, logging.WARNING: 4}.get(record.levelno, 3)
        return "\n".join(f"<{priority}>{line}" for line in super().format(record).splitlines())


def start_logging(level: int = logging.INFO) -> None:
    """The drivers and outputs report each failure once; their libraries would on every retry."""
    handler = logging.StreamHandler()
    is_journal = "JOURNAL_STREAM" in os.environ and not sys.stderr.isatty()
    handler.setFormatter(
        _JournalFormatter()
        if is_journal
        else logging.Formatter("%(asctime)s %(levelname)s %(message)s")
    )
    logging.basicConfig(level=level, handlers=[handler])
    for library in _NOISY_LIBRARIES:
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in text)


def print_columns(rows: Sequence[Sequence[str]]) -> None:
    """Aligned and never wrapped, so that each row can be searched for. Devices' text stays text."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        line = "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        print(printable(line).rstrip())


def load_live_site(
    path: Path,
    with_outputs: bool = True,
    is_of_use: Callable[["Device"], bool] = lambda device: bool(device.signals),
) -> "Site":
    """A site that has something to poll, and the secrets for it."""
    from heatledger.site.load import check_secrets, load_site

    site = load_site(path)
    check_secrets(
        site if with_outputs else dataclasses.replace(site, outputs={}, web=None, servers={})
    )
    if not any(map(is_of_use, site.devices.values())):
        raise InputError(
            f"{path}: devices: no signal has a device to poll; "
            "add one, or use `heatledger replay` for recorded data"
        )
    return site


def existing_state(site: "Site") -> Path:
    from heatledger.site.state_folder import state_folder
    from heatledger.spool.database import SPOOL_NAME

    folder = state_folder(site)
    if not (folder / SPOOL_NAME).exists():
        raise InputError(
            f"there is no state in {folder}: this site has not run, or runs as another user"
        )
    return folder
