"""CSV and its kin.

Split here and not by Polars, which pads a cut-off row with nulls and cannot say which line a row came from.
"""

import csv
from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

from workers.importing.containers import HEADER_ROWS
from workers.importing.containers.code_pages import code_page_of
from workers.importing.table import Row, Source, Table
from workers.text_lines import Line, read_lines

_SEPARATORS = ",;\t|"
# A quote that stays open for longer is taken for a stray, so that it costs one row and not the rest of the file.
_MOST_LINES_IN_A_ROW = 200
_LONGEST_CELL = 2**24


def possible_tables(path: Path, source: Source) -> Iterator[Table]:
    """A table for each line near the top that could be the header, under each separator that splits it."""
    csv.field_size_limit(_LONGEST_CELL)
    lines = partial(read_lines, path, code_page=code_page_of(path, source), verbatim=True)
    head = list(islice(lines(), HEADER_ROWS))
    for separator in sorted(_SEPARATORS, key=lambda each: -sum(line.text.count(each) for line in head)):
        for number, names, _, problem in _split(iter(head), separator, None):
            if len(names) > 1 and not problem:
                rows = partial(_rows, lines, separator, number, list(names))
                yield Table(source, names, rows, separator=separator)


def _rows(
    lines: partial[Iterator[Line]], separator: str, header_line: int, names: list[str]
) -> Iterator[Row]:
    width = len(names)
    # Separators that trail the header need not trail the rows.
    least = max(at for at, name in enumerate(names, start=1) if name.strip() or at == 1)
    blank = f'{separator} \t"\xa0'
    for row in _split(lines(), separator, least):
        number, cells, text, problem = row
        if number <= header_line or cells == names or not (problem or (text or "").strip(blank)):
            continue
        if problem or len(cells) == width == least:
            yield row
        elif len(cells) < least:
            yield number, cells, text, f"the row is cut off: it has {len(cells)} of {least} cells"
        elif any(cell.strip() for cell in cells[least:]):
            cause = f"the row has {len(cells)} cells for {least} columns; quote any value that holds {separator!r}"
            yield number, cells, text, cause
        else:
            yield number, [*cells[:least], *[""] * (width - least)], text, None


def _split(lines: Iterator[Line], separator: str, width: int | None) -> Iterator[Row]:
    ahead: deque[Line] = deque()
    while line := (ahead.popleft() if ahead else next(lines, None)):
        number, text, problem = line
        if '"' not in text:
            yield number, text.split(separator), text, problem
        elif (cells := _unquoted(text, separator)) is not None:
            yield number, cells, text, problem
        else:
            ahead.extend(islice(lines, _MOST_LINES_IN_A_ROW - len(ahead)))
            yield _spanning(line, ahead, separator, width)


def _spanning(first: Line, ahead: deque[Line], separator: str, width: int | None) -> Row:
    """The row whose quoted cell runs on into the lines ahead, which it then takes."""
    text, problem = first.text, first.problem
    for count, line in enumerate(ahead, start=1):
        text, problem = f"{text}\n{line.text}", problem or line.problem
        if '"' in line.text and (cells := _unquoted(text, separator, strict=True)) is not None:
            if width is not None and (len(cells) < width or any(cells[width:])):
                break
            for _ in range(count):
                ahead.popleft()
            return first.number, cells, text, problem
    return (
        first.number,
        first.text.split(separator),
        first.text,
        "the row is cut off: a quote is never closed",
    )


def _unquoted(text: str, separator: str, *, strict: bool = False) -> list[str] | None:
    """None if a quote is left open. Unless `strict`, text may follow a closing quote."""
    reader = csv.reader([text, ""], delimiter=separator, skipinitialspace=True, strict=strict)
    try:
        cells = next(reader)
    except csv.Error:
        return None
    return cells if reader.line_num == 1 else None
