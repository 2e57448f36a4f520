"""Keeps the spool within its size, dropping what matters least."""

import shutil
import sqlite3
from pathlib import Path

from heatledger.spool.settings import SpoolSettings

_ALWAYS_ALLOWED_BYTES = 2_000_000
_MOST_UNUSED_BYTES = 16_000_000
_DROP_ORDER = (
    ("signals", "signals", "id < :keep_from"),
    ("signals", "rejected", "kind NOT IN ('stores', 'alarms')"),
    ("results", "rejected", "TRUE"),
    ("results", "results", "id < :keep_from"),
)


def _file_and_used_bytes(database: sqlite3.Connection) -> tuple[int, int]:
    pages, free, size = (
        database.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("page_count", "freelist_count", "page_size")
    )
    return pages * size, (pages - free) * size


def enforce_limit(
    database: sqlite3.Connection,
    folder: Path,
    settings: SpoolSettings,
    state_bytes: int,
    keep_from: int,
) -> tuple[float, dict[str, int]]:
    """Returns how full the spool is, and how many records it dropped, oldest first.

    Records from `keep_from` on are spared, so that live publishing goes on. Below the free-space
    floor the file stops growing, but does not give up what it has.
    """
    file_bytes, used_bytes = _file_and_used_bytes(database)
    room_bytes = max(shutil.disk_usage(folder).free - settings.min_free_bytes, 0)
    limit_bytes = min(
        settings.max_bytes, max(file_bytes + room_bytes, state_bytes + _ALWAYS_ALLOWED_BYTES)
    )
    if not room_bytes and limit_bytes == file_bytes:
        limit_bytes -= file_bytes // 20  # else each commit would raise the limit by its own size
    dropped = {"signals": 0, "results": 0}
    for kind, table, condition in _DROP_ORDER:
        while used_bytes > limit_bytes:
            count = database.execute(
                f"DELETE FROM {table} WHERE id IN "
                f"(SELECT id FROM {table} WHERE {condition} ORDER BY id LIMIT 20)",
                {"keep_from": keep_from},
            ).rowcount
            if not count:
                break
            dropped[kind] += count
            used_bytes = _file_and_used_bytes(database)[1]
    if file_bytes - used_bytes > _MOST_UNUSED_BYTES or file_bytes > 1.1 * settings.max_bytes:
        for _ in range(2000):  # Python runs this pragma for one page at a time
            database.execute("PRAGMA incremental_vacuum(1)").fetchall()
    return used_bytes / limit_bytes, dropped
