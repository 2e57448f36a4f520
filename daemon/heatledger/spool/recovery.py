"""The last good copy of the state, and setting a corrupt spool aside."""

import contextlib
import os
import sqlite3
import time
from collections.abc import Mapping
from pathlib import Path

from heatledger.spool.database import (
    COPY_NAME,
    SPOOL_NAME,
    decode_sections,
    migrate,
    open_for_reading,
    read_parts,
    write_parts,
)
from heatledger.state.stateful import State


def write_copy(folder: Path, sections: Mapping[str, Mapping[str, bytes]]) -> None:
    """The old copy stays until the new one is whole and on the disk."""
    partial = folder / f"{COPY_NAME}.partial"
    try:
        _remove(partial)
        with contextlib.closing(sqlite3.connect(partial)) as database:
            database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = FULL")
            migrate(database, 0)
            with database:
                for section, parts in sections.items():
                    write_parts(database, section, parts, None)
        partial.replace(folder / COPY_NAME)
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    finally:
        _remove(partial)


def _remove(path: Path) -> None:
    for ending in ("", "-wal", "-shm", "-journal"):
        Path(f"{path}{ending}").unlink(missing_ok=True)


def read_copy(folder: Path) -> dict[str, State]:
    """Empty where there is none, or where it is corrupt too."""
    if not (folder / COPY_NAME).exists():
        return {}
    try:
        with contextlib.closing(open_for_reading(folder / COPY_NAME)) as database:
            return decode_sections(read_parts(database))
    except sqlite3.DatabaseError:
        return {}


def set_aside(folder: Path) -> Path:
    target = folder / f"{SPOOL_NAME}.corrupt-{time.strftime('%Y%m%dT%H%M%S', time.gmtime())}"
    while target.exists():
        target = Path(f"{target}+")
    for ending in ("-wal", "-shm", ""):
        with contextlib.suppress(FileNotFoundError):
            (folder / f"{SPOOL_NAME}{ending}").rename(f"{target}{ending}")
    return target
