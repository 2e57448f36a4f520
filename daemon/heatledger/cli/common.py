"""What several commands share."""

import logging
from pathlib import Path
from typing import Annotated

import typer

SiteFile = Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file.")]
_NOISY_LIBRARIES = ("asyncua", "pymodbus", "amqtt", "transitions", "urllib3")


def start_logging(level: int = logging.INFO) -> None:
    """The drivers and outputs report each failure once; their libraries would on every retry."""
    logging.basicConfig(level=level, format="%(asctime)s %(levelname)s %(message)s")
    for library in _NOISY_LIBRARIES:
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
