"""Holds the engine's state, and each record until every output has acknowledged it.

- Records and the state that follows from them are committed in one transaction.
- An output sees a record only once it is committed. The one exception is a disk that cannot be
  written: records then wait in memory, and are published from there.
- Acknowledgements are saved with the next commit, so a crash can repeat a record but not lose one.
- An output that takes only alarms has a mailbox in place of a cursor, and holds no record back.

Any thread may call any method.
"""

import contextlib
import sqlite3
import threading
import time
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from heatledger.records import Entry, Record
from heatledger.spool import recovery
from heatledger.spool.cursor import Cursor
from heatledger.spool.database import (
    SPOOL_NAME,
    decode_sections,
    forbidden_file,
    is_corruption,
    open_for_reading,
    open_for_writing,
    read_parts,
    write_parts,
)
from heatledger.spool.limits import enforce_limit
from heatledger.spool.settings import SpoolSettings
from heatledger.spool.state_codec import encode_state
from heatledger.state.stateful import State
from heatledger_drivers.schedule import Backoff

if TYPE_CHECKING:
    from heatledger.spool.mailbox import Digest, Mailbox

_RAW_KINDS = ("signals", "centred", "profiles", "health")
_BATCH_RECORDS, _BATCH_BYTES = 2500, 1_000_000
_MOST_RECORDS_BEHIND = 1000  # beyond this, live data goes first
_MOST_UNWRITTEN_BYTES = 8_000_000
_COPY_EVERY_S = (1.0, 3600.0)
_OWN_SECTION = "spool"


@dataclass
class Health:
    """Replaced field by field, so it can be read without the lock."""

    write_problem: str | None = None
    forbidden_file: Path | None = None
    """One that this user may not write, if that is the problem."""
    damage: str | None = None
    fill: float = 0.0
    dropped: dict[str, int] = field(default_factory=lambda: {"signals": 0, "results": 0})


def _mailbox_class() -> "type[Mailbox]":
    """Most sites have none."""
    from heatledger.spool.mailbox import Mailbox

    return Mailbox


