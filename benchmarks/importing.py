"""Import speed and memory on simulated logs, beside the bare work that any importer has.

The peer splits the same rows with the csv module and inserts them, unchecked, into one SQLite table.
A case is a log and a container, such as views.parquet. With +catalog, costs are imported first.
"""

import argparse
import csv
import gzip
import multiprocessing
import os
import resource
import sqlite3
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import polars as pl

CASES = (
    *("views.csv", "views.csv.gz", "views.parquet", "views.csv+catalog", "views-with-ids.csv"),
    *("impressions.csv", "trivago.csv", "trivago.parquet", "events.jsonl", "ga4.parquet"),
)


class Measured(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_bytes: int  # of the importing process and its reader, added
    stored: int


def write_log(path: Path, rows: int) -> None:
    import polars as pl

    from benchmarks.import_logs import LOGS, catalog

    catalog().write_csv(path.with_name("catalog.csv"))
    frames = LOGS[path.name.split(".")[0]](rows)
    if path.suffix != ".parquet":
        _write_text(path, frames)
        return
    parts = []
    for frame in frames:
        parts.append(path.with_suffix(f".{len(parts)}"))
        frame.write_parquet(parts[-1])
    pl.scan_parquet(parts).sink_parquet(path)


def _write_text(path: Path, frames: Iterator["pl.DataFrame"]) -> None:
    with gzip.open(path, "wb", compresslevel=1) if path.suffix == ".gz" else path.open("wb") as file:
        for count, frame in enumerate(frames):
            if path.suffix == ".jsonl":
                file.write(frame.write_ndjson().encode())
            else:
                nothing = "NULL" if "srch_id" in frame else ""
                file.write(frame.write_csv(include_header=not count, null_value=nothing).encode())


def measure_import(paths: list[Path], url: str) -> Measured:
    from event_store import EventLog
    from workers.importing import import_files

    before, start = os.times(), time.perf_counter()
    with EventLog(url) as log:
        summary = import_files(paths, log, rejects_directory=paths[0].parent, on_rejection=print)
    seconds, cpu_seconds = time.perf_counter() - start, sum(os.times()[:4]) - sum(before[:4])
    peaks = [resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    return Measured(
        seconds, cpu_seconds, sum(peaks) * (1 if sys.platform == "darwin" else 1024), summary.stored
    )


def measure_bare_load(path: Path) -> float:
    start = time.perf_counter()
    with (
        path.open(newline="") as file,
        closing(sqlite3.connect(path.with_suffix(".db"))) as database,
        database,
    ):
        rows = csv.reader(file)
        names = next(rows)
        database.execute(f"CREATE TABLE rows ({', '.join(names)})")
        database.executemany(f"INSERT INTO rows VALUES ({', '.join('?' * len(names))})", rows)
    return time.perf_counter() - start


def measure_longest_wait(paths: list[Path], url: str) -> float:
    """Of a service that stores ten events a second during the import."""
    from event_store import EventLog

    waits = []
    with EventLog(url) as log, ThreadPoolExecutor(1) as thread:
        importing = thread.submit(in_new_process, measure_import, paths, url)
        while not importing.done():
            start = time.perf_counter()
            log.extend([{"type": "end", "journey_id": f"live-{len(waits)}"}])
            waits.append(time.perf_counter() - start)
            time.sleep(0.1)
        importing.result()
    return max(waits)


def in_new_process(job: Callable[..., Any], *arguments: Any) -> Any:
    """So that no step's memory or loaded modules count for another."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(job, *arguments).result()


def run_case(case: str, options: argparse.Namespace) -> None:
    name, _, extra = case.partition("+")
    with TemporaryDirectory() as directory:
        path, url = Path(directory, name), options.database or f"sqlite:///{directory}/events.db"
        in_new_process(write_log, path, options.rows)
        paths = [path, path.with_name("catalog.csv")] if extra else [path]
        if options.serving:
            print(f"{case}: a live event waited at most {1000 * measure_longest_wait(paths, url):.0f} ms")
            return
        first = in_new_process(measure_import, paths, url)
        has_peer = name.endswith(".csv") and not options.no_peer
        show(case, first, options.rows, measure_bare_load(path) if has_peer else None)
        if options.again:
            show("  again", in_new_process(measure_import, paths, url), options.rows, None)


def show(name: str, run: Measured, rows: int, bare_seconds: float | None) -> None:
    print(
        f"{name:<20}{rows / run.seconds:>9,.0f} rows a second{run.cpu_seconds / rows * 1e6:>7.1f} µs of CPU a row"
        f"{run.peak_bytes / 1e6:>7,.0f} MB{run.stored:>12,} new events"
        + (f"{run.seconds / bare_seconds:>6.1f} times the bare load" if bare_seconds else ""),
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help=f"by default {', '.join(CASES)}")
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--again", action="store_true", help="also time a second import of the same file")
    parser.add_argument(
        "--database", metavar="URL", help="an empty database, for one case; SQLite by default"
    )
    parser.add_argument("--serving", action="store_true", help="time live writes during the import instead")
    parser.add_argument("--no-peer", action="store_true", help="skip the bare load")
    options = parser.parse_args()
    for case in options.cases:
        run_case(case, options)


if __name__ == "__main__":
    main()
