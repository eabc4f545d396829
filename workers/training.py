"""The training job: fit on the whole log, publish, activate."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, NamedTuple, Protocol

from event_store import EventLog
from journeyscore.demand.fit import DemandOptions, fit_demand_model
from journeyscore.errors import ConfigurationError
from journeyscore.journey.fit import FitOptions, fit_journey_model
from journeyscore.parts import ModelParts
from model_store import ModelStore

# Called with a stage's name and the share of it that is done.
Progress = Callable[[str, float], None]


class Model(Protocol):
    @property
    def diagnostics(self) -> dict[str, Any]:
        """Holds `warnings`, a list of sentences."""

    def describe_inputs(self) -> list[tuple[str, str, str]]: ...

    def to_parts(self) -> ModelParts: ...


class Trainer(NamedTuple):
    """One kind of model. `options` is a dataclass whose fields are named after the flags and settings it takes."""

    options: type[Any]
    fit: Callable[[EventLog, Any, Progress | None], Model]
    unconverged: str | None = None  # what to say when the diagnostic `converged` is false


TRAINERS = {
    "journey": Trainer(
        FitOptions,
        lambda log, options, progress: fit_journey_model(log.journeys(), options=options, progress=progress),
        "the sampler stopped before it converged. Allow it more --max-sweeps or --max-seconds.",
    ),
    "demand": Trainer(
        DemandOptions,
        lambda log, options, progress: fit_demand_model(
            log.journeys(), options=options, catalog_changes=log.catalog.changes(), progress=progress
        ),
    ),
}


class TrainingResult(NamedTuple):
    """`inputs` holds the role, name and type of each attribute and query variable."""

    version: str
    inputs: list[tuple[str, str, str]]
    diagnostics: dict[str, Any]
    warnings: list[str]


def default_kind(log: EventLog) -> str:
    """The journey model needs lists; the demand model does without."""
    has_pages = any(event["type"] == "page" for journey in log.journeys() for event in journey)
    return "journey" if has_pages else "demand"


def build_options(kind: str, *, flags: Mapping[str, Any], settings: Mapping[str, Any]) -> Any:
    """The kind's options: the flags given, over the settings that it takes."""
    if kind not in TRAINERS:
        raise ConfigurationError(f"there is no model {kind!r}; use one of {', '.join(TRAINERS)}")
    options = TRAINERS[kind].options
    taken = {field.name for field in fields(options)}
    given = {name: value for name, value in flags.items() if value is not None}
    if foreign := [f"--{name.replace('_', '-')}" for name in given if name not in taken]:
        raise ConfigurationError(f"the {kind} model takes no {', '.join(foreign)}; check --model")
    return options(**{name: value for name, value in settings.items() if name in taken} | given)


def train_model(
    kind: str, log: EventLog, store: ModelStore, *, options: Any, progress: Progress | None = None
) -> TrainingResult:
    # A store that cannot be reached should fail now, not after the fit.
    store.versions()
    trainer = TRAINERS[kind]
    model = trainer.fit(log, options, progress)
    warnings = list(model.diagnostics["warnings"])
    if trainer.unconverged and not model.diagnostics["converged"]:
        warnings.append(trainer.unconverged)
    return TrainingResult(
        store.publish(model.to_parts()), model.describe_inputs(), model.diagnostics, warnings
    )
