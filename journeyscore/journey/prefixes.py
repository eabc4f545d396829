"""Moments in finished journeys, seen as the service would have seen them, with what happened afterwards."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from journeyscore.journey.belief import Belief
from journeyscore.journey.reader import Reader
from journeyscore.journey.trail import Trail, read_trail
from journeyscore.learning.examples import FOLDS
from journeyscore.timeline import SHOPPING_TYPES, Event, by_customer, status_at

_CHANCE_BEFORE_PAGE = 0.25


@dataclass(frozen=True)
class Prefix:
    belief: Belief
    outcome: Trail  # the whole journey
    fold: int
    is_example: bool  # false for a last moment that was not drawn
    is_last: bool
    done: float  # the share of the log read so far


@dataclass(frozen=True)
class PrefixSource:
    """A log of `count` journeys whose latest event is at `now`."""

    journeys: Iterable[Sequence[Event]]
    count: int
    purchases: int
    now: int
    reader: Reader

    def sample(
        self, *, most_journeys: int, whole_steps: float, seed: int, last: bool = False
    ) -> Iterator[Prefix]:
        """Whether a moment is an example depends only on what came before it.

        After `whole_steps` they are thinned, so that a long journey cannot crowd out the rest. With `last`, a
        journey that gave an example also gives its last moment.
        """
        rng, seen = np.random.default_rng(seed), 0
        for customer, journeys in enumerate(by_customer(self.journeys)):
            seen += len(journeys)
            if rng.random() * self.count > most_journeys:
                continue
            for events, history in zip(journeys, self.reader.historian.replay(journeys), strict=True):
                if status_at(events, self.now, self.reader.schema.inactivity_seconds) == "open":
                    continue
                outcome = read_trail(events)
                moments = dict(_moments(events, whole_steps, rng))
                final = max(moments) if last and any(moments.values()) else None
                for stop, is_example in moments.items():
                    if is_example or stop == final:
                        belief, done = (
                            self.reader.believe(events[:stop], history),
                            min(seen / self.count, 1.0),
                        )
                        yield Prefix(belief, outcome, customer % FOLDS, is_example, stop == final, done)


def _moments(
    events: Sequence[Event], whole_steps: float, rng: np.random.Generator
) -> Iterator[tuple[int, bool]]:
    """The length of each prefix that a live shopper could have, and whether it is drawn."""
    moves = 0
    for index, event in enumerate(events):
        if event["type"] == "purchase":
            return
        if event["type"] in SHOPPING_TYPES and event["type"] != "end":
            moves += event["type"] in ("page", "click")
            yield index + 1, rng.random() < (whole_steps / moves if moves else _CHANCE_BEFORE_PAGE)
