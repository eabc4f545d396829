"""Events from files, for commands that store nothing."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from app.cli.terminal import counted, say, say_warning
from journeyscore.errors import FieldProblem, InvalidInputError

if TYPE_CHECKING:
    from journeyscore.timeline import Event
    from workers.jsonl import Rejection

_REJECTIONS_SHOWN = 10


def read_files(files: Sequence[Path]) -> "Iterator[Event]":
    """The valid events. Bad lines are reported on standard error, and are an error only if no line is valid."""
    from workers.importing import stream_events

    accepted = rejected = 0

    def reject(rejection: "Rejection") -> None:
        nonlocal rejected
        rejected += 1
        if rejected <= _REJECTIONS_SHOWN:
            say(f"{rejection.file}, line {rejection.line}: {rejection.error}", stderr=True)

    for event in stream_events(files, on_rejection=reject):
        accepted += 1
        yield event
    if rejected and not accepted:
        raise InvalidInputError([FieldProblem(", ".join(map(str, files)), "no line is a valid event")])
    if rejected:
        say_warning(f"{counted(rejected, 'line')} left out; `journeyscore import --print` lists them all.")
