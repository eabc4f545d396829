"""journeyscore train"""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from app.cli.import_ import Files, import_and_report
from app.cli.terminal import progress_bars, say, say_warning, scalars, show_table
from journeyscore.errors import ConfigurationError

if TYPE_CHECKING:
    from workers.training import TrainingResult


def run(
    files: Annotated[list[Path] | None, Files] = None,
    model: Annotated[Literal["journey"], typer.Option(help="The kind of model.")] = "journey",
    seed: Annotated[int, typer.Option(min=0, help="Seed of the sampler.")] = 0,
    max_sweeps: Annotated[
        int | None, typer.Option(min=1, help="Stop the sampler after this many sweeps, converged or not.")
    ] = None,
    max_seconds: Annotated[
        float | None, typer.Option(help="Stop the sampler after this long, converged or not.")
    ] = None,
    infer_filters: Annotated[
        bool | None,
        typer.Option(
            "--infer-filters/--no-infer-filters",
            show_default=False,
            help="Infer filters from pages where none are logged. Default: the infer_filters setting.",
        ),
    ] = None,
) -> None:
    """Train on the whole log and activate the new model.

    Any files given are imported first. A running service picks the model up by itself.
    """
    if max_seconds is not None and not max_seconds > 0:
        raise ConfigurationError("--max-seconds must be above 0")

    from app.settings import load_settings
    from event_store import EventLog
    from journeyscore.journey.fit import FitOptions
    from model_store import ModelStore
    from workers.training import train_journey_model

    settings = load_settings()
    options = FitOptions(
        seed=seed,
        max_sweeps=max_sweeps,
        max_seconds=max_seconds,
        infer_filters=settings.infer_filters if infer_filters is None else infer_filters,
        inactivity_seconds=settings.inactivity_seconds,
        attribute_types=dict(settings.attribute_types),
        query_types=dict(settings.query_types),
    )
    store = ModelStore(settings.store_url)
    with closing(EventLog(settings.log_url)) as log:
        if files:
            import_and_report(files, log, home=settings.home)
        with progress_bars() as progress:
            result = train_journey_model(log, store, options=options, progress=progress)
    _show(result)


def _show(result: "TrainingResult") -> None:
    say()
    if result.inputs:
        say("Inputs (override a type under [attribute_types] or [query_types] in journeyscore.toml):")
        show_table(["Role", "Name", "Type"], result.inputs)
    # The nested detail, such as each quantity's R-hat, stays in the bundle.
    headline = {name: value for name, value in result.diagnostics.items() if not isinstance(value, dict)}
    show_table(["Diagnostic", "Value"], scalars(result.diagnostics.get("log", {}) | headline))
    for warning in result.diagnostics["warnings"]:
        say_warning(warning)
    if not result.diagnostics["converged"]:
        say_warning("the sampler stopped before it converged. Allow it more --max-sweeps or --max-seconds.")
    say(f"Activated {result.version}", style="bold")
