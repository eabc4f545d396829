"""The model that serves, kept in step with the model store's active version."""

import logging
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from app.release import RELEASE
from journeyscore.errors import BundleError, JourneyscoreError, NoModelError
from journeyscore.journey.history import History
from journeyscore.journey.model import JourneyModel
from journeyscore.parts import ModelParts
from journeyscore.timeline import Event
from model_store import ModelStore

KIND = "journey"
HOW_TO_TRAIN = "no model has been trained yet: run `journeyscore train`, and the service picks it up"

# A bundle that is still being copied into the store may be whole by then.
_RETRY_SECONDS = 10.0

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Serving:
    """A warm model. A request takes one and uses it throughout, so a swap never mixes two versions."""

    version: str
    model: JourneyModel

    @property
    def summary_version(self) -> str:
        return f"{RELEASE} {self.version}"

    def summarise(self, earlier: Sequence[Sequence[Event]], *, start: int, history: bytes | None) -> bytes:
        so_far = None if history is None else History.from_bytes(history)
        return self.model.summarise(earlier, start=start, history=so_far).to_bytes()

    def is_settled(self, journey: Sequence[Event], *, start: int) -> bool:
        return self.model.is_settled(journey, start=start)


class ActiveModel:
    def __init__(self, store: ModelStore) -> None:
        self._store = store
        self._serving: Serving | None = None
        self._problem: str | None = None
        self._refused: str | None = None
        self._retry_at = 0.0
        self._swapping = threading.Lock()

    @property
    def version(self) -> str | None:
        return self._serving.version if self._serving else None

    def get(self) -> Serving:
        """The model that serves. While there is none, each call looks in the store."""
        if self._serving is None:
            self.refresh()
        if self._serving is None:
            raise NoModelError(self._problem or HOW_TO_TRAIN)
        return self._serving

    def refresh(self) -> None:
        """Swap to the store's active version once it is warm. Whatever goes wrong, the old one serves on."""
        with self._swapping:
            try:
                self._follow_store()
            except Exception as error:
                problem = f"the active model cannot be loaded: {error}"
                if problem != self._problem:
                    logger.error(problem, exc_info=not isinstance(error, JourneyscoreError))
                self._problem = problem

    def activate(self, version: str) -> None:
        """Make a version active for every process, unless it fails to load in this one."""
        with self._swapping:
            parts = self._store.load(version)
            serving = _warm(version, parts) if parts.kind == KIND else self._serving
            self._store.activate(version)
            self._serving = serving

    @contextmanager
    def polling(self, *, seconds: float) -> Iterator[None]:
        """Refresh now, and in the background until the block ends."""
        stopped = threading.Event()

        def poll() -> None:
            while not stopped.wait(seconds):
                self.refresh()

        self.refresh()
        thread = threading.Thread(target=poll, name="model-poll", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopped.set()
            thread.join()

    def _follow_store(self) -> None:
        version = self._store.active_version(KIND)
        if version is not None and version != self.version:
            if version == self._refused and time.monotonic() < self._retry_at:
                return
            try:
                self._serving = _warm(version, self._store.load(version))
            except BundleError:
                self._refused, self._retry_at = version, time.monotonic() + _RETRY_SECONDS
                raise
            logger.info("serving model %s", version)
        self._problem = None


def _warm(version: str, parts: ModelParts) -> Serving:
    try:
        model = JourneyModel.from_parts(parts)
        model.warm_up()
    except Exception as error:
        raise BundleError(f"model {version} cannot serve ({type(error).__name__}: {error})") from error
    return Serving(version, model)
