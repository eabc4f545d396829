"""The offline scoring job: what the service would answer for some events, without storing them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from event_store import EventLog
from journeyscore.journey.model import JourneyModel
from journeyscore.journey.results import Score
from journeyscore.timeline import Event, by_customer, customer_of, first_remembered, start_order, time_of
from workers.scratch import scratch_log

if TYPE_CHECKING:
    from journeyscore.demand.model import DemandModel

Journey = Sequence[Event]


def score_events(
    events: Iterable[Event],
    log: EventLog,
    model: "JourneyModel | DemandModel",
    *,
    every_event: bool = False,
    **options: Any,
) -> Iterator[tuple[Journey, Score]]:
    """Journeys and their scores, each customer's together and oldest first. `options` go to the model's `score`.

    A customer's earlier journeys come from the events and from the log. Where both hold one, the events' stands.
    """
    with scratch_log(events, log.catalog) as scratch:
        for own in by_customer(scratch.journeys()):
            for journey, history in _with_histories(own, _stored_before(own, scratch, log), model):
                for length in range(1 if every_event else len(journey), len(journey) + 1):
                    so_far = journey[:length]
                    known = history if customer_of(so_far) else None
                    yield so_far, model.score(so_far, known, **options)


def _stored_before(own: Sequence[Journey], scratch: EventLog, log: EventLog) -> Sequence[Journey]:
    if customer_of(own[0]) is None:
        return []
    given = {journey[0]["journey_id"] for journey in own}
    earlier = log.earlier(scratch.state(own[-1][0]["journey_id"]).growth.head)
    return log.events_of([head for head in earlier if head.journey_id not in given])


def _with_histories(
    own: Sequence[Journey], stored: Sequence[Journey], model: "JourneyModel | DemandModel"
) -> Iterator[tuple[Journey, Any]]:
    journeys, given = sorted([*own, *stored], key=start_order), set(map(id, own))
    for journey, history in zip(journeys, _histories(journeys, model), strict=True):
        if id(journey) in given:
            # The service reads a history back from its cache, which rounds it.
            yield journey, model.read_history(history.to_bytes())


def _histories(journeys: Sequence[Journey], model: "JourneyModel | DemandModel") -> Iterator[Any]:
    if isinstance(model, JourneyModel):
        return model.reader.historian.replay(journeys)
    return (
        model.summarise(journeys[first_remembered(index) : index], start=time_of(journey[0]))
        for index, journey in enumerate(journeys)
    )
