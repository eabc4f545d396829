"""Events as JSON Lines, in and out."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import orjson

from journeyscore.errors import FieldProblem, InvalidInputError
from journeyscore.events import parse_event, public_form
from journeyscore.timeline import Event
from workers.text_lines import Line, read_lines

# A file that opens with this many lines and no JSON object is in some other format.
_PATIENCE = 100


class Rejection(NamedTuple):
    """A line that is not a valid event."""

    file: str
    line: int
    error: str
    text: str


class _UnreadableLineError(Exception):
    pass


def read_events(path: Path) -> Iterator[Event | Rejection]:
    """An event or a rejection for every line that is not blank."""
    seen_object = False
    for count, line in enumerate(read_lines(path), start=1):
        try:
            fields = _json_object(line)
            seen_object = True
            yield parse_event(fields)
        except (_UnreadableLineError, InvalidInputError) as error:
            if count == _PATIENCE and not seen_object:
                message = f"not JSON Lines: none of its first {_PATIENCE} lines is a whole JSON object"
                raise InvalidInputError([FieldProblem(str(path), message)]) from None
            yield Rejection(str(path), line.number, str(error), line.text)


def write_events(events: Iterable[Event], output: BinaryIO) -> int:
    """Write events in the form that `read_events` reads, and return how many."""
    count = 0
    for event in events:
        output.write(orjson.dumps(public_form(event), option=orjson.OPT_APPEND_NEWLINE))
        count += 1
    return count


def _json_object(line: Line) -> dict[str, Any]:
    if line.problem:
        raise _UnreadableLineError(line.problem)
    if line.text.startswith("["):
        raise _UnreadableLineError("a JSON array; put one event on each line, as `jq -c '.[]'` does")
    try:
        fields = orjson.loads(line.text)
    except orjson.JSONDecodeError as error:
        raise _UnreadableLineError(_describe(error, line.text)) from None
    if not isinstance(fields, dict):
        raise _UnreadableLineError("not a JSON object")
    return fields


def _describe(error: orjson.JSONDecodeError, text: str) -> str:
    if not text.startswith("{"):
        return "not a JSON object"
    if error.pos >= len(text):
        return "the line is cut off: its JSON object does not end"
    if text[error.pos :].lstrip("-").startswith(("NaN", "Infinity")):
        return f"NaN and Infinity are not JSON (column {error.pos + 1}); write null or leave the field out"
    return f"not valid JSON at column {error.pos + 1}: {error.msg}"
