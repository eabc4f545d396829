"""An import of a view log stores what appending its row-by-row reading would."""

import random
from dataclasses import replace

import pytest

from event_store import EventLog
from journeyscore.errors import InvalidInputError
from tests.support.coupons import coupon
from tests.support.shared_data import shared_file
from workers.importing import ImportOptions, import_files, stream_events
from workers.importing.census import Census
from workers.importing.containers.delimited import possible_tables
from workers.importing.table import PlainRows, Source

CELLS = {
    "event_time": [
        "2025-01-01 10:00:00",
        "2025-01-01 10:20:00",
        "2025-01-03",
        "1969-05-05",
        "2999-01-01",
        "?",
    ],
    "event_type": ["view"] * 6 + ["CART", "buy", "refund", "remove_from_cart", "page", "wink"],
    "product_id": ["1", "007", '"a,""b"""', "é\\", "2.0", "1", "1", "NULL"],
    "user_id": [
        "7",
        "7",
        "70",
        "a:b",
        "u-1",
        "1e5",
        "1E+18",
        "8.0",
        "nul\0",
        "50%",
        "",
        "NA",
        "x" * 100,
        "x" * 300,
        '"two\nlines"',
    ],
    "user_session": ["s", "7", ""],
    "brand": ["Acme", "ACME", "acme", "Bolt", ""],
    "category_code": ["a", "A", "", "long" * 25],
    "category_id": ["9", ""],
    "price": ["5", "5.50", "$7", "", "5", "5", "-1"],
    "cost": ["1.5", ""],
    "order_id": ["o", ""],
    "coupon": ["", "", "SAVE"],
    "size": ["1", "big", "true", ""],
}


def messy_log(path, seed, *, leave_out=(), rows=900, **cells):
    rng, columns = random.Random(seed), {n: each for n, each in (CELLS | cells).items() if n not in leave_out}
    lines = [",".join(rng.choice(each) for each in columns.values()) for _ in range(rows)]
    lines[50:50] = ["", "cut,off", ",".join(columns), lines[49], lines[49]]
    path.write_text("\n".join([",".join(columns), *lines]), encoding="utf-8")
    return path


def contents(log):
    heads = sorted(log.latest(10**6), key=lambda head: head.journey_id)
    journeys = log.events_of(heads)
    for head, events in zip(heads, journeys, strict=True):
        assert head.last_received_at == max(event["received_at"] for event in events)
        assert head.last_event_at <= head.last_received_at
    dated = [
        head.last_event_at if head.last_event_at < head.last_received_at - 10**9 else None for head in heads
    ]
    return (
        [
            replace(head, revision=0, last_received_at=0, last_event_at=at)
            for head, at in zip(heads, dated, strict=True)
        ],
        [[event | {"received_at": 0} for event in events] for events in journeys],
    )


def check(path, log, plain):
    """Returns the import's summary."""
    said, expected = [], []
    events = list(stream_events([path], on_rejection=expected.append, on_warning=expected.append))
    appended, census = plain.append(events), Census()
    census.add(events)
    summary = import_files(
        [path], log, rejects_directory=path.parent, on_rejection=said.append, on_warning=said.append
    )
    assert said == expected
    assert (summary.stored, summary.duplicates) == appended
    assert summary.contents[:3] == census.contents({})[:3]
    assert contents(log) == contents(plain)
    census.close()
    return summary


@pytest.fixture
def plain(tmp_path):
    with EventLog(f"sqlite:///{tmp_path}/plain.db") as log:
        yield log


