"""The whole evaluation: split, fit, replay, compare."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from journeyscore.errors import TrainingError
from journeyscore.evaluation.cases import Questions, Trial, checkpoints
from journeyscore.evaluation.outcomes import list_outcomes
from journeyscore.evaluation.peers.run import replay_peers
from journeyscore.evaluation.replay import replay_model
from journeyscore.evaluation.report import report_points
from journeyscore.evaluation.split import Journey, split_log
from journeyscore.fields import iso_time
from journeyscore.jobs import Progress
from journeyscore.journey.fit import LEAST_JOURNEYS, FitOptions, fit_journey_model
from journeyscore.journey.schema import infer_schema


def prepare_trial(
    journeys: Iterable[Journey],
    *,
    options: FitOptions,
    test_share: float = 0.25,
    questions: Questions = checkpoints,
) -> Trial:
    split = split_log(journeys, test_share=test_share)
    if split.earlier < LEAST_JOURNEYS:
        raise TrainingError(
            f"{split.earlier} journeys start before the split and training needs {LEAST_JOURNEYS}; "
            "give it more events or a smaller test share"
        )
    schema = infer_schema(
        split.past,
        attribute_types=options.attribute_types,
        query_types=options.query_types,
        infer_filters=options.infer_filters,
        inactivity_seconds=options.inactivity_seconds,
    )
    return Trial(split, schema, questions)


def evaluate(
    journeys: Iterable[Journey],
    *,
    options: FitOptions,
    test_share: float = 0.25,
    peers: bool = True,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """The report for ordered journeys, each customer's together and oldest first. They are read several times."""
    progress = progress or (lambda stage, share: None)
    progress("Splitting the log", 0.0)
    trial = prepare_trial(journeys, options=options, test_share=test_share)
    outcomes, split = list_outcomes(trial), trial.split
    if not outcomes:
        raise TrainingError(
            f"none of the {split.later} later journeys both shows a product and is over; "
            "send timestamps or `end` events, or hold out a larger share"
        )
    model = fit_journey_model(split.past, options=options, progress=progress)
    forecasts = replay_model(model, trial, progress=partial(progress, "Replaying later journeys"))
    if peers:
        forecasts |= replay_peers(trial, seed=options.seed, progress=progress)
    progress("Resampling", 0.0)
    return {
        "seed": options.seed,
        "split": {
            "time": iso_time(split.time),
            "test_share": test_share,
            "earlier_journeys": split.earlier,
            "later_journeys": split.later,
        },
        "converged": bool(model.diagnostics["converged"]),
        "warnings": model.diagnostics["warnings"],
        "points": report_points(outcomes, forecasts, seed=options.seed),
    }
