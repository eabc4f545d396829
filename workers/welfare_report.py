"""The welfare job: what coupons would add over the whole log, by the active model."""

from typing import Any

from event_store import EventLog
from event_store.database import now
from journeyscore.demand.model import DemandModel
from journeyscore.errors import ConfigurationError, NoModelError
from journeyscore.fields import iso_time
from journeyscore.journey.model import JourneyModel
from journeyscore.welfare import OfferPolicy
from journeyscore.welfare.report import measure_welfare
from model_store import ModelStore

_ENGINES: dict[str, type[JourneyModel | DemandModel]] = {"journey": JourneyModel, "demand": DemandModel}


def welfare_report(
    log: EventLog,
    store: ModelStore,
    *,
    engine: str | None,
    policy: OfferPolicy,
    inactivity_seconds: float,
    seed: int = 0,
) -> dict[str, Any]:
    """With no engine named, the journey model if one is active, else the demand model."""
    engine, version = _active(store, engine)
    report = measure_welfare(
        log.journeys(),
        _ENGINES[engine].from_parts(store.load(version)),
        policy=policy,
        catalog_changes=log.catalog.changes(),
        inactivity_seconds=inactivity_seconds,
        seed=seed,
    )
    return {"created_at": iso_time(now()), "engine": engine, "model_version": version} | report


def _active(store: ModelStore, engine: str | None) -> tuple[str, str]:
    if engine is not None and engine not in _ENGINES:
        raise ConfigurationError(f"there is no engine {engine!r}; use one of {', '.join(_ENGINES)}")
    for kind in [engine] if engine else _ENGINES:
        if version := store.active_version(kind):
            return kind, version
    command = f"journeyscore train --model {engine}" if engine else "journeyscore train"
    raise NoModelError(f"no {engine or 'journey or demand'} model is active; run `{command}`")