class Spool:
    def __init__(
        self, folder: Path, settings: SpoolSettings, outputs: Sequence[str], read_only: bool = False
    ) -> None:
        self._folder, self._lock = folder, threading.RLock()
        self._database: sqlite3.Connection | None = None
        self._is_writable = False
        self._stored: dict[str, Mapping[str, bytes]] = {}
        self._sections: dict[str, Mapping[str, bytes]] = {}
        self._unwritten: list[Entry] = []
        self._copy_backoff, self._copy_due_s = Backoff(*_COPY_EVERY_S), 0.0
        self.health = Health()
        self.is_from_copy = False
        self._alarms: dict[str, Entry] = {}
        self.alarms: Mapping[str, Entry] | None = None
        """Each alarm's latest record, once the first step is committed. It is replaced whole."""
        self.saved = self._load(read_only)
        """The sections of state that were found."""

        own = self.saved.pop(_OWN_SECTION, {})
        self._next_id = self._last_group = self._kept_from = own.get("next_id", 1)
        self._cursors = {name: Cursor(ranges) for name, ranges in own.get("cursors", {}).items()}
        self._newest: dict[str, int] = own.get("newest", {})
        self.health.dropped |= own.get("dropped", {})
        self._mailboxes: dict[str, Mailbox] = {}
        for name, saved in own.get("mailboxes", {}).items():
            self._mailboxes[name] = _mailbox_class().restored(saved)
        self.configure(settings, outputs)

    def configure(self, settings: SpoolSettings, outputs: Sequence[str]) -> None:
        """An output that has left the site keeps its cursor, but no longer holds records back.

        It loses its mailbox, whose changes would be old news if it came back.
        """
        with self._lock:
            self._settings = settings
            self._mailboxes = {n: own for n, own in self._mailboxes.items() if n in outputs}
            self._outputs = [name for name in outputs if name not in self._mailboxes]
            for name in self._outputs:
                self._cursors.setdefault(name, Cursor())

    def keep_only_alarms(self, output: str) -> "Mailbox":
        """Says that a configured output takes nothing else."""
        with self._lock:
            if output not in self._mailboxes:
                self._mailboxes[output] = _mailbox_class().of_standing(self._alarms.values())
                self._outputs.remove(output)
                del self._cursors[output]
            return self._mailboxes[output]

    def keep_all_records(self, output: str) -> None:
        """Undoes `keep_only_alarms`, for an output whose kind has been edited."""
        with self._lock:
            if self._mailboxes.pop(output, None) is not None:
                self._outputs.append(output)
                self._cursors[output] = Cursor()

    def recall_alarms(self, records: Sequence[Record]) -> None:
        """Takes the alarms that stood when the daemon last stopped."""
        self._alarms = {r.name: Entry(0, r.kind, r.name, r.body()) for r in records}

    def _load(self, read_only: bool) -> dict[str, State]:
        path, sections = self._folder / SPOOL_NAME, {}
        try:
            try:
                if not read_only:
                    self._database, self._is_writable = open_for_writing(path), True
            except sqlite3.OperationalError as error:
                self.health.write_problem = str(error)
            if self._database is None and path.exists() and path.stat().st_size:
                self._database = open_for_reading(path)
            if self._database is not None:
                self._stored = dict(read_parts(self._database))
                sections = decode_sections(self._stored)
        except sqlite3.DatabaseError as error:
            if not is_corruption(error):
                raise OSError(f"cannot read {path}: {error}") from None
            if not read_only:
                self._note_failure(error)
        if not sections and (sections := recovery.read_copy(self._folder)):
            self.is_from_copy = True
            found = self.health.damage or "the spool was missing or empty"
            self.health.damage = f"{found}. The totals go on from their last good copy"
        return sections

    def _note_failure(self, error: Exception) -> None:
        if not is_corruption(error):
            self.health.write_problem = str(error)
            self.health.forbidden_file = forbidden_file(self._folder)
            if self.health.forbidden_file is not None:
                self._is_writable = False  # SQLite has fallen back to reading, and stays there
            return
        self.close_file()
        try:
            place = recovery.set_aside(self._folder)
        except OSError as failure:
            self.health.write_problem = str(failure)
        else:
            self.health.damage = f"the spool was corrupt ({error}), and is set aside as {place}"

    @contextlib.contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Raises sqlite3.Error or OSError, having noted it in `health`."""
        with self._lock:
            try:
                if not self._is_writable:
                    if self.health.forbidden_file and not forbidden_file(self._folder):
                        self.close_file()  # a second handle would share its read-only index
                    opened = open_for_writing(self._folder / SPOOL_NAME, self._database is None)
                    self.close_file()
                    self._database, self._is_writable = opened, True
                assert self._database is not None
                with self._database:
                    yield self._database
            except (sqlite3.Error, OSError) as error:
                self._note_failure(error)
                raise

    def select(self, query: str, parameters: Sequence[object] = ()) -> Generator[Any, None, None]:
        """Rows as they are read; none from a file that cannot be read."""
        with self._lock:
            try:
                if self._database is not None:
                    with contextlib.closing(self._database.execute(query, parameters)) as rows:
                        yield from rows
            except sqlite3.DatabaseError as error:
                self._note_failure(error)
                if not is_corruption(error):
                    raise

    def commit(self, records: Sequence[Record], sections: Mapping[str, State]) -> None:
        bodies = [record.body() for record in records] if self._outputs else []
        encoded = {name: encode_state(state) for name, state in sections.items()}
        with self._lock:
            if bodies:
                self._kept_from, self._last_group = self._last_group, self._next_id
            for record, body in zip(records, bodies, strict=False):
                self._unwritten.append(Entry(self._next_id, record.kind, record.name, body))
                if record.kind not in _RAW_KINDS:
                    self._newest[f"{record.kind}/{record.name}"] = self._next_id
                if record.kind == "alarms":
                    self._note_alarm(self._unwritten[-1])
                self._next_id += 1
            if not bodies:
                for record in records:
                    if record.kind == "alarms":
                        self._note_alarm(Entry(0, record.kind, record.name, record.body()))
            self._sections |= encoded
            try:
                self._write()
            except (sqlite3.Error, OSError):
                self._bound_unwritten()
                return
            finally:
                if bodies:
                    self.alarms = self._alarms
        if time.monotonic() >= self._copy_due_s:
            self.write_copy()

    def _note_alarm(self, entry: Entry) -> None:
        self._alarms = self._alarms | {entry.name: entry}
        for mailbox in self._mailboxes.values():
            mailbox.add(entry)

    def _oldest_wanted(self) -> int:
        # Alarm outputs alone want no record. With no output, what is there waits for the next.
        otherwise = self._next_id if self._mailboxes else 0
        return min((self._cursors[name].oldest for name in self._outputs), default=otherwise)

    def _write(self) -> None:
        oldest = self._oldest_wanted()
        with self.transaction() as database:
            for table, is_raw in (("signals", True), ("results", False)):
                database.execute(f"DELETE FROM {table} WHERE id < ?", [oldest])
                database.executemany(
                    f"REPLACE INTO {table} VALUES (?, ?, ?, ?)",
                    [
                        e[:4]
                        for e in self._unwritten
                        if (e.kind in _RAW_KINDS) == is_raw and e.id >= oldest
                    ],
                )
            state_bytes = sum(
                len(body) for parts in self._sections.values() for body in parts.values()
            )
            fill, dropped = enforce_limit(
                database, self._folder, self._settings, state_bytes, self._kept_from
            )
            dropped = {kind: count + self.health.dropped[kind] for kind, count in dropped.items()}
            cursors = {name: cursor.ranges for name, cursor in self._cursors.items()}
            own = {
                "next_id": self._next_id,
                "cursors": cursors,
                "newest": self._newest,
                "dropped": dropped,
            }
            if self._mailboxes:
                own["mailboxes"] = {name: box.save() for name, box in self._mailboxes.items()}
            sections = self._sections | {_OWN_SECTION: encode_state(own)}
            for name, parts in sections.items():
                write_parts(database, name, parts, self._stored.get(name))
        self._stored, self._unwritten = sections, []
        self.health.fill, self.health.dropped, self.health.write_problem = fill, dropped, None
        self.health.forbidden_file = None

    def _bound_unwritten(self) -> None:
        oldest = self._oldest_wanted()
        waiting = [entry for entry in self._unwritten if entry.id >= oldest]
        excess_bytes, gone = (
            sum(len(entry.body) for entry in waiting) - _MOST_UNWRITTEN_BYTES,
            set(),
        )
        for entry in (
            sorted(waiting, key=lambda entry: entry.kind not in _RAW_KINDS)
            if excess_bytes > 0
            else ()
        ):
            if excess_bytes > 0 and entry.id < self._last_group:
                excess_bytes -= len(entry.body)
                gone.add(entry.id)
                self.health.dropped["signals" if entry.kind in _RAW_KINDS else "results"] += 1
        self._unwritten = [entry for entry in waiting if entry.id not in gone]

    def write_copy(self) -> None:
        """Often at first, then hourly. A failure leaves the copy before it."""
        self._copy_due_s = time.monotonic() + self._copy_backoff.next_delay_s()
        if sections := {
            name: parts for name, parts in self._stored.items() if name != _OWN_SECTION
        }:
            with contextlib.suppress(sqlite3.Error, OSError):
                recovery.write_copy(self._folder, sections)

    def next_batch(self, output: str) -> tuple[list[Entry], tuple[int, int]] | None:
        """Entries, and the range of ids to acknowledge: live ones and the oldest in turn."""
        with self._lock:
            cursor = self._cursors[output]
            if self._kept_from - cursor.live > _MOST_RECORDS_BEHIND:
                cursor.jump_to(self._last_group)
            if (ids := cursor.next_range(self._next_id)) is None:
                return None
            first, last = ids
            entries: list[Entry] = []
            size = 0
            with contextlib.closing(self._entries(first, last)) as waiting:
                for entry in waiting:
                    if len(entries) == _BATCH_RECORDS or size >= _BATCH_BYTES:
                        last = entry.id - 1
                        break
                    size += len(entry.body)
                    is_newest = self._newest.get(entry.topic) == entry.id
                    entries.append(entry._replace(is_newest=True) if is_newest else entry)
            return entries, (first, last)

    def _entries(self, first: int, last: int) -> Generator[Entry, None, None]:
        query = " UNION ALL ".join(
            f"SELECT * FROM {t} WHERE id BETWEEN ?1 AND ?2" for t in ("results", "signals")
        )
        if not self._unwritten or first < self._unwritten[0].id:
            with contextlib.closing(self.select(f"{query} ORDER BY id", [first, last])) as rows:
                yield from (Entry(*row) for row in rows)
        yield from (entry for entry in self._unwritten if first <= entry.id <= last)

    def acknowledge(self, output: str, ids: tuple[int, int], but: Sequence[int] = ()) -> None:
        with self._lock:
            self._cursors[output].acknowledge(*ids, but)

    def take_changes(self, mailbox: "Mailbox") -> "Digest":
        with self._lock:
            return mailbox.take()

    def acknowledge_changes(self, mailbox: "Mailbox", digest: "Digest") -> None:
        with self._lock:
            mailbox.acknowledge(digest)

    def first_live_id(self, output: str) -> int:
        return self._cursors[output].live

    def backlog(self, output: str) -> int:
        """Counted by ids, so it includes records that were dropped until the output passes them."""
        if (mailbox := self._mailboxes.get(output)) is not None:
            return mailbox.change_count
        ranges = self._cursors[output].ranges
        return sum(max(min(last, self._next_id - 1) - first + 1, 0) for first, last in ranges)

    def close_file(self) -> None:
        with self._lock:
            database, self._database, self._is_writable, self._stored = (
                self._database,
                None,
                False,
                {},
            )
            if database is not None:
                with contextlib.suppress(sqlite3.Error):
                    database.close()