@pytest.fixture
def sqlite_log(sqlite_url):
    with EventLog(sqlite_url) as log:
        yield log


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch, request):
    """So that a short file crosses every boundary that a long one does."""
    if "real" in request.node.name:
        return
    monkeypatch.setattr("workers.text_lines._BLOCK_CHARACTERS", 300)
    monkeypatch.setattr("workers.importing.containers.delimited._MOST_LINES_IN_A_ROW", 5)
    monkeypatch.setattr("workers.importing.table._SAMPLE_ROWS", 2)
    monkeypatch.setattr("workers.importing.layouts.activity_columns._CHUNK_ROWS", 37)
    monkeypatch.setattr("workers.importing.layouts.activity_columns._BLOCK_CHUNKS", 5)
    monkeypatch.setattr("workers.importing.layouts.activity_columns._MOST_SPELLINGS", 100)
    monkeypatch.setattr("workers.importing.frame_sorting._BLOCK_ROWS", 50)
    monkeypatch.setattr("workers.importing.frame_sorting._RUN_ROWS", 90)
    monkeypatch.setattr("workers.importing.frame_journeys.BATCH_EVENTS", 30)


@pytest.mark.parametrize("seed", range(12))
def test_any_choice_of_columns(seed, tmp_path, sqlite_log, plain):
    leave_out = random.Random(seed).sample(list(CELLS)[4:], seed % 10)
    cells = {"user_id": ["7", "70", "007"]} if seed % 3 == 0 else {}
    summary = check(messy_log(tmp_path / "views", seed, leave_out=leave_out, **cells), sqlite_log, plain)
    assert summary.stored > 200
    assert summary.rejected > 100


@pytest.mark.parametrize("seed", range(3))
def test_a_log_in_which_quotes_are_rare(seed, tmp_path, sqlite_log, plain):
    rare = {
        "product_id": ["1", "é"] * 30 + ['"two\n\nlines"', '"open', "\ufeff1"],
        "user_id": ["7", "u-1", "a:b"],
    }
    path = messy_log(tmp_path / "views", seed, **rare)
    table = next(possible_tables(path, Source(name="", options=ImportOptions(), on_warning=print)))
    assert {type(each) for each in table.in_bulk()} == {tuple, PlainRows}
    check(path, sqlite_log, plain)


def test_a_log_with_sessions_alone(tmp_path, sqlite_log, plain):
    assert (
        check(messy_log(tmp_path / "views", 0, leave_out=["user_id"]), sqlite_log, plain).contents.customers
        == 0
    )


def test_a_journey_longer_than_a_batch(tmp_path, log, plain):
    same = {name: CELLS[name][:1] for name in ("event_time", "user_id", "category_code")}
    assert check(messy_log(tmp_path / "views", 0, **same), log, plain).contents.journeys == 1


def test_a_later_export_adds_only_what_is_new(tmp_path, log, plain):
    first = check(messy_log(tmp_path / "views", 0, rows=300), log, plain)
    second = check(messy_log(tmp_path / "views", 0), log, plain)
    assert (second.duplicates, second.stored > 100) == (first.stored, True)


def test_the_catalog_completes_events(tmp_path, log, plain):
    for each in (log, plain):
        each.catalog.put([{"product_id": "1", "cost": 0.25}])
    check(messy_log(tmp_path / "views", 0), log, plain)
    assert any(event.get("cost") == 0.25 for journey in log.journeys() for event in journey)


def test_a_purchase_is_matched_to_its_coupon(tmp_path, log, plain):
    for each in (log, plain):
        each.append([{"type": "end", "journey_id": "j", "timestamp": 1}])
        each.coupons.issue(coupon(code="SAVE", product_id="1", customer_id=None))
    check(messy_log(tmp_path / "views", 0), log, plain)
    assert any("coupon_mode" in event for journey in log.journeys() for event in journey)


def test_an_ambiguous_cell_stops_the_import_at_its_line(tmp_path, sqlite_log):
    (path := tmp_path / "views").write_text(
        "event,sku,time,user\n" + "view,a,2025-01-01,u\n" * 99 + "view,a,1/2/2025,u\n"
    )
    with pytest.raises(InvalidInputError, match=r"line 101.*import_date_order"):
        import_files([path], sqlite_log, rejects_directory=tmp_path)
    assert not len(sqlite_log.journeys())


def test_a_real_log(tmp_path, sqlite_log, plain):
    (path := tmp_path / "views").write_bytes(shared_file("rees46_events.csv").read_bytes())
    assert check(path, sqlite_log, plain).stored == 17_434
