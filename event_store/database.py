"""Connections and transactions.

Statements run on the driver's own cursor: SQLAlchemy's execution layer costs several times what SQLite
takes to answer the small queries of a click.
"""

import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import URL, Dialect, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from event_store.grouping import GroupedWrites
from event_store.migrations import migrate
from event_store.sql import Statement
from journeyscore.errors import ConfigurationError, StorageError

_WAIT_SECONDS = 30.0
_STREAM_ROWS = 500
_POOL: dict[str, Any] = {"pool_size": 10, "max_overflow": 40, "pool_use_lifo": True}
_URL_FORMS = "sqlite:///path/to/events.db or postgresql://user:password@host/database"

_Result = TypeVar("_Result")


def now() -> int:
    """Epoch microseconds."""
    return time.time_ns() // 1000


class Transaction:
    def __init__(self, cursor: Any, dialect: Dialect) -> None:
        self._cursor = cursor
        self._dialect = dialect

    def rows(self, statement: Statement, **parameters: Any) -> list[Any]:
        return self._cursor.execute(statement.text(self._dialect), parameters).fetchall()

    def run(self, statement: Statement, each: Sequence[Mapping[str, Any]]) -> None:
        """Run a statement that returns nothing, once for each set of parameters."""
        self._cursor.executemany(statement.text(self._dialect), each)


class Database:
    """An open, migrated database. Safe to share between threads; every failure is a `StorageError`."""

    def __init__(self, url: str) -> None:
        self._engine = _create_engine(url)
        self._dialect = self._engine.dialect
        self._is_sqlite = self._dialect.name == "sqlite"
        self._failures = (self._dialect.loaded_dbapi.Error, SQLAlchemyError)
        # SQLite's own writers poll for their turn with growing sleeps; a lock hands it over at once.
        self._writer = threading.Lock()
        self._grouped = GroupedWrites(self.write)
        try:
            with self._translating_failures():
                migrate(self._engine)
        except StorageError:
            self.close()
            raise

    @contextmanager
    def read(self) -> Iterator[Transaction]:
        """Each statement sees what was committed when it began."""
        with self._connection() as connection:
            yield Transaction(connection.cursor(), self._dialect)

    @contextmanager
    def write(self) -> Iterator[Transaction]:
        """All or nothing, and on disk when the block ends."""
        if self._is_sqlite and not self._writer.acquire(timeout=_WAIT_SECONDS):
            raise StorageError("the event log is busy with another write; try again")
        try:
            with self._connection() as connection:
                cursor = connection.cursor()
                if self._is_sqlite:
                    cursor.execute("BEGIN IMMEDIATE")
                yield Transaction(cursor, self._dialect)
                connection.commit()
        finally:
            if self._is_sqlite:
                self._writer.release()

    def write_in_group(self, work: Callable[[Transaction], _Result]) -> _Result:
        """As `write`, but SQLite's one writer may commit several callers' work at once. `work` may be rerun."""
        if self._is_sqlite:
            return self._grouped.run(work)
        with self.write() as transaction:
            return work(transaction)

    def stream(self, statement: Statement) -> Iterator[Any]:
        """The rows of one snapshot, a few at a time."""
        with self._connection() as connection:
            cursor = connection.cursor() if self._is_sqlite else connection.cursor(name="stream")
            try:
                cursor.execute(statement.text(self._dialect), {})
                while rows := cursor.fetchmany(_STREAM_ROWS):
                    yield from rows
            finally:
                cursor.close()

    def compile_statements(self) -> None:
        for statement in Statement.every:
            statement.text(self._dialect)

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _connection(self) -> Iterator[Any]:
        with self._translating_failures():
            connection = self._engine.raw_connection()
            try:
                yield connection
            finally:
                # The pool rolls back what was not committed, and drops a connection that is broken.
                connection.close()

    @contextmanager
    def _translating_failures(self) -> Iterator[None]:
        try:
            yield
        except self._failures as error:
            raise StorageError(f"cannot use the event log: {getattr(error, 'orig', error)}") from error


def _create_engine(text: str) -> Engine:
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise ConfigurationError(f"the database URL should look like {_URL_FORMS}") from None
    backend = url.get_backend_name()
    if backend == "sqlite":
        return _sqlite_engine(url)
    if backend in ("postgresql", "postgres"):
        return _postgresql_engine(url)
    raise ConfigurationError(f"the event log cannot be kept in {backend}; use {_URL_FORMS}")


def _postgresql_engine(url: URL) -> Engine:
    try:
        return create_engine(url.set(drivername="postgresql+psycopg"), **_POOL)
    except ImportError:
        raise ConfigurationError("PostgreSQL needs a driver: pip install 'journeyscore[postgres]'") from None


def _sqlite_engine(url: URL) -> Engine:
    if not url.database or url.database == ":memory:":
        raise ConfigurationError(f"the event log must outlive the process; use {_URL_FORMS}")
    if sqlite3.sqlite_version_info < (3, 35):
        raise ConfigurationError(f"SQLite 3.35 or later is needed; this Python has {sqlite3.sqlite_version}")
    try:
        Path(url.database).parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StorageError(f"cannot create the event log's directory: {error}") from error
    options = {"isolation_level": None, "timeout": _WAIT_SECONDS}
    engine = create_engine(url.set(drivername="sqlite"), paramstyle="named", connect_args=options, **_POOL)
    event.listen(engine, "connect", _make_durable)
    return engine


def _make_durable(connection: sqlite3.Connection, _record: object) -> None:
    deadline = time.monotonic() + _WAIT_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            break
        except sqlite3.OperationalError as error:
            # SQLite does not wait for the lock that the first switch to WAL takes.
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
    connection.execute("PRAGMA synchronous = FULL")
