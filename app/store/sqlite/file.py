"""Opens an SQLite file: for writing, or for reading alone on a disk that takes no more."""

import errno
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from app.store.base import FORMAT_VERSION

_KEPT_WAL_BYTES = 16 * 2**20
_USED_BYTES = (
    "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


def open_for_writing(path: Path, schema: str, busy_seconds: float) -> sqlite3.Connection:
    """Opens the file in WAL mode and applies the schema. A new file is readable by its owner alone."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    _create(path)
    with _connecting(str(path), busy_seconds) as db:
        _switch_to_wal(db, busy_seconds)
        db.execute("PRAGMA synchronous = NORMAL")
        db.execute("PRAGMA secure_delete = ON")
        db.execute(f"PRAGMA journal_size_limit = {_KEPT_WAL_BYTES}")
        db.executescript(f"BEGIN IMMEDIATE; {schema}; PRAGMA user_version = {FORMAT_VERSION}; COMMIT")
    return db


def open_for_reading(path: Path, schema: str, busy_seconds: float) -> sqlite3.Connection:
    """Opens the file read-only, which needs no room on the disk. A table that the file lacks reads as empty."""
    with _connecting(_read_only_uri(path), busy_seconds, is_uri=True) as db:
        # SQLite looks for a table in the file first, and then in what is attached.
        db.execute("ATTACH 'file:blank?mode=memory' AS blank")
        db.executescript(schema.replace("IF NOT EXISTS ", "IF NOT EXISTS blank."))
    return db


def may_be_readable(path: Path, error: OSError | sqlite3.Error) -> bool:
    """Tells whether this failure to open for writing may pass, or leaves something to read."""
    if isinstance(error, OSError):
        return error.errno in _NO_ROOM
    return refuses_writes(error) and os.path.isfile(path)


def refuses_writes(error: sqlite3.Error) -> bool:
    """Tells whether an error stops only writes, as a full, read-only or locked file does.

    A full disk shows as FULL, IOERR or CANTOPEN, according to the file that could not grow.
    """
    causes = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_BUSY", "SQLITE_TOOBIG")
    return getattr(error, "sqlite_errorname", "").startswith(causes)


def used_bytes(db: sqlite3.Connection) -> int:
    """Returns the size of the database without its free pages."""
    return int(db.execute(_USED_BYTES).fetchone()[0])


def wal_bytes(path: Path) -> int:
    """Returns the size of the file's write-ahead log, or 0 if it has none."""
    try:
        return os.path.getsize(f"{path}-wal")
    except OSError:
        return 0


def _read_only_uri(path: Path) -> str:
    """Returns a URI that opens the file without writing to it, or an empty database if there is no file."""
    if not os.path.isfile(path) or not path.stat().st_size:
        return "file::memory:"
    # With these two present, even empty, SQLite indexes the log in memory and still sees what other workers write.
    companions = [Path(f"{path}-wal"), Path(f"{path}-shm")]
    for companion in companions:
        with suppress(OSError):
            _create(companion)
    if all(map(os.path.exists, companions)) or wal_bytes(path):
        return f"{path.as_uri()}?mode=ro&readonly_shm=1"
    return f"{path.as_uri()}?immutable=1"


def _create(path: Path) -> None:
    """Makes a private file. One that exists is not opened: closing it would drop this process's locks on it."""
    with suppress(FileExistsError):
        os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_RDWR, 0o600))


@contextmanager
def _connecting(name: str, busy_seconds: float, is_uri: bool = False) -> Iterator[sqlite3.Connection]:
    """Connects, refuses a file from a newer gateway, and closes the connection if setting it up fails."""
    db = sqlite3.connect(name, timeout=busy_seconds, isolation_level=None, check_same_thread=False, uri=is_uri)
    try:
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT_VERSION:
            raise sqlite3.DatabaseError(f"its format ({version}) comes from a newer gateway, so it is left untouched")
        yield db
    except sqlite3.Error:
        db.close()
        raise


def _switch_to_wal(db: sqlite3.Connection, busy_seconds: float) -> None:
    """Turns on the write-ahead log, trying again while the file is locked.

    This one statement does not wait for a lock by itself, and workers start together.
    """
    deadline = time.monotonic() + busy_seconds
    while True:
        try:
            db.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
