"""Parquet, streamed by Polars. A row's line is its number, from 1."""

from collections.abc import Iterator
from pathlib import Path

from workers.importing.table import Row, Source, Table

_BATCH_ROWS = 10_000


def open_table(path: Path, source: Source) -> Table:
    import polars as pl  # slow to import, and most text files never need it

    damage = (pl.exceptions.PolarsError, pl.exceptions.PanicException)
    cause = "the Parquet file is cut off or damaged ({}); copy it again"
    try:
        frame = pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False, low_memory=True)
        names = frame.collect_schema().names()
    except damage as error:
        raise source.error(cause.format(error)) from None
    # Widened through text, so that a price of 9.99 does not become 9.989999771.
    frame = frame.with_columns(pl.col(pl.Float32).cast(pl.String).cast(pl.Float64))
    frame = frame.with_columns(pl.col(pl.Binary).cast(pl.String, strict=False))

    def rows() -> Iterator[Row]:
        number = 0
        try:
            for batch in frame.collect_batches(chunk_size=_BATCH_ROWS):
                for cells in batch.iter_rows():
                    number += 1
                    if cells.count(None) < len(cells):
                        yield number, cells, None, None
        except damage as error:
            raise source.error(cause.format(error)) from None

    return Table(source, names, rows)
