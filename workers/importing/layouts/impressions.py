"""Search logs with a row for each product shown, such as Expedia's. A search is a journey."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from journeyscore.events import MAX_PAGE_ITEMS
from journeyscore.timeline import MICROSECONDS
from workers.importing.cells import CellError, number_of
from workers.importing.groups import whole_groups
from workers.importing.header import key_of
from workers.importing.journeys import short_id
from workers.importing.layouts import base
from workers.importing.layouts.base import Columns, Layout, Record
from workers.importing.table import Cells, Reader, Table
from workers.importing.touches import CHANNEL_FIELDS, channel_reader
from workers.jsonl import Rejection

_QUERY = {
    "nights": ("srch_length_of_stay",),
    "days_ahead": ("srch_booking_window",),
    "adults": ("srch_adults_count",),
    "children": ("srch_children_count",),
    "saturday": ("srch_saturday_night_bool",),
}
_ATTRIBUTES = {
    "stars": ("prop_starrating",),
    "review_score": ("prop_review_score",),
    "chain": ("prop_brand_bool",),
    "location_score": ("prop_location_score1",),
    "location_score_2": ("prop_location_score2",),
    "promotion": ("promotion_flag",),
}
_FIELDS = {
    "search_id": ("srch_id", "query_id", "request_id"),
    "product_id": ("prop_id", *base.PRODUCT_NAMES, "hotel_id", "listing_id"),
    "clicked": ("click_bool", "click", "is_click", "is_clicked"),
    "booked": ("booking_bool", "is_booking", "is_booked", "purchased", "purchase", "bought"),
    "position": ("rank",),
    "price": ("price_usd", *base.PRICE_NAMES),
    "cost": base.COST_NAMES,
    "timestamp": ("date_time", "search_time", "time", "date"),
    "customer_id": base.CUSTOMER_NAMES,
    **_QUERY,
    **_ATTRIBUTES,
    **CHANNEL_FIELDS,
}
# Expedia's other columns are ids, are mostly empty, or hold what the shopper never saw.
_UNUSED = re.compile(
    r"comp\d|visitor|site_?id|random_?bool|orig_?dest|prop_?(country|log)|srch_?(destination|room|query)"
)
# The log has one time for a whole search. Its events are spread out after it to give them an order.
_STEP = 10 * MICROSECONDS
_ROWS_THAT_TELL = 20

# The item, whether it was clicked and booked, and on a run's first row what the search's rows share.
_Row = tuple[Record, bool | None, bool | None, Record | None]


class _OutcomeWatch:
    """Finds the columns that are filled, or are other than zero, only where the shopper clicked or bought."""

    def __init__(self) -> None:
        self._filled: set[str] = set()
        self._nonzero: Counter[str] = Counter()
        self._idle: dict[str, Any] = {}

    def see(self, values: Mapping[str, Any], *, acted: bool) -> None:
        if acted:
            self._filled.update(values)
            self._nonzero.update(name for name, value in values.items() if value)
        else:
            self._idle |= {name: value for name, value in values.items() if not self._idle.get(name)}

    def telling(self) -> list[str]:
        often = {name for name, count in self._nonzero.items() if count >= _ROWS_THAT_TELL}
        return sorted(
            name
            for name in self._filled
            if name not in self._idle or (name in often and not self._idle[name])
        )


class _RowReader:
    def __init__(self, table: Table, columns: Columns) -> None:
        at = columns.get
        self.search = table.ids(columns["search_id"], needed=True)
        self._clicked, self._booked = table.flags(at("clicked")), table.flags(at("booked"))
        item: dict[str, Reader[Any]] = {
            "product_id": table.ids(columns["product_id"], needed=True),
            "price": table.amounts(at("price")),
            "cost": table.amounts(at("cost")),
            "position": table.reader(at("position"), _position_of),
        }
        self._item = base.named_values({name: read for name, read in item.items() if name in columns})
        self._attributes = base.named_values(_variables(table, columns, _ATTRIBUTES))
        shared, own = _other_columns(table, columns)
        self._others = base.named_values(base.attribute_readers(table, own)) if own else None
        query = _variables(table, columns, _QUERY) | base.attribute_readers(table, shared)
        self._context = base.named_values(
            {
                "query": base.named_values(query),
                "timestamp": table.times(at("timestamp")),
                "customer_id": table.ids(at("customer_id")),
                "channel": channel_reader(table, columns) or (lambda _: None),
            }
        )
        self.watch = _OutcomeWatch()

    def read(self, row: Cells, starts: bool) -> _Row:
        item, attributes = self._item(row), self._attributes(row)
        clicked, booked = self._clicked(row), self._booked(row)
        if self._others:
            others = self._others(row)
            self.watch.see(others, acted=bool(clicked or booked))
            attributes |= others
        if attributes:
            item["attributes"] = attributes
        return item, clicked, booked, self._context(row) if starts else None


def _position_of(cell: Any) -> int | None:
    number = number_of(cell, lambda text: "," if "," in text else ".")
    if number is not None and not (number.is_integer() and 0 <= number < 2**30):
        raise CellError(f"{number:g} is not a place in a list")
    return None if number is None else int(number)


def _variables(table: Table, columns: Columns, fields: Mapping[str, Any]) -> dict[str, Reader[Any]]:
    """Under Expedia's names they are known to be flags or numbers, so anything else is a fault."""

    def reader(field: str, at: int) -> Reader[Any]:
        name = table.header.names[at]
        if key_of(name) == key_of(field):
            return table.scalars(at)
        return table.flags(at) if name.endswith(("bool", "flag")) else table.numbers(at)

    return {field: reader(field, columns[field]) for field in fields if field in columns}


