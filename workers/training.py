"""The training job: fit on the whole log, publish, activate."""

from collections.abc import Callable
from typing import Any, NamedTuple

from event_store import EventLog
from journeyscore.journey.fit import FitOptions, fit_journey_model
from model_store import ModelStore


class TrainingResult(NamedTuple):
    """`inputs` holds the role, name and type of each attribute and query variable."""

    version: str
    inputs: list[tuple[str, str, str]]
    diagnostics: dict[str, Any]


def train_journey_model(
    log: EventLog,
    store: ModelStore,
    *,
    options: FitOptions,
    progress: Callable[[str, float], None] | None = None,
) -> TrainingResult:
    """`progress` is called with a stage's name and the share of it that is done."""
    # A store that cannot be reached should fail now, not after the fit.
    store.versions()
    model = fit_journey_model(log.journeys(), options=options, progress=progress)
    return TrainingResult(store.publish(model.to_parts()), model.describe_inputs(), model.diagnostics)
