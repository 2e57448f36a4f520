"""The SQLite file: its format, its migrations, and the state in it."""

import contextlib
import os
import sqlite3
import zlib
from collections.abc import Mapping
from pathlib import Path

from heatledger.spool.state_codec import decode_state
from heatledger.state.stateful import State
from heatledger_drivers.errors import InputError

SPOOL_NAME, COPY_NAME = "spool.sqlite", "last-good-state.sqlite"
_LOG_BYTES = 4_000_000

# Script n turns format n into n + 1. Never change one that has been released; add another.
MIGRATIONS = [
    """
    -- Signals have a table of their own, so that dropping them frees whole pages.
    CREATE TABLE results (id INTEGER PRIMARY KEY, kind TEXT, name TEXT, body BLOB);
    CREATE TABLE signals (id INTEGER PRIMARY KEY, kind TEXT, name TEXT, body BLOB);
    CREATE TABLE rejected (
        id INTEGER PRIMARY KEY, output TEXT, kind TEXT, name TEXT,
        resend INTEGER, reason TEXT, body BLOB
    );
    CREATE INDEX rejected_by_topic ON rejected (output, resend, kind, name);
    CREATE TABLE state (
        section TEXT, part TEXT, crc INTEGER, body BLOB, PRIMARY KEY (section, part)
    );
    """,
    # The tables are the same. The state is typed records, which an older release must refuse.
    "",
]


class CorruptError(sqlite3.DatabaseError):
    pass


def is_corruption(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, CorruptError) or code in (
        sqlite3.SQLITE_CORRUPT,
        sqlite3.SQLITE_NOTADB,
    )


def forbidden_file(folder: Path) -> Path | None:
    """The folder, or a file of the spool, if its owner and mode keep this user from writing it."""
    with contextlib.suppress(OSError):
        if not os.statvfs(folder).f_flag & os.ST_RDONLY:
            paths = (folder, *(folder / f"{SPOOL_NAME}{end}" for end in ("", "-wal", "-shm")))
            return next((p for p in paths if p.exists() and not os.access(p, os.W_OK)), None)
    return None


def _refuse_newer(path: Path, version: int) -> None:
    if version > len(MIGRATIONS):
        raise InputError(
            f"{path} has format {version}, from a newer heatledger; this one reads up to "
            f"{len(MIGRATIONS)}. The file is untouched: install the newer version again"
        )


def _check_header(path: Path) -> None:
    """Without SQLite, which would write its log back into the file."""
    with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
        header = file.read(64)
        if header.startswith(b"SQLite format 3\0"):
            _refuse_newer(path, int.from_bytes(header[60:]))


def migrate(database: sqlite3.Connection, version: int) -> None:
    for number, script in enumerate(MIGRATIONS[version:], start=version + 1):
        database.executescript(f"BEGIN; {script}; PRAGMA user_version = {number}; COMMIT")


def open_for_writing(path: Path, is_new_to_process: bool = True) -> sqlite3.Connection:
    """Closing any handle on a file drops the process's locks on it, hence `is_new_to_process`."""
    if is_new_to_process:
        _check_header(path)
    database = sqlite3.connect(path, check_same_thread=False)
    try:
        version = database.execute("PRAGMA user_version").fetchone()[0]
        _refuse_newer(path, version)
        if version == 0:
            # A commit rewrites a dozen pages for a few bytes each, so small pages spare the disk.
            database.execute("PRAGMA page_size = 1024")
            database.execute("PRAGMA auto_vacuum = INCREMENTAL")
        migrate(database, version)
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")
        database.execute("PRAGMA secure_delete = FAST")  # Debian's default zeroes each freed page
        database.execute("PRAGMA cache_size = -512")  # KiB
        page_bytes = database.execute("PRAGMA page_size").fetchone()[0]
        database.execute(f"PRAGMA wal_autocheckpoint = {_LOG_BYTES // page_bytes}")
        database.execute(f"PRAGMA journal_size_limit = {_LOG_BYTES}")
        if version < len(MIGRATIONS):
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # the header must show the format
    except BaseException:
        database.close()
        raise
    return database


def open_for_reading(path: Path) -> sqlite3.Connection:
    """Also on a full or read-only disk, where the log's index has to live in memory."""
    _check_header(path)
    for options in ("mode=ro", "mode=ro&vfs=unix-none", "immutable=1"):
        database = sqlite3.connect(
            f"{path.resolve().as_uri()}?{options}", uri=True, check_same_thread=False
        )
        try:
            if "unix-none" in options:
                database.execute("PRAGMA locking_mode = EXCLUSIVE")
            _refuse_newer(path, database.execute("PRAGMA user_version").fetchone()[0])
        except sqlite3.OperationalError:
            database.close()
            if "immutable" in options:
                raise
        else:
            break
    return database


def write_parts(
    database: sqlite3.Connection,
    section: str,
    parts: Mapping[str, bytes],
    stored: Mapping[str, bytes] | None,
) -> None:
    """`stored` is what the file already holds of this section, if that is known."""
    if stored is None or stored.keys() - parts.keys():
        database.execute("DELETE FROM state WHERE section = ?", [section])
        stored = {}
    database.executemany(
        "INSERT INTO state VALUES (?1, ?2, ?3, ?4) "  # REPLACE would rewrite the index too
        "ON CONFLICT (section, part) DO UPDATE SET crc = ?3, body = ?4",
        [
            (section, part, zlib.crc32(body), body)
            for part, body in parts.items()
            if stored.get(part) != body
        ],
    )


def read_parts(database: sqlite3.Connection) -> dict[str, dict[str, bytes]]:
    sections: dict[str, dict[str, bytes]] = {}
    for section, part, crc, body in database.execute("SELECT * FROM state").fetchall():
        if not isinstance(body, bytes) or zlib.crc32(body) != crc:
            raise CorruptError("the saved state fails its checksum")
        sections.setdefault(section, {})[part] = body
    return sections


def decode_sections(sections: Mapping[str, Mapping[str, bytes]]) -> dict[str, State]:
    try:
        return {section: decode_state(parts) for section, parts in sections.items()}
    except (KeyError, ValueError, zlib.error):
        raise CorruptError("the saved state is incomplete") from None
