"""The stores and services of one server process."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from app.active_model import ActiveModel
from app.offers import Offers
from app.scoring import Scoring
from app.settings import Settings
from event_store.cache import open_cache
from event_store.live import LiveJourneys
from event_store.log import EventLog
from model_store import ModelStore


class Runtime:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.cache = open_cache(
            settings.redis_url,
            prefix=settings.redis_prefix,
            seconds=settings.cache_seconds,
            megabytes=settings.cache_megabytes,
        )
        self.models = ModelStore(settings.store_url)
        self.log = EventLog(settings.log_url)
        self.active = ActiveModel(self.models)
        live = LiveJourneys(self.log, self.cache)
        self.scoring = Scoring(self.log, live, self.active, inactivity_seconds=settings.inactivity_seconds)
        self.offers = Offers(self.log, self.scoring, self.active, settings)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Warm the active model and follow the store until the block ends, then let connections go."""
        with self.log, closing(self.cache), self.active.polling(seconds=self.settings.model_poll_seconds):
            yield
