"""What `journeys.in_journeys` does, for events that name no journey or id, without ever making objects of them.

An event is one string of NUL-separated fields: its journey's key, its time and line (so that strings sort as events
do), its customer, and its JSON with sorted keys, cut where `journey_id` belongs.
"""

from collections.abc import Iterable, Iterator
from hashlib import sha256
from time import time_ns

import orjson

from event_store.bulk import EncodedJourneys
from journeyscore.timeline import Event
from workers.importing.event_ids import DIGEST_LENGTH
from workers.importing.journeys import journey_label, longest_silence

# A transaction of this many takes about as long as one of a thousand events that are not encoded.
BATCH_EVENTS = 5000
_TIME_DIGITS, _TIME_OFFSET = 18, 10**17  # year 1 is above the negative of the offset


def sortable_time(time: int) -> str:
    return f"{time + _TIME_OFFSET:0{_TIME_DIGITS}}"


def members(fields: Event) -> str:
    """The fields as they stand within a JSON object, each followed by a comma."""
    return f"{orjson.dumps(fields, option=orjson.OPT_SORT_KEYS).decode()[1:-1]}," if fields else ""


def as_text(key: str, line: int, event: Event) -> str:
    before = members({name: value for name, value in event.items() if name < "journey_id"})
    after = members({name: value for name, value in event.items() if name > "journey_id"})
    moment = f"{sortable_time(event['timestamp'])}{line:012}"
    return "\0".join([key, moment, event.get("customer_id", ""), before, after[:-1]])


def encoded_journeys(ordered: Iterable[list[str]], *, inactivity_seconds: float) -> Iterator[EncodedJourneys]:
    """A journey that runs on past the end of a batch has a head in each."""
    batch, limit = EncodedJourneys([], [], set(), {}), longest_silence(inactivity_seconds)
    rows, clock = batch.events, time_ns() // 1000
    current, journey_id, named, last = None, "", "", 0
    customer, named_at, started_at, count = "", 0, 0, 0
    seen: dict[str, int] = {}
    for texts in ordered:
        for text in texts:
            key, moment, own_customer, before, after = text.split("\0")
            time = int(moment[:_TIME_DIGITS]) - _TIME_OFFSET
            is_new = key != current or time - last > limit
            if count and (is_new or count == BATCH_EVENTS):
                batch.heads.append(
                    (journey_id, customer, named_at, started_at, _dated(last, clock), clock, count)
                )
                customer, named_at, count = "", 0, 0
                if len(rows) >= BATCH_EVENTS:
                    yield batch
                    batch = EncodedJourneys([], [], set(), {})
                    rows, clock = batch.events, max(clock, time_ns() // 1000)
            if is_new:
                current, journey_id, seen = key, f"{key}:{journey_label(time - time % limit)}", {}
                named = orjson.dumps(journey_id).decode()
            if not count:
                started_at = time
            if own_customer and not customer:
                customer, named_at = own_customer, time
            content = f'{{{before}"journey_id":{named},{after}}}'
            digest = sha256(content.encode()).hexdigest()[:DIGEST_LENGTH]
            seen[digest] = times = seen.get(digest, 0) + 1
            event_id, clock = f"import-{digest}-{times}", clock + 1
            rows.append(
                (
                    journey_id,
                    count,
                    event_id,
                    f'{content[:-1]},"event_id":"{event_id}","received_at":{clock}}}',
                )
            )
            if after.endswith(('"purchase"', '"return"')):  # the type is the last member
                _note_order(batch, journey_id, after)
            last, count = time, count + 1
    if count:
        batch.heads.append((journey_id, customer, named_at, started_at, _dated(last, clock), clock, count))
        yield batch


def _note_order(batch: EncodedJourneys, journey_id: str, after: str) -> None:
    if after.endswith('"purchase"'):
        batch.buyers.add(journey_id)
    else:
        batch.returns[journey_id] = batch.returns.get(journey_id, 0) + 1


def _dated(time: int, received_at: int) -> int:
    """As `Head.last_event_at`."""
    return 0 if time < 0 else time if time < received_at else received_at
