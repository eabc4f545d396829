import random

import orjson
import pytest

from event_store import EventLog
from event_store.cache import MemoryCache
from event_store.live import LiveJourneys
from event_store.redis_cache import RedisCache
from journeyscore.timeline import customer_of, start_order, time_of
from tests.support.services import shared_redis


class Transcriber:
    """A summariser that keeps everything, so that any staleness shows."""

    summary_version = "1"
    calls = 0

    def summarise(self, earlier, *, start):
        self.calls += 1
        return orjson.dumps([self.summary_version, earlier, start])


def memory():
    return MemoryCache(seconds=60, max_bytes=10**7)


def click(journey_id, timestamp, **fields):
    return {"type": "click", "journey_id": journey_id, "product_id": "p", "timestamp": timestamp, **fields}


@pytest.fixture
def sqlite_log(sqlite_url):
    with EventLog(sqlite_url) as log:
        yield log


@pytest.fixture(params=["memory", "redis"])
def two_caches(request):
    """The caches of two server processes."""
    if request.param == "memory":
        yield memory(), memory()
    else:
        with shared_redis() as space:
            yield [RedisCache(space.url, prefix=space.prefix, seconds=60) for _ in range(2)]


def from_scratch(log, journey_id, version):
    journeys = list(log.journeys())
    [events] = [each for each in journeys if each[0]["journey_id"] == journey_id]
    own = [each for each in journeys if customer_of(events) and customer_of(each) == customer_of(events)]
    earlier = [each for each in own if start_order(each) < start_order(events)]
    return events, orjson.dumps([version, earlier, time_of(events[0])]) if earlier else None


def test_no_mix_of_writes_replicas_and_models_serves_a_stale_entry(log, two_caches):
    rng, summariser = random.Random(2), Transcriber()
    replicas = [LiveJourneys(log, cache) for cache in two_caches]
    log.append(click(journey_id, 300) for journey_id in "abcdef")
    for step in range(250):
        journey_id, action = rng.choice("abcdef"), rng.random()
        event = click(
            journey_id, rng.randrange(250 - step, 300), event_id=str(rng.randrange(25)), text="\r\n"
        )
        event |= {"customer_id": rng.choice("xxy")} if rng.random() < 0.3 else {}
        if action < 0.15:
            log.append([event])
        elif action < 0.17:
            summariser.summary_version += "+"
        state = log.extend([event]) if action > 0.6 else log.state(journey_id)
        served = rng.choice(replicas).resolve(state, summariser)
        assert served[:2] == from_scratch(log, journey_id, summariser.summary_version)
    assert summariser.calls > 20


def test_clicks_read_neither_the_past_nor_earlier_events_again(sqlite_log, monkeypatch):
    log, summariser = sqlite_log, Transcriber()
    live = LiveJourneys(log, memory())
    log.append(click(f"old{index}", index, customer_id="c") for index in range(230))
    monkeypatch.setattr(log, "bodies", lambda _: pytest.fail("the journey was read from the log"))
    for time in range(1000, 1005):
        journey = live.resolve(log.extend([click("now", time, customer_id="c")]), summariser)
        log.append([click("later", time + 10, customer_id="c")])
    assert (len(journey.events), summariser.calls) == (5, 1)
    remembered = orjson.loads(journey.history)[1]
    assert [each[0]["journey_id"] for each in remembered] == [f"old{index}" for index in range(100, 230)]


def test_a_slow_request_sees_its_own_moment_and_poisons_nothing(sqlite_log):
    log, live = sqlite_log, LiveJourneys(sqlite_log, memory())
    log.append([click("j", 1)])
    slow, quick = log.extend([click("j", 2)]), log.extend([click("j", 3)])
    assert [len(live.resolve(state).events) for state in (quick, slow)] == [3, 2]
    assert len(live.resolve(log.extend([click("j", 4)])).events) == 4


def test_a_cache_that_outlives_its_database_is_not_believed(tmp_path):
    cache = memory()
    for time, name in enumerate(["first.db", "second.db"]):
        with EventLog(f"sqlite:///{tmp_path}/{name}") as log:
            log.append([click("j", time)])
            assert LiveJourneys(log, cache).resolve(log.state("j")).events[0]["timestamp"] == time


@pytest.mark.parametrize("damage", [lambda entry: entry[:-9], lambda entry: entry[:3], lambda _: bytes(4)])
def test_a_damaged_entry_is_a_miss(sqlite_log, damage):
    cache = memory()
    live = LiveJourneys(sqlite_log, cache)
    whole = live.resolve(sqlite_log.extend([click("j", 1)]))
    cache.set("journey:1:j", damage(cache.get("journey:1:j")))
    assert live.resolve(sqlite_log.state("j")) == whole
