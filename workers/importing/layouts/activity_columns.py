"""Views and carts read a column at a time, into the frames of `frame_journeys`.

Each piece of an event depends on a few cells, and is worked out once for each spelling, by the row reader's own parts.
A row that is anything else, or has a piece that is bad, goes to the row reader.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import compress, groupby, islice
from operator import attrgetter, itemgetter, not_
from typing import Any

import polars as pl

from journeyscore.errors import InvalidInputError
from journeyscore.timeline import Event
from workers.importing.cells import CellError
from workers.importing.frame_journeys import EVENTS, JOURNEY_MEMBER, as_row, escaped, members
from workers.importing.journeys import LONGEST_KEY, Keyed, journey_key
from workers.importing.layouts.activity_rows import RowReader
from workers.importing.table import PLAIN_SEPARATOR, AmbiguityError, PlainRows, Row, Table
from workers.jsonl import Rejection

_CHUNK_ROWS = 1000  # few enough to stay in the processor's cache
_BLOCK_CHUNKS = 100
_MOST_SPELLINGS = 200_000  # of one piece
# No spelling of nothing, and no number that `id_of` would tidy or refuse, has a digit and these characters alone.
_SIMPLE_ID = r"^[A-Za-z_-]{0,30}[0-9][0-9A-Za-z_-]{0,50}$"


class _Piece:
    """A table of what some columns' cells come to. Its values are null where that is for the row reader to say."""

    def __init__(self, columns: Sequence[int | None], **types: Any) -> None:
        self._columns = [column for column in dict.fromkeys(columns) if column is not None]
        self.cells = pl.concat_str(
            [f"field_{column}" for column in self._columns] or pl.lit(""), separator=PLAIN_SEPARATOR
        )
        self._known = pl.DataFrame(schema={"cells": pl.String, **types})

    def unknown(self, block: pl.DataFrame) -> pl.DataFrame:
        """The `line` and `cells` of the first row of each spelling that has not been learnt."""
        if len(self._known) > _MOST_SPELLINGS:
            self._known = self._known.clear()
        spellings = block.select("line", cells=self.cells).join(
            self._known, "cells", "anti", maintain_order="left"
        )
        return spellings.filter(pl.col("cells").is_first_distinct())

    def learn(self, spellings: Sequence[str], make: Callable[[Any], tuple[Any, ...] | None]) -> None:
        rows, nulls = [], (None,) * (self._known.width - 1)
        for cells in spellings:
            try:
                values = make(dict(zip(self._columns, cells.split(PLAIN_SEPARATOR), strict=False)))
            except (CellError, InvalidInputError, AmbiguityError):
                values = None
            rows.append((cells, *(values or nulls)))
        self._known = pl.concat(
            [self._known, pl.DataFrame(rows, self._known.schema, orient="row")], rechunk=True
        )

    def added_to(self, block: pl.DataFrame) -> pl.DataFrame:
        return block.with_columns(cells=self.cells).join(self._known, "cells", "left", maintain_order="left")


def _chunks(rows: Iterator[Row | PlainRows]) -> Iterator[tuple[pl.DataFrame, list[Row]]]:
    """The sound rows as a frame, and the others."""
    run: Any
    for kind, run in groupby(rows, type):
        if kind is PlainRows:
            for first, cells, text in run:
                texts = text.split("\n")
                yield _frame(range(first, first + len(texts)), texts, cells.split("\n")), []
        while chunk := list(islice(run, _CHUNK_ROWS)):
            is_sound = [not (problem or PLAIN_SEPARATOR in text) for _, _, text, problem in chunk]
            lines, cells, texts = ([row[field] for row in compress(chunk, is_sound)] for field in range(3))
            yield (
                _frame(lines, texts, list(map(PLAIN_SEPARATOR.join, cells))),
                list(compress(chunk, map(not_, is_sound))),
            )


def _frame(lines: Sequence[int], texts: list[str], rows: list[str]) -> pl.DataFrame:
    return pl.DataFrame(
        [
            pl.Series("line", lines, pl.Int64),
            pl.Series("text", texts, pl.String),
            pl.Series("row", rows, pl.String),
        ]
    )


