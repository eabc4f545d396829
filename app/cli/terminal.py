"""All that the commands print for people. Names come from users' data, so text is never read as markup."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.console import Console

_UNWRAPPED = 10_000


def say(text: str = "", *, style: str | None = None, stderr: bool = False) -> None:
    """Print one line, unwrapped so that commands and paths can be copied."""
    _console(stderr=stderr).print(_printable(text), style=style, soft_wrap=True)


def say_warning(text: str) -> None:
    say(f"Warning: {text}", style="yellow", stderr=True)


def say_error(text: str) -> None:
    say(f"Error: {' '.join(text.splitlines())}", style="red", stderr=True)


def show_table(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    from rich import box
    from rich.table import Column, Table
    from rich.text import Text

    headers = (Column(Text(_printable(name)), overflow="fold") for name in columns)
    table = Table(*headers, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(_printable(formatted(cell))) for cell in row))
    _console(stderr=False).print(table)
    say()


def scalars(document: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A document's numbers, flags and strings under dotted names; lists are left to the JSON form."""
    for name, value in document.items():
        if isinstance(value, Mapping):
            yield from scalars(value, f"{prefix}{name}.")
        elif not isinstance(value, list | tuple):
            yield prefix + name, value


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@contextmanager
def progress_bars() -> Iterator[Callable[[str, float], None]]:
    """A callback for a stage's name and the share done: bars on a terminal, a line per stage in a log."""
    from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = _console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    bars = Progress(*columns, TimeElapsedColumn(), console=console, disable=not console.is_terminal)
    tasks: dict[str, TaskID] = {}

    def update(stage: str, done: float) -> None:
        if stage not in tasks:
            for earlier in tasks.values():
                bars.update(earlier, completed=1)
            tasks[stage] = bars.add_task(stage, total=1)
            if not console.is_terminal:
                say(f"{stage}...", stderr=True)
        bars.update(tasks[stage], completed=done)

    with bars:
        yield update


@contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """A callback that shows passing text beside a spinner, on a terminal only."""
    from rich.text import Text

    with _console(stderr=True).status("") as status:
        yield lambda text: status.update(Text(text))


@cache
def _console(*, stderr: bool) -> "Console":
    """One for each stream, so that a message is printed above a live bar and not across it."""
    from rich.console import Console

    width = None if (sys.stderr if stderr else sys.stdout).isatty() else _UNWRAPPED
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def _printable(text: str) -> str:
    """Control characters are spelled out, so data cannot drive the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def formatted(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.1f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
    return "" if value is None else str(value)
