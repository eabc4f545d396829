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
_STEPS_KEPT_WHOLE = 3  # later moments are thinned, so that a long journey cannot crowd out the rest


@dataclass(frozen=True)
class Prefix:
    belief: Belief
    outcome: Trail  # the whole journey
    fold: int
    extra: bool  # taken only because the journey ended in a purchase
    done: float  # the share of the log read so far


@dataclass(frozen=True)
class PrefixSource:
    """A log of `count` journeys whose latest event is at `now`."""

    journeys: Iterable[Sequence[Event]]
    count: int
    purchases: int
    now: int
    reader: Reader

    @property
    def density(self) -> float:
        """Moments of one journey are much alike, so a large log gives fewer of each."""
        return min(1.0, max(0.35, 500 / self.count))

    def sample(self, *, most_journeys: int, seed: int, extra_for_buyers: bool = False) -> Iterator[Prefix]:
        """Apart from the extra ones, whether a moment is taken depends only on what came before it."""
        rng, seen = np.random.default_rng(seed), 0
        for customer, journeys in enumerate(by_customer(self.journeys)):
            seen += len(journeys)
            if rng.random() * self.count > most_journeys:
                continue
            for events, history in zip(journeys, self.reader.historian.replay(journeys), strict=True):
                if status_at(events, self.now, self.reader.schema.inactivity_seconds) == "open":
                    continue
                outcome = read_trail(events)
                for stop in _cuts(events, rng):
                    extra = rng.random() >= self.density
                    if not extra or (extra_for_buyers and outcome.chosen is not None):
                        belief = self.reader.believe(events[:stop], history)
                        yield Prefix(belief, outcome, customer % FOLDS, extra, min(seen / self.count, 1.0))


def _cuts(events: Sequence[Event], rng: np.random.Generator) -> Iterator[int]:
    moves = 0
    for index, event in enumerate(events):
        if event["type"] == "purchase":
            return
        if event["type"] in SHOPPING_TYPES and event["type"] != "end":
            moves += event["type"] in ("page", "click")
            chance = min(1.0, _STEPS_KEPT_WHOLE / moves) if moves else _CHANCE_BEFORE_PAGE
            if rng.random() < chance:
                yield index + 1
