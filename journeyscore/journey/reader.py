"""The structural half of the journey model: from events to a belief."""

from collections.abc import Sequence

from journeyscore.journey.belief import Belief
from journeyscore.journey.draws import Draws
from journeyscore.journey.encoding import Encoder
from journeyscore.journey.history import Historian, History
from journeyscore.journey.posterior import Population
from journeyscore.journey.schema import JourneySchema
from journeyscore.timeline import Event


class Reader:
    def __init__(self, schema: JourneySchema, draws: Draws) -> None:
        self.schema, self.draws = schema, draws
        self._encoder = Encoder(schema)
        self._population = Population(draws, schema.query.layout)
        self.historian = Historian(self._encoder, self._population)

    def believe(self, events: Sequence[Event], history: History | None, *, finished: bool = False) -> Belief:
        history = history or History()
        encoded = self._encoder.encode(events, finished=finished)
        posterior = self._population.infer(encoded.choices, history.taste)
        return Belief.of(self.schema, encoded, posterior, history, self._population.eta)
