"""The SQLite file that holds the engine's state, and records until every output has them."""

import sqlite3
import threading
from collections.abc import Sequence
from pathlib import Path

from heatledger.outputs.output import Entry
from heatledger.outputs.state_codec import decode_state, encode_state
from heatledger.records import Record
from heatledger.streaming.state import State
from heatledger_drivers.errors import InputError

FORMAT_VERSION = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE records (id INTEGER PRIMARY KEY AUTOINCREMENT, kind TEXT, name TEXT, body BLOB);
CREATE TABLE cursors (output TEXT PRIMARY KEY, sent INTEGER);
CREATE TABLE rejected (output TEXT, kind TEXT, name TEXT, body BLOB, reason TEXT);
CREATE TABLE state (part TEXT PRIMARY KEY, body BLOB);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class Spool:
    """Safe to use from several threads."""

    def __init__(self, folder: Path, outputs: Sequence[str]) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        path = folder / "spool.sqlite"
        self._lock = threading.Lock()
        self._db = sqlite3.connect(path, check_same_thread=False)
        version = self._db.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer heatledger; upgrade this one")
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = FULL")
        if version == 0:
            self._db.executescript(_SCHEMA)
        saved = dict(self._db.execute("SELECT output, sent FROM cursors"))
        self._sent: dict[str, int] = {output: saved.get(output, 0) for output in outputs}

    def load_state(self) -> State | None:
        with self._lock:
            rows = self._db.execute("SELECT part, body FROM state").fetchall()
        return decode_state(dict(rows)) if rows else None

    def commit(self, records: Sequence[Record], state: State) -> None:
        """Records and the state that follows them become durable together."""
        rows = [(record.kind, record.name, record.body()) for record in records if self._sent]
        parts = encode_state(state).items() if state else ()
        with self._lock, self._db:
            self._db.executemany("INSERT INTO records (kind, name, body) VALUES (?, ?, ?)", rows)
            self._db.executemany("REPLACE INTO state VALUES (?, ?)", parts)
            self._db.executemany("REPLACE INTO cursors VALUES (?, ?)", self._sent.items())
            self._db.execute(
                "DELETE FROM records WHERE id <= ?", [min(self._sent.values(), default=0)]
            )

    def unsent(self, output: str, most: int) -> list[Entry]:
        with self._lock:
            rows = self._db.execute(
                "SELECT * FROM records WHERE id > ? ORDER BY id LIMIT ?", [self._sent[output], most]
            )
            return [Entry(*row) for row in rows]

    def acknowledge(self, output: str, entry: Entry) -> None:
        with self._lock:
            self._sent[output] = entry.id

    def set_aside(self, output: str, entry: Entry, reason: str) -> None:
        with self._lock, self._db:
            self._db.execute(
                "INSERT INTO rejected VALUES (?, ?, ?, ?, ?)", [output, *entry[1:], reason]
            )

    def close(self) -> None:
        with self._lock:
            self._db.close()
