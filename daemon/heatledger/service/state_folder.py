"""Where a site keeps its state."""

import os
from pathlib import Path

from heatledger.site.model import Site


def state_folder(site: Site) -> Path:
    if site.settings.state_dir is not None:
        return site.settings.state_dir
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.split(":")[0])
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    return home / "heatledger" / site.settings.name
