"""journeyscore report"""

import json
from collections.abc import Mapping
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.terminal import formatted, say, say_warning, scalars, show_table, status_line
from journeyscore.errors import ConfigurationError

if TYPE_CHECKING:
    from app.reports import Reports

# Shown in their own way, or too long to show: `points` is the whole of an evaluation.
_NOT_FIGURES = ("estimates", "table", "points")


class Engine(StrEnum):
    JOURNEY = "journey"
    DEMAND = "demand"


def run(
    name: Annotated[str, typer.Argument(help="journey, demand, coupons, welfare or evaluation.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole report as JSON.")] = False,
    engine: Annotated[
        Engine | None, typer.Option(help="The model for the welfare report; by default, the one that scores.")
    ] = None,
) -> None:
    """Show a model's estimates, or what coupons earn."""
    if engine is not None and name != "welfare":
        raise ConfigurationError("--engine applies only to `journeyscore report welfare`")

    from app.reports import Reports
    from app.settings import load_settings
    from event_store import EventLog
    from model_store import ModelStore

    settings = load_settings()
    reports = Reports(settings, ModelStore(settings.store_url), lambda: EventLog(settings.log_url))
    if name == "welfare":
        _make_welfare_report(reports, engine.value if engine else None)
    report = reports.read(name)
    if as_json:
        print(json.dumps(report, indent=2))
    else:
        if version := reports.store.active_version(name):
            say(f"Model {version}", style="bold")
        _show(report)
    for warning in report.get("warnings", ()):
        say_warning(warning)


def _make_welfare_report(reports: "Reports", engine: str | None) -> None:
    from app.active_model import find_active
    from workers.welfare_report import welfare_report

    settings = reports.settings
    kind, _ = find_active(reports.store, engine)
    with reports.open_log() as log, status_line() as show:
        show("Pricing coupons for the log's journeys")
        report = welfare_report(
            log,
            reports.store,
            engine=kind,
            policy=settings.offer_policy,
            inactivity_seconds=settings.inactivity_seconds,
        )
    say(f"Saved in {reports.save('welfare', report)}", stderr=True)


def _show(report: dict[str, Any]) -> None:
    if estimates := report["estimates"]:
        rows = [(name, _cell(estimate), estimate.get("se")) for name, estimate in estimates.items()]
        has_intervals = any(estimate.get("low") is not None for estimate in estimates.values())
        show_table(["Estimate", "Value [95% interval]" if has_intervals else "Value", "Standard error"], rows)
    if table := report.get("table"):
        columns = list(dict.fromkeys(column for row in table for column in row))
        headings = [column.replace("_", " ").capitalize() for column in columns]
        show_table(headings, ([_cell(row.get(column)) for column in columns] for row in table))
    figures = scalars({key: value for key, value in report.items() if key not in _NOT_FIGURES})
    if known := [(name, value) for name, value in figures if value is not None]:
        show_table(["Figure", "Value"], known)


def _cell(cell: Any) -> str:
    if not isinstance(cell, Mapping):
        return formatted(cell)
    bounds = "" if cell.get("low") is None else f" [{formatted(cell['low'])}, {formatted(cell['high'])}]"
    return formatted(cell.get("value")) + bounds
