"""Keeps the spool within its size, dropping what matters least."""

import shutil
import sqlite3
from pathlib import Path
from typing import NamedTuple

from heatledger.spool.settings import SpoolSettings

_ALWAYS_ALLOWED_BYTES = 2_000_000
_MOST_UNUSED_BYTES = 16_000_000
_DROP_ORDER = (  # what it is counted as, the table, the rows that may go, the records in a row
    ("signals", "signals", "id < :keep_from", "count"),
    ("signals", "rejected", "kind NOT IN ('stores', 'alarms')", "1"),
    ("results", "rejected", "TRUE", "1"),
    ("results", "results", "id < :keep_from", "count"),
)


class Usage(NamedTuple):
    fill: float
    limit_bytes: int
    dropped: dict[str, int]
    """Counts of records, as "signals" and "results"."""


def _file_and_used_bytes(database: sqlite3.Connection) -> tuple[int, int]:
    pages, free, size = (
        database.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("page_count", "freelist_count", "page_size")
    )
    return pages * size, (pages - free) * size


def _state_bytes(database: sqlite3.Connection) -> int:
    return int(database.execute("SELECT total(length(body)) FROM state").fetchone()[0])


def enforce_limit(
    database: sqlite3.Connection, folder: Path, settings: SpoolSettings, keep_from: int
) -> Usage:
    """Drops the oldest records first.

    Records from `keep_from` on are spared, so that live publishing goes on. Below the free-space
    floor the file stops growing, but does not give up what it has.
    """
    file_bytes, used_bytes = _file_and_used_bytes(database)
    room_bytes = max(shutil.disk_usage(folder).free - settings.min_free_bytes, 0)
    least_bytes = _state_bytes(database) + _ALWAYS_ALLOWED_BYTES
    limit_bytes = min(settings.max_bytes, max(file_bytes + room_bytes, least_bytes))
    if not room_bytes and limit_bytes == file_bytes:
        limit_bytes -= file_bytes // 20  # else each commit would raise the limit by its own size
    dropped = {"signals": 0, "results": 0}
    for kind, table, condition, records in _DROP_ORDER:
        while used_bytes > limit_bytes:
            oldest = database.execute(
                f"SELECT id, {records} FROM {table} WHERE {condition} ORDER BY id LIMIT 1",
                {"keep_from": keep_from},
            ).fetchone()
            if oldest is None:
                break
            database.execute(f"DELETE FROM {table} WHERE id = ?", [oldest[0]])
            dropped[kind] += oldest[1]
            used_bytes = _file_and_used_bytes(database)[1]
    if file_bytes - used_bytes > _MOST_UNUSED_BYTES or file_bytes > 1.1 * settings.max_bytes:
        for _ in range(2000):  # Python runs this pragma for one page at a time
            database.execute("PRAGMA incremental_vacuum(1)").fetchall()
    return Usage(used_bytes / limit_bytes, limit_bytes, dropped)
