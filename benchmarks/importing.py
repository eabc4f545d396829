"""Import speed and memory on simulated view and impression logs, beside the bare work that any importer has.

The peer splits the same file with the csv module and inserts its rows, unchecked, into one SQLite table.
"""

import argparse
import csv
import os
import random
import resource
import sqlite3
import sys
import time
from collections.abc import Callable
from contextlib import closing
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from event_store import EventLog
from workers.importing import import_files

_EXPEDIA_COLUMNS = (
    "srch_id,date_time,site_id,visitor_location_country_id,visitor_hist_starrating,visitor_hist_adr_usd,"
    "prop_country_id,prop_id,prop_starrating,prop_review_score,prop_brand_bool,prop_location_score1,"
    "prop_location_score2,prop_log_historical_price,position,price_usd,promotion_flag,srch_destination_id,"
    "srch_length_of_stay,srch_booking_window,srch_adults_count,srch_children_count,srch_room_count,"
    "srch_saturday_night_bool,srch_query_affinity_score,orig_destination_distance,random_bool"
)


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


def write_impressions(path: Path, rows: int) -> None:
    """Searches of 25 hotels each, in Expedia's 54 columns."""
    rng, start = random.Random(0), datetime(2025, 1, 1)
    rivals = [f"comp{rival}_{what}" for rival in range(1, 9) for what in ("rate", "inv", "rate_percent_diff")]
    hotels = [
        f"{hotel},{rng.randrange(1, 6)},{rng.randrange(2, 11) / 2:.6f},{hotel % 2},"
        f"{rng.randrange(700) / 100:.6f},{rng.random():.4f},4.950000"
        for hotel in range(140_000)
    ]
    with path.open("w") as file:
        print(_EXPEDIA_COLUMNS, *rivals, "click_bool,gross_bookings_usd,booking_bool", sep=",", file=file)
        for search in range(rows // 25):
            before = f"{search},{start + timedelta(seconds=search)},12,187,NULL,NULL,219"
            after = f"23246,{rng.randrange(1, 8)},{rng.randrange(90)},2,0,1,{search % 2},NULL,NULL,0{',NULL' * 24}"
            clicked, outcome = rng.randrange(25), rng.choice(["1,250.00,1", "1,NULL,0"])
            file.writelines(
                f"{before},{hotel},{at + 1},{40 + int(rng.random() * 30_000) / 100:.6f},{int(at % 5 == 0)},"
                f"{after},{outcome if at == clicked else '0,NULL,0'}\n"
                for at, hotel in enumerate(rng.sample(hotels, 25))
            )


def load_bare(path: Path) -> None:
    with (
        path.open(newline="") as file,
        closing(sqlite3.connect(path.with_suffix(".db"))) as database,
        database,
    ):
        rows = csv.reader(file)
        names = next(rows)
        database.execute(f"CREATE TABLE rows ({', '.join(names)})")
        database.executemany(f"INSERT INTO rows VALUES ({', '.join('?' * len(names))})", rows)


def measure(name: str, job: Callable[[], object], rows: int) -> float:
    """Prints the job's speed, and returns the seconds on the clock."""
    before, start = os.times(), time.perf_counter()
    job()
    wall, after = time.perf_counter() - start, os.times()
    own, reader = sum(after[:2]) - sum(before[:2]), sum(after[2:4]) - sum(before[2:4])
    print(
        f"{name:<11}{rows / wall:>10,.0f} rows a second{rows / max(own + reader, 0.01):>10,.0f} a CPU second"
        f"   (CPU: {own:.1f} s in this process, {reader:.1f} s in the reader)",
        flush=True,
    )
    return wall


def measure_import(name: str, path: Path, log: EventLog, rows: int) -> float:
    """As `measure`, and also prints how the time divides at the first stored batch."""
    start, stored_at = time.perf_counter(), []
    job = partial(import_files, [path], log, rejects_directory=path.parent, on_rejection=print)
    seconds = measure(name, lambda: job(progress=lambda _: stored_at.append(time.perf_counter())), rows)
    sorting = stored_at[0] - start
    print(
        f"{'':<11}{sorting / rows * 1e6:.1f} µs a row to parse and sort, "
        f"then {(seconds - sorting) / rows * 1e6:.1f} to store"
    )
    return seconds


def main() -> None:
    writers = {"views": write_log, "impressions": write_impressions}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=300_000)
    parser.add_argument("--log", choices=writers, action="append", help="both by default")
    parser.add_argument("--no-peer", action="store_true", help="skip the bare load")
    options = parser.parse_args()
    for name in options.log or writers:
        with TemporaryDirectory() as directory, EventLog(f"sqlite:///{directory}/events.db") as log:
            path = Path(directory, "log.csv")
            writers[name](path, options.rows)
            seconds = measure_import(name, path, log, options.rows)
            if not options.no_peer:
                bare = measure("bare load", partial(load_bare, path), options.rows)
                print(f"{name} take {seconds / bare:.1f} times the bare load")
    unit = 1 if sys.platform == "darwin" else 1024
    peaks = [resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    print(f"peak memory {sum(peaks) * unit / 1e6:,.0f} MB, in both processes together")


if __name__ == "__main__":
    main()
