"""journeyscore report"""

import json
from typing import Annotated, Any

import typer

from app.cli.models import open_store
from app.cli.terminal import say, scalars, show_table
from journeyscore.errors import NoModelError, NotFoundError


def run(
    name: Annotated[str, typer.Argument(help="The kind of model, such as journey.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole report as JSON.")] = False,
) -> None:
    """Show the active model's estimates."""
    store = open_store()
    version = store.active_version(name)
    if version is None:
        kinds = sorted(info.kind for info in store.versions() if info.active)
        remedy = f"there are reports for: {', '.join(kinds)}" if kinds else "run `journeyscore train FILE`"
        raise NoModelError(f"no {name} model is active; {remedy}")
    report = store.document(version, "report")
    if report is None:
        raise NotFoundError(f"model {version} has no report")
    if as_json:
        print(json.dumps(report, indent=2))
    else:
        say(f"Model {version}", style="bold")
        _show(report)


def _show(report: dict[str, Any]) -> None:
    rows = [(name, estimate["value"], estimate.get("se")) for name, estimate in report["estimates"].items()]
    show_table(["Estimate", "Value", "Standard error"], rows)
    if others := list(scalars({key: value for key, value in report.items() if key != "estimates"})):
        show_table(["Figure", "Value"], others)
