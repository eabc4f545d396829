"""Views and carts read a column at a time, straight into the strings of `text_journeys`.

Each piece of an event depends on one or two cells, and is worked out once for each spelling, by the row reader's own
parts. A row that is anything else, or has a piece that is bad or new, goes to the row reader.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

from journeyscore.errors import InvalidInputError
from journeyscore.fields import MAX_ID_LENGTH
from workers.importing.cells import CellError
from workers.importing.journeys import LONGEST_KEY, journey_key
from workers.importing.layouts.activity_rows import RowReader
from workers.importing.table import AmbiguityError, Row, Table
from workers.importing.text_journeys import as_text, members, sortable_time
from workers.jsonl import Rejection

_BLOCK_ROWS = 256  # few enough to stay in the processor's cache
_MOST_SPELLINGS = 100_000  # of one piece

_Block = list[Sequence[str]]  # by column


class _Piece(dict[Any, Any]):
    """What some columns' cells come to; None if that is for the row reader to say."""

    def __init__(self, columns: Sequence[int | None], make: Callable[[Any], Any]) -> None:
        self.columns, self._make = [column for column in columns if column is not None], make

    def __missing__(self, cells: Any) -> Any:
        try:
            row = (
                {self.columns[0]: cells}
                if len(self.columns) == 1
                else dict(zip(self.columns, cells, strict=True))
            )
            self[cells] = value = self._make(row)
        except (CellError, InvalidInputError, AmbiguityError):
            return None
        return value

    def of(self, block: _Block) -> list[Any]:
        if len(self) > _MOST_SPELLINGS:
            self.clear()
        if not self.columns:
            return [self[()]] * len(block[0])
        own = [block[column] for column in self.columns]
        return list(map(self.__getitem__, own[0] if len(own) == 1 else zip(*own, strict=True)))


class ColumnReader:
    def __init__(self, table: Table, reader: RowReader) -> None:
        self._table, self._reader, at = table, reader, reader.columns.get

        def member(name: str) -> _Piece:
            read = reader.fields.get(name) or table.ids(None)
            return _Piece(
                [at(name)], lambda row: "" if (value := read(row)) is None else members({name: value})
            )

        def shopper(row: Any) -> tuple[str, str, str] | None:
            customer = reader.fields["customer_id"](row) if "customer_id" in reader.fields else None
            key = journey_key(name, None) if (name := customer or reader.session(row)) else ""
            named = members({"customer_id": customer}) if customer else ""
            return (key, customer or "", named) if key.endswith(":") else None

        def time(row: Any) -> tuple[str, str]:
            timestamp: Any = reader.fields["timestamp"](row)
            return sortable_time(timestamp), members({"timestamp": timestamp})

        types = {kind: members({"type": kind})[:-1] for kind in ("click", "cart")}
        self._shopper = _Piece([at("customer_id"), at("session_id")], shopper)
        self._pieces = (
            _Piece([at("timestamp"), *{at("date")} - {at("timestamp")}], time),
            _Piece([at("type")], lambda row: types.get(reader.type(row) or "")),
            *map(member, ("cost", "price", "product_id")),
        )
        # A label takes the spelling that the row reader met first, so these are learnt from it alone.
        self._attribute_columns = reader.attribute_columns
        self._attributes: dict[tuple[str, ...], tuple[str, str]] = {}

    def texts(self) -> Iterator[list[str] | Rejection]:
        rows, blank = self._table.rows(), [""] * len(self._table.header.names)
        while batch := list(islice(rows, _BLOCK_ROWS)):
            lines, cells, _, problems = zip(*batch, strict=True)
            if any(problems):
                cells = tuple(blank if problem else row for row, problem in zip(cells, problems, strict=True))
            texts = self._plain_texts(list(zip(*cells, strict=True)), lines)
            yield list(filter(None, texts))
            yield from self._row_by_row([row for row, text in zip(batch, texts, strict=True) if text is None])

    def _plain_texts(self, block: _Block, lines: Sequence[int]) -> list[str | None]:
        described = map(
            self._attributes.get, zip(*(block[column] for column in self._attribute_columns), strict=True)
        )
        rows = zip(
            lines, self._shoppers(block), described, *(piece.of(block) for piece in self._pieces), strict=True
        )
        return [
            f"{who[0]}{what[0]}\0{when[0]}{line:012}\0{who[1]}\0{what[1]}{cost}{who[2]}\0{price}{product}{when[1]}{kind}"
            if kind
            and what
            and who
            and when
            and product
            and cost is not None
            and price is not None
            and len(who[0]) + len(what[0]) <= LONGEST_KEY
            else None
            for line, who, what, when, kind, cost, price, product in rows
        ]

    def _shoppers(self, block: _Block) -> list[tuple[str, str, str] | None]:
        """The start of the journey's key, the customer and that member. Numbers are too many to remember."""
        if "customer_id" in self._reader.columns:
            ids = block[self._reader.columns["customer_id"]]
            if all(ids) and "".join(ids).isdigit() and max(map(len, ids)) <= MAX_ID_LENGTH:
                return [(f"{each}:", each, f'"customer_id":"{each}",') for each in ids]
        return self._shopper.of(block)

    def _row_by_row(self, rows: list[Row]) -> Iterator[list[str] | Rejection]:
        if len(self._attributes) > _MOST_SPELLINGS:
            self._attributes.clear()
        texts = []
        for (line, cells, _, _), keyed in zip(
            rows, self._table.convert(self._reader.read, rows=rows), strict=True
        ):
            if isinstance(keyed, Rejection):
                yield keyed
            elif keyed is not None:
                key, _, event = keyed
                texts.append(as_text(key, line, event))
                attributes = event.get("attributes", {})
                self._attributes[tuple(cells[column] for column in self._attribute_columns)] = (
                    self._reader.category(cells) or "",
                    members({"attributes": attributes}) if attributes else "",
                )
        yield texts
