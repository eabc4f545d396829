"""journeyscore import"""

import itertools
import sys
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from app.cli.terminal import counted, say, say_warning, status_line
from journeyscore.errors import FieldProblem, InvalidInputError

if TYPE_CHECKING:
    from event_store import EventLog
    from workers.jsonl import Rejection

_REJECTIONS_SHOWN = 10

Files = typer.Argument(
    metavar="FILE",
    exists=True,
    dir_okay=False,
    allow_dash=True,
    show_default=False,
    help="Events as JSON Lines, plain or gzipped; - is standard input.",
)


def run(
    files: Annotated[list[Path], Files],
    format_: Annotated[Literal["jsonl"], typer.Option("--format", help="The files' format.")] = "jsonl",
    print_: Annotated[
        bool, typer.Option("--print", help="Write the events to standard output and store nothing.")
    ] = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with status 1 if any line is rejected.")
    ] = False,
) -> None:
    """Add files of events to the log.

    Bad lines are reported and set aside. Importing a file again adds nothing.
    """
    from app.settings import load_settings
    from event_store import EventLog

    if print_:
        rejected = _print_events(files)
    else:
        settings = load_settings()
        with closing(EventLog(settings.log_url)) as log:
            rejected = import_and_report(files, log, home=settings.home)
    if strict and rejected:
        raise typer.Exit(1)


def import_and_report(files: Sequence[Path], log: "EventLog", *, home: Path) -> int:
    """Import, say what happened, and return the number of rejected lines."""
    from workers.importing import import_files

    shown = itertools.count()
    with status_line() as show:
        summary = import_files(
            files,
            log,
            rejects_directory=home / "rejects",
            on_rejection=lambda rejection: _report(rejection) if next(shown) < _REJECTIONS_SHOWN else None,
            progress=lambda so_far: show(f"Importing: {counted(so_far.accepted, 'event')}"),
        )
    say(
        f"Imported {counted(summary.stored, 'new event')}; {summary.duplicates:,} already in the log; "
        f"{counted(summary.rejected, 'line')} rejected."
    )
    if summary.rejects_file:
        say_warning(f"the rejected lines are in {summary.rejects_file}. Mend the file and import it again.")
    _require_events(files, accepted=summary.accepted, rejected=summary.rejected)
    return summary.rejected


def _print_events(files: Sequence[Path]) -> int:
    from workers.importing import stream_events
    from workers.jsonl import write_events

    rejected = 0

    def reject(rejection: "Rejection") -> None:
        nonlocal rejected
        rejected += 1
        _report(rejection)

    accepted = write_events(stream_events(files, on_rejection=reject), sys.stdout.buffer)
    sys.stdout.flush()
    say(f"Read {counted(accepted, 'event')}; {counted(rejected, 'line')} rejected.", stderr=True)
    _require_events(files, accepted=accepted, rejected=rejected)
    return rejected


def _report(rejection: "Rejection") -> None:
    say(f"{rejection.file}, line {rejection.line}: {rejection.error}", stderr=True)


def _require_events(files: Sequence[Path], *, accepted: int, rejected: int) -> None:
    if accepted:
        return
    names = ", ".join(map(str, files))
    if rejected:
        raise InvalidInputError([FieldProblem(names, "no line is a valid event")])
    say_warning(f"{names}: empty, so there was nothing to import")
