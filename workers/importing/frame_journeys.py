"""What `journeys.in_journeys` does, for events that name no journey or id, in data frames.

An event is its JSON with sorted keys, as `event_ids` digests it, cut in two where its journey's label belongs.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from hashlib import sha256
from itertools import pairwise
from time import time_ns
from typing import Any, NamedTuple

import orjson
import polars as pl

from event_store.bulk import EncodedJourneys
from event_store.tables import ANONYMOUS
from journeyscore.timeline import Event
from workers.importing.event_ids import DIGEST_LENGTH
from workers.importing.journeys import journey_label, longest_silence

# A transaction of this many takes about as long as one of a thousand events that are not encoded.
BATCH_EVENTS = 5000
ORDER = "order"
EVENTS = pl.Schema(
    {
        "key": pl.String,
        "time": pl.Int64,
        "line": pl.Int64,
        "customer": pl.String,
        "before": pl.String,
        "after": pl.String,
    }
)
JOURNEY_MEMBER = '"journey_id":"'
_YEAR_ONE = -(10**17)  # or earlier

_key, _time, _index = pl.col("key"), pl.col("time"), pl.int_range(pl.len())


def members(fields: Event) -> str:
    """The fields as they stand within a JSON object, each followed by a comma."""
    return f"{orjson.dumps(fields, option=orjson.OPT_SORT_KEYS).decode()[1:-1]}," if fields else ""


def escaped(text: str) -> str:
    return orjson.dumps(text).decode()[1:-1]


def as_row(key: str, line: int, event: Event) -> tuple[Any, ...]:
    """Of EVENTS."""
    before = members({name: value for name, value in event.items() if name < "journey_id"})
    after = members({name: value for name, value in event.items() if name > "journey_id"})
    return (
        key,
        event["timestamp"],
        line,
        event.get("customer_id"),
        before + JOURNEY_MEMBER + escaped(key),
        after[:-1],
    )


def with_order(events: pl.DataFrame) -> pl.DataFrame:
    """With the column that sorts them by key, time and line."""
    digits = (_time - _YEAR_ONE).cast(pl.String).str.zfill(18), pl.col("line").cast(pl.String).str.zfill(12)
    return events.with_columns(pl.concat_str(_key, pl.lit("\0"), *digits).alias(ORDER)).drop("line")


class _Latest(NamedTuple):
    """The event before a frame."""

    key: str = ""
    time: int = 0
    start: int = 0


def encoded_journeys(
    ordered: Iterable[pl.DataFrame], *, inactivity_seconds: float
) -> Iterator[EncodedJourneys]:
    """A journey that runs on past the end of a batch has a head in each."""
    latest, clock, limit = _Latest(), 0, longest_silence(inactivity_seconds)
    for frame in _keeping_moments_whole(ordered):
        is_new = (_key != _key.shift(fill_value=latest.key)) | (
            _time.diff().fill_null(_time - latest.time) > limit
        )
        start = pl.when(is_new).then(_time - _time % limit).forward_fill().fill_null(latest.start)
        events = frame.with_columns(
            start=start, since=_index - pl.when(is_new).then(_index).forward_fill().fill_null(0)
        )
        latest = _Latest(*events.select(_Latest._fields).row(-1))
        clock = max(clock, time_ns() // 1000)
        yield from _batches(_encoded(events, clock))
        clock += len(events)


def _keeping_moments_whole(ordered: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Events can repeat one another only at the same key and time, so no frame ends among such."""
    held: list[pl.DataFrame] = []
    for each in ordered:
        frame = pl.concat([*held, each])
        cut = len(frame) - frame.select(((_key == _key.last()) & (_time == _time.last())).sum()).item()
        held = [frame[cut:]]
        if cut:
            yield frame[:cut]
    yield from held


def _encoded(events: pl.DataFrame, clock: int) -> pl.DataFrame:
    starts = events["start"].unique()
    label = pl.col("start").replace_strict(starts, pl.Series(map(journey_label, starts)))
    events = events.with_columns(label=label).with_columns(
        journey_id=pl.concat_str(_key, "label", separator=":"),
        content=pl.concat_str(pl.lit("{"), "before", pl.lit(":"), "label", pl.lit('",'), "after"),
        arrival=pl.col("since") % BATCH_EVENTS,
        received_at=clock + _index,
    )
    contents = (events["content"] + "}").cast(pl.Binary).to_list()
    digests = pl.Series([sha256(content).hexdigest() for content in contents]).str.head(DIGEST_LENGTH)
    event_id = pl.concat_str(pl.lit("import"), digests, _times_seen(digests), separator="-")
    ending = pl.lit(',"event_id":"'), "event_id", pl.lit('","received_at":'), "received_at", pl.lit("}")
    return events.with_columns(event_id=event_id).with_columns(body=pl.concat_str("content", *ending))


def _times_seen(digests: pl.Series) -> pl.Series:
    repeats = digests.to_frame("digest").with_row_index().filter(digests.is_duplicated())
    counts = repeats.select(pl.col("index").cum_count().over("digest")).to_series()
    return pl.ones(len(digests), counts.dtype, eager=True).scatter(repeats["index"], counts)


def _batches(events: pl.DataFrame) -> Iterator[EncodedJourneys]:
    customer, received_at = pl.col("customer"), pl.col("received_at").last()
    parts = events.with_row_index().group_by(
        (pl.col("arrival") == 0).cum_sum().alias("part"), maintain_order=True
    )
    heads = parts.agg(
        pl.col("journey_id").first(),
        customer.drop_nulls().first().fill_null(ANONYMOUS),
        named_at=pl.when(customer.is_not_null()).then(_time).min().fill_null(0),
        started_at=_time.first(),
        last_event_at=_time.last(),
        last_received_at=received_at,
        event_count=pl.len(),
        first=pl.col("index").first(),
    ).with_columns(pl.col("last_event_at").clip(0, pl.col("last_received_at")))
    # A part has at most BATCH_EVENTS rows, so two of one journey never share a batch.
    cuts = (heads["first"] // BATCH_EVENTS).is_first_distinct().arg_true().to_list()
    rows = events.select(
        pl.concat_str("journey_id", "arrival", "event_id", "body", separator="\0")
    ).to_series()
    kind = pl.col("after").str.ends_with  # the type is the last member
    orders = events.select("journey_id", purchase=kind('"purchase"'), returned=kind('"return"'))
    for start, stop in pairwise([*cuts, len(heads)]):
        own = slice(heads["first"][start], heads["first"][stop] if stop < len(heads) else len(events))
        buyers, returners = (
            orders[own].filter(name)["journey_id"].to_list() for name in ("purchase", "returned")
        )
        yield EncodedJourneys(
            heads[start:stop].drop("part", "first").rows(),
            rows[own].str.join("\0").item(),
            set(buyers),
            Counter(returners),
        )
