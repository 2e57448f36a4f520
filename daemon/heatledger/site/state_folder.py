"""Where a site keeps its state."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from heatledger.site.model import Site
from heatledger_drivers.errors import InputError


def state_folder(site: Site) -> Path:
    if site.settings.state_dir is not None:
        return site.settings.state_dir
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.split(":")[0])
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    return home / "heatledger" / site.settings.name


@contextlib.contextmanager
def claim(folder: Path) -> Iterator[None]:
    """The lock is on the folder itself, so it needs no writing, and it ends with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(
            f"cannot use the state folder {folder}: {error.strerror}; set site.state_dir"
        ) from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError(
                f"another heatledger is already running on the state in {folder}"
            ) from None
        yield
    finally:
        os.close(descriptor)
