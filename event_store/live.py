"""Live journeys: the log with a cache in front, which is never trusted over it.

A journey has one cache entry, holding its events and the summary of its customer's past. Each half is
used only if it carries the revision that the database has just reported, so nothing is ever invalidated.
"""

import struct
import zlib
from collections.abc import Sequence
from hashlib import blake2b
from typing import NamedTuple, Protocol, Self

import orjson

from event_store.appending import Growth
from event_store.cache import Cache
from event_store.heads import Head, Past
from event_store.log import EventLog, JourneyState
from event_store.reading import decode_journey
from journeyscore.timeline import Event

# The number is the entry's layout, so that releases that differ in it can share a Redis.
_KEY = "journey:1:"
_HEADER = struct.Struct("<q16sI")
_CHECKSUM_BYTES = 4


class Summariser(Protocol):
    """Turns a customer's earlier journeys into bytes, which hold for as long as `summary_version` does."""

    @property
    def summary_version(self) -> str: ...

    def summarise(self, earlier: Sequence[Sequence[Event]], *, start: int) -> bytes: ...


class LiveJourney(NamedTuple):
    """`history` is None for a stranger, and when no summariser was given."""

    events: list[Event]
    history: bytes | None
    last_received_at: int


class _Entry(NamedTuple):
    revision: int = -1
    history_stamp: bytes = bytes(16)
    history: bytes = b""
    lines: bytes = b""

    def pack(self) -> bytes:
        header = _HEADER.pack(self.revision, self.history_stamp, len(self.history))
        content = b"".join([header, self.history, self.lines])
        return _checksum(content) + content

    @classmethod
    def unpack(cls, packed: bytes | None) -> Self:
        """An entry that matches nothing, if the bytes are missing or damaged."""
        checksum, content = (packed[:_CHECKSUM_BYTES], packed[_CHECKSUM_BYTES:]) if packed else (b"", b"")
        if len(content) < _HEADER.size or checksum != _checksum(content):
            return cls()
        revision, stamp, history_size = _HEADER.unpack_from(content)
        split = _HEADER.size + history_size
        return cls(revision, stamp, content[_HEADER.size : split], content[split:])


class LiveJourneys:
    def __init__(self, log: EventLog, cache: Cache) -> None:
        self._log = log
        self._cache = cache

    def resolve(self, state: JourneyState, summariser: Summariser | None = None) -> LiveJourney:
        """The journey at the state that the log reported, for one cache read and at most one write."""
        head = state.growth.head
        cached = _Entry.unpack(self._cache.get(_KEY + head.journey_id))
        entry = cached._replace(revision=head.revision, lines=self._lines(cached, state.growth))
        history = None
        if summariser is not None and state.past.journey_count:
            if entry.history_stamp != _stamp(summariser, head, state.past):
                entry = self._with_history(entry, summariser, head)
            history = entry.history
        if entry != cached:
            self._cache.set(_KEY + head.journey_id, entry.pack())
        return LiveJourney(decode_journey(entry.lines.splitlines()), history, head.last_received_at)

    def _lines(self, cached: _Entry, growth: Growth) -> bytes:
        if cached.revision == growth.head.revision:
            return cached.lines
        if len(growth.bodies) == growth.head.event_count:
            return _as_lines(growth.bodies)
        if cached.revision == growth.previous_revision:
            return cached.lines + _as_lines(growth.bodies)
        return _as_lines(self._log.bodies(growth.head))

    def _with_history(self, entry: _Entry, summariser: Summariser, head: Head) -> _Entry:
        earlier, past = self._log.earlier(head)
        history = summariser.summarise(earlier, start=head.started_at)
        return entry._replace(history=history, history_stamp=_stamp(summariser, head, past))


def _stamp(summariser: Summariser, head: Head, past: Past) -> bytes:
    inputs = [summariser.summary_version, head.customer_id, head.started_at, *past]
    return blake2b(orjson.dumps(inputs), digest_size=16).digest()


def _as_lines(bodies: Sequence[str]) -> bytes:
    return "".join(f"{body}\n" for body in bodies).encode()


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)
