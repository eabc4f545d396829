"""What a customer's earlier journeys say, in a form small enough to cache."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from journeyscore.journey.encoding import Encoder
from journeyscore.journey.posterior import Population, Taste
from journeyscore.timeline import Event, first_remembered, status_at, time_of

_HEADER = struct.Struct("<2I")


@dataclass(frozen=True)
class History:
    """Valid for one model version. With no journeys, it is a stranger's."""

    taste: Taste | None = None
    journeys: int = 0

    def to_bytes(self) -> bytes:
        if self.taste is None:
            return _HEADER.pack(0, self.journeys)
        size = len(self.taste.shift)
        numbers = np.concatenate([self.taste.shift, self.taste.precision[np.tri(size, dtype=bool)]])
        return _HEADER.pack(size, self.journeys) + numbers.astype("<f4").tobytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        size, journeys = _HEADER.unpack_from(data)
        if not size:
            return cls(None, journeys)
        numbers = np.frombuffer(data, "<f4", offset=_HEADER.size).astype(np.float64)
        precision, lower = np.empty((size, size)), np.tri(size, dtype=bool)
        precision[lower] = precision.T[lower] = numbers[size:]
        return cls(Taste(precision, numbers[:size]), journeys)


class Historian:
    """Builds histories from journeys as they stood when a later one started, so nothing looks ahead."""

    def __init__(self, encoder: Encoder, population: Population) -> None:
        self._encoder, self._population = encoder, population

    def summarise(
        self, earlier: Sequence[Sequence[Event]], start: int, history: History | None = None
    ) -> History:
        """Fold ordered journeys, oldest first, into `history`."""
        history = history or History()
        for journey in earlier:
            events = [event for event in journey if time_of(event) <= start]
            encoded = self._encoder.encode(events, finished=self._finished(events, start), once=True)
            if encoded.trail.pages or encoded.trail.filters:
                history = History(
                    self._population.remember(encoded.choices, history.taste), history.journeys + 1
                )
        return history

    def replay(self, journeys: Sequence[Sequence[Event]]) -> Iterator[History]:
        """The history at the start of each of one customer's journeys: what `summarise` gives, in linear time."""
        first = settled = 0
        history = History()
        for index, journey in enumerate(journeys):
            start = time_of(journey[0])
            if first != first_remembered(index):
                first = settled = first_remembered(index)
                history = History()
            # A journey that is over looks the same from every later start.
            while (
                settled < index
                and time_of(journeys[settled][-1]) <= start
                and self._finished(journeys[settled], start)
            ):
                history = self.summarise([journeys[settled]], start, history)
                settled += 1
            yield self.summarise(journeys[settled:index], start, history)

    def _finished(self, events: Sequence[Event], time: int) -> bool:
        return status_at(events, time, self._encoder.schema.inactivity_seconds) != "open"