class ColumnReader:
    def __init__(self, table: Table, reader: RowReader) -> None:
        self._table, self._reader, at = table, reader, reader.columns.get
        self._pieces: list[tuple[_Piece, Callable[[Any], tuple[Any, ...] | None]]] = [
            (
                _Piece([at("timestamp"), at("date")], time=pl.Int64),
                lambda row: (reader.fields["timestamp"](row),),
            ),
            (_Piece([at("type")], kind=pl.String), self._kind),
            *(
                (_Piece([at(name)], **{name: pl.String}), self._member(name))
                for name in ("cost", "price", "product_id")
            ),
        ]
        texts = dict.fromkeys(("shopper", "shopper_json", "customer", "customer_json"), pl.String)
        self._shoppers = _Piece([at("customer_id"), at("session_id")], **texts)
        texts = dict.fromkeys(("category", "category_json", "attributes"), pl.String)
        self._described = _Piece(reader.attribute_columns, **texts)

    def frames(self) -> Iterator[pl.DataFrame | Rejection]:
        fields = (
            pl.col("row").str.split_exact(PLAIN_SEPARATOR, len(self._table.header.names) - 1).struct.unnest()
        )
        chunks = _chunks(self._table.in_bulk())
        while block := list(islice(chunks, _BLOCK_CHUNKS)):
            sound = pl.concat([frame for frame, _ in block], rechunk=True)
            yield from self._read(sound.with_columns(fields), [row for _, broken in block for row in broken])

    def _read(self, block: pl.DataFrame, broken: list[Row]) -> Iterator[pl.DataFrame | Rejection]:
        for piece, make in self._pieces:
            piece.learn(piece.unknown(block)["cells"].to_list(), make)
            block = piece.added_to(block)
        block = self._with_shoppers(block)
        is_plain = pl.all_horizontal(
            pl.col("time", "kind", "cost", "price", "product_id", "shopper").is_not_null()
        )

        # A label takes the spelling that the row reader met first, so new ones go to it, in order with the odd rows.
        new = self._described.unknown(block.filter(is_plain))
        is_odd = ~is_plain | pl.col("line").is_in(new["line"].implode())
        odd, rejections = self._row_by_row(block.filter(is_odd), broken)
        events = (odd[line][2] if line in odd else None for line in new["line"])
        self._described.learn(new["cells"].to_list(), lambda row: self._description(row, next(events)))

        block = self._described.added_to(block.filter(~is_odd)).with_columns(
            key=pl.col("shopper") + pl.col("category")
        )
        fits = (pl.col("key").str.len_chars() <= LONGEST_KEY).fill_null(False)
        more, more_rejections = self._row_by_row(block.filter(~fits), [])
        yield from sorted(rejections + more_rejections, key=attrgetter("line"))
        yield pl.DataFrame(
            [as_row(key, line, event) for line, (key, _, event) in (odd | more).items()], EVENTS, orient="row"
        )
        before = (
            "attributes",
            "cost",
            "customer_json",
            pl.lit(JOURNEY_MEMBER),
            "shopper_json",
            "category_json",
        )
        after = "price", "product_id", pl.lit('"timestamp":'), "time", pl.lit(","), "kind"
        yield (
            block.filter(fits)
            .with_columns(before=pl.concat_str(before), after=pl.concat_str(after))
            .select(EVENTS.names())
        )

    def _with_shoppers(self, block: pl.DataFrame) -> pl.DataFrame:
        """Ids that need no tidying or escaping are too many to remember, and are taken as they are."""
        columns = self._reader.columns
        cell = pl.col(f"field_{columns.get('customer_id', columns.get('session_id'))}")
        is_simple = cell.str.contains(_SIMPLE_ID)
        rest = block.filter(~is_simple)
        self._shoppers.learn(self._shoppers.unknown(rest)["cells"].to_list(), self._shopper)
        is_named = "customer_id" in columns
        simple = block.filter(is_simple).with_columns(
            shopper=cell + ":",
            shopper_json=cell + ":",
            customer=cell if is_named else pl.lit(None, pl.String),
            customer_json='"customer_id":"' + cell + '",' if is_named else pl.lit(""),
        )
        return pl.concat([simple, self._shoppers.added_to(rest)]).sort("line") if len(rest) else simple

    def _row_by_row(self, block: pl.DataFrame, broken: list[Row]) -> tuple[dict[int, Keyed], list[Rejection]]:
        """The events by line, and the rejections."""
        sound = [
            (line, row.split(PLAIN_SEPARATOR), text, None)
            for line, row, text in block["line", "row", "text"].rows()
        ]
        rows, events, rejections = sorted([*sound, *broken], key=itemgetter(0)), {}, []
        for row, outcome in zip(rows, self._table.convert(self._reader.read, rows=rows), strict=True):
            if isinstance(outcome, Rejection):
                rejections.append(outcome)
            elif outcome is not None:
                events[row[0]] = outcome
        return events, rejections

    def _kind(self, row: Any) -> tuple[str] | None:
        kind = self._reader.type(row)
        return (members({"type": kind})[:-1],) if kind in ("click", "cart") else None

    def _member(self, name: str) -> Callable[[Any], tuple[str]]:
        read = self._reader.fields.get(name) or self._table.ids(None)
        return lambda row: ("" if (value := read(row)) is None else members({name: value}),)

    def _shopper(self, row: Any) -> tuple[str, str, str | None, str] | None:
        customer = self._reader.fields["customer_id"](row) if "customer_id" in self._reader.fields else None
        key = journey_key(name, None) if (name := customer or self._reader.session(row)) else ""
        named = members({"customer_id": customer}) if customer else ""
        return (key, escaped(key), customer, named) if key.endswith(":") else None

    def _description(self, row: Any, event: Event | None) -> tuple[str, str, str] | None:
        if event is None:
            return None
        category, attributes = self._reader.category(row) or "", event.get("attributes")
        return category, escaped(category), members({"attributes": attributes}) if attributes else ""
