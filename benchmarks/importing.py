"""Import speed and memory on a simulated view, cart and purchase log, beside the bare work that any importer has.

The peer splits the same file with the csv module and inserts its rows, unchecked, into one SQLite table.
"""

import argparse
import csv
import random
import resource
import sqlite3
import sys
import time
from collections import deque
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from event_store import EventLog
from workers.importing import import_files, stream_events


def write_log(path: Path, rows: int) -> None:
    """Twenty rows a second, from shoppers who each stay for about four."""
    rng, start = random.Random(0), datetime(2025, 1, 1)
    with path.open("w") as file:
        print("event_time,event_type,product_id,category_code,brand,price,user_id", file=file)
        for row in range(rows):
            customer = (row // 4 + rng.randrange(500)) * 7919 % 10_000_019
            product = customer % 200 * 100 + rng.randrange(100)
            kind = rng.choices(["view", "cart", "purchase"], [96, 2, 2])[0]
            moment, price = start + timedelta(seconds=row // 20), 5 + product * 37 % 50_000 / 100
            print(
                f"{moment} UTC,{kind},{product},c{product // 100},b{product % 300},{price:.2f},{customer}",
                file=file,
            )


def load_bare(path: Path) -> None:
    with (
        path.open(newline="") as file,
        closing(sqlite3.connect(path.with_suffix(".db"))) as database,
        database,
    ):
        database.execute("CREATE TABLE rows (a, b, c, d, e, f, g)")
        database.executemany("INSERT INTO rows VALUES (?, ?, ?, ?, ?, ?, ?)", csv.reader(file))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=300_000)
    rows = parser.parse_args().rows
    import journeyscore.attributes  # noqa: F401 (the summary loads it once, whatever the file's size)

    with TemporaryDirectory() as directory, EventLog(f"sqlite:///{directory}/events.db") as log:
        path = Path(directory, "log.csv")
        write_log(path, rows)
        jobs = {
            "bare load": lambda: load_bare(path),
            "to events": lambda: deque(stream_events([path], on_rejection=sys.exit), maxlen=0),
            "to the log": lambda: import_files([path], log, rejects_directory=path.parent),
        }
        seconds = {}
        for name, job in jobs.items():
            wall, cpu = time.perf_counter(), time.process_time()
            job()
            wall, seconds[name] = time.perf_counter() - wall, time.process_time() - cpu
            print(
                f"{name:<11}{rows / seconds[name]:>10,.0f} rows a CPU second{rows / wall:>10,.0f} a second"
                f"{seconds[name] / seconds['bare load']:>6.1f} times the bare load"
            )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"peak memory {peak / 1e6:,.0f} MB")


if __name__ == "__main__":
    main()