def _other_columns(table: Table, columns: Columns) -> tuple[Columns, Columns]:
    """Those that describe the search, since none of the first searches has two values, and those of products."""
    others = base.without_outcomes(table, table.header.others(columns.values()))
    others = {name: at for name, at in others.items() if not _UNUSED.match(name)}
    searches = defaultdict(list)
    for row in table.sample if others else ():
        searches[str(row[columns["search_id"]])].append(row)
    # A column that starts out empty may yet turn out to be filled only on purchases.
    shared = {
        name: at
        for name, at in others.items()
        if table.sampled(at) and all(row[at] == rows[0][at] for rows in searches.values() for row in rows)
    }
    own = {name: at for name, at in others.items() if name not in shared}
    telling = _only_in_booked(table, columns, shared, searches.values())
    base.warn_of_outcome_columns(table, telling)
    return {name: at for name, at in shared.items() if name not in telling}, own


def _only_in_booked(
    table: Table, columns: Columns, shared: Columns, searches: Iterable[list[Cells]]
) -> list[str]:
    watch, booked = _OutcomeWatch(), table.flags(columns.get("booked"))
    values = base.named_values(base.attribute_readers(table, shared))
    unbooked = 0
    for rows in searches:
        with suppress(CellError):
            watch.see(values(rows[0]), acted=(acted := any(map(booked, rows))))
            unbooked += not acted
    return watch.telling() if unbooked else []


def _journey(search: str, rows: list[_Row], telling: list[str]) -> list[Record]:
    context = rows[0][3] or {}
    rows.sort(
        key=lambda row: (row[0].get("position", 2**30), row[0]["product_id"] if "position" in row[0] else "")
    )
    items = list({(item["product_id"], item.get("position")): item for item, *_ in rows}.values())
    if items[0].get("position") == 0:
        for item in items:
            item |= {"position": item["position"] + 1} if "position" in item else {}
    for item in items if telling else ():
        for name in telling:
            item.get("attributes", {}).pop(name, None)
    events: dict[str, Record] = {"query": {"type": "query", "query": context["query"]}}
    for start in range(0, len(items), MAX_PAGE_ITEMS):
        events[f"page-{start}"] = {"type": "page", "items": items[start : start + MAX_PAGE_ITEMS]}
    events |= _outcomes(rows)
    shared: Record = {"journey_id": short_id(f"s{search}")}
    shared |= {name: context[name] for name in ("customer_id", "timestamp") if name in context}
    journey: list[Record] = [event | shared | {"event_id": name} for name, event in events.items()]
    for step, event in enumerate(journey if "timestamp" in shared else ()):
        event["timestamp"] += step * _STEP
    if "channel" in context:
        journey.insert(0, {"type": "touch", "channel": context["channel"], "event_id": "touch"} | shared)
    return journey


def _outcomes(rows: list[_Row]) -> dict[str, Record]:
    """Clicks go down the list. Their real order is not known, and putting the booked one last would give it away."""
    clicks, purchases = {}, {}
    for item, clicked, booked, _ in rows:
        if clicked:
            clicks[short_id(f"click-{item['product_id']}")] = {
                "type": "click",
                "product_id": item["product_id"],
            }
        if booked:
            terms: Record = {name: item[name] for name in ("product_id", "price", "cost") if name in item}
            purchases[short_id(f"purchase-{item['product_id']}")] = {"type": "purchase", **terms}
    return clicks | (purchases or {"end": {"type": "end"}})


def _read(table: Table, columns: Columns) -> Iterator[Record | Rejection]:
    reader = _RowReader(table, columns)
    telling = None
    for group in whole_groups(table, reader.search, reader.read, noun="searches"):
        if isinstance(group, Rejection):
            yield group
            continue
        if telling is None:  # by the first group, every row has been seen
            telling = reader.watch.telling()
            base.warn_of_outcome_columns(table, telling)
        yield from _journey(*group, telling)


LAYOUT = Layout(
    name="impressions",
    title="a search log with a row for each impression",
    fields=_FIELDS,
    needs=[["search_id"], ["product_id"], ["clicked", "booked"]],
    read=_read,
)
