"""Leaving out the parts of a Parquet export that nothing reads, which are most of it, before they become objects."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, TypeVar

import polars as pl

from workers.importing.background import one_ahead
from workers.importing.table import Block, Cells, Table, as_json
from workers.jsonl import Rejection

T = TypeVar("T")

_ROWS_AT_ONCE = 2000


def convert_narrowed(
    table: Table, read: Callable[[Cells], T], fields: Mapping[int, Collection[str]], keys: Collection[str]
) -> Iterator[T | Rejection]:
    """As `table.convert`. Rows hold only the columns of `fields`, and of a record only the fields named, if any are.

    A list of key and value pairs holds only `keys`. A rejection shows the whole row.
    """

    def narrowed(block: Block) -> tuple[Block, pl.DataFrame]:
        schema = block.cells.schema
        return block, block.cells.with_columns(
            _narrowed(pl.col(str(at)), schema[str(at)], names, keys).alias(str(at))
            for at, names in fields.items()
        )

    for block, frame in one_ahead(map(narrowed, table.blocks(fields))):
        columns = [int(name) for name in frame.columns[1:]]
        rows: Any = (
            (line, dict(zip(columns, cells, strict=True)), "", None)
            for line, *cells in frame.iter_rows(buffer_size=_ROWS_AT_ONCE)
        )
        for outcome in table.convert(read, rows=rows):
            if isinstance(outcome, Rejection):
                [(_, whole, _, _)] = block.rows_at([outcome.line])
                outcome = outcome._replace(text=as_json(whole))
            yield outcome


def _narrowed(cell: pl.Expr, kind: Any, names: Collection[str], keys: Collection[str]) -> pl.Expr:
    if isinstance(kind, pl.List) and isinstance(kind.inner, pl.Struct):
        if kind.inner.to_schema().get("key") == pl.String:
            return cell.list.filter(pl.element().struct.field("key").is_in(list(keys)))
        return cell.list.eval(_narrowed(pl.element(), kind.inner, names, keys))
    kept = [field.name for field in kind.fields if field.name in names] if isinstance(kind, pl.Struct) else []
    return pl.when(cell.is_not_null()).then(pl.struct(map(cell.struct.field, kept))) if kept else cell
