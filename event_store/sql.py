"""Statements written once with SQLAlchemy Core and compiled once for each database."""

from collections.abc import Callable, Iterable
from typing import Any, ClassVar

import orjson
from sqlalchemy import BigInteger, ClauseElement, Dialect, Text, bindparam, cast, func, select
from sqlalchemy.dialects import postgresql, sqlite


class Sql:
    """The constructs that SQLite and PostgreSQL spell differently."""

    def __init__(self, dialect: Dialect) -> None:
        self._is_sqlite = dialect.name == "sqlite"
        self.insert: Callable[..., Any] = sqlite.insert if self._is_sqlite else postgresql.insert

    def each(self, parameter: str) -> Any:
        """Selects the strings packed by `id_list`, so that one statement serves lists of any length."""
        packed = bindparam(parameter, type_=Text)
        if self._is_sqlite:
            return select(func.json_each(packed).table_valued("value").c.value)
        return select(func.json_array_elements_text(cast(packed, postgresql.JSON)).column_valued("value"))

    def lock(self, parameter: str) -> Any:
        """Waits for other transactions that took this number to end. SQLite's writers already take turns."""
        key = bindparam(parameter, type_=BigInteger)
        return select(key if self._is_sqlite else func.pg_advisory_xact_lock(key))


class Statement:
    """Decorates a function that builds a statement. All its values must be named parameters."""

    every: ClassVar[list["Statement"]] = []

    def __init__(self, build: Callable[[Sql], ClauseElement]) -> None:
        self._build = build
        self._compiled: dict[str, str] = {}
        self.every.append(self)

    def text(self, dialect: Dialect) -> str:
        if dialect.name not in self._compiled:
            self._compiled[dialect.name] = str(self._build(Sql(dialect)).compile(dialect=dialect))
        return self._compiled[dialect.name]


def id_list(ids: Iterable[str]) -> str:
    """The value of a parameter that `Sql.each` unpacks."""
    return orjson.dumps(list(ids)).decode()
