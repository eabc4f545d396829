"""View, cart and purchase logs, such as REES46's: a row for each thing that a shopper did to a product."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from workers.importing.cells import CellError
from workers.importing.journeys import Keyed, in_journeys, journey_key
from workers.importing.layouts import base
from workers.importing.layouts.base import Columns, Layout, Record
from workers.importing.table import Cells, Reader, Table
from workers.importing.touches import ARRIVAL, CHANNEL_FIELDS, channel_reader, with_touches
from workers.jsonl import Rejection

_FIELDS = {
    "type": ("event_type", "event", "event_name", "action", "behavior_type"),
    "product_id": base.PRODUCT_NAMES,
    "timestamp": ("event_time", "event_timestamp", "datetime", "created_at", "time", "event_date", "date"),
    "date": ("event_date",),
    "customer_id": base.CUSTOMER_NAMES,
    "session_id": ("user_session", "session", "visit_id"),
    "journey_id": (),
    "event_id": (),
    "price": base.PRICE_NAMES,
    "cost": base.COST_NAMES,
    "quantity": ("qty",),
    "order_id": ("transaction_id",),
    "coupon_code": ("coupon",),
    "discount": (),
    "brand": (),
    "category": ("category_code", "category_name", "product_category"),
    "category_id": (),
    **CHANNEL_FIELDS,
}
_PRODUCT_EVENTS = frozenset({"click", "cart", "purchase", "return"})


class _RowReader:
    def __init__(self, table: Table, columns: Columns) -> None:
        at = columns.get
        self._type = base.event_types(table, columns["type"])
        self._session = table.ids(at("session_id"))
        self._brand, self._category = table.labels(at("brand")), table.labels(at("category"))
        self._category_id = table.ids(at("category_id"))
        self._common = base.named_values(
            {"timestamp": _times(table, columns), "product_id": table.ids(columns["product_id"], needed=True)}
            | {
                name: table.ids(at(name))
                for name in ("journey_id", "event_id", "customer_id")
                if name in columns
            }
            | {name: table.amounts(at(name)) for name in ("price", "cost") if name in columns}
        )
        order: dict[str, Reader[Any]] = {name: table.ids(at(name)) for name in ("order_id", "coupon_code")}
        self._order = base.named_values(
            order | {name: table.amounts(at(name)) for name in ("quantity", "discount")}
        )
        others = base.without_outcomes(table, table.header.others(columns.values()))
        self._others = base.named_values(base.attribute_readers(table, others))
        self.channel = channel_reader(table, columns)
        self._other_names = set(others)
        self._on_views: set[str] = set()
        self._on_purchases: set[str] = set()
        self.ignored: Counter[str] = Counter()
        self._type_column = columns["type"]

    def read(self, row: Cells) -> Keyed | None:
        kind = self._type(row)
        if kind == "ignore":
            self.ignored[str(row[self._type_column]).strip().lower()] += 1
            return None
        if kind not in _PRODUCT_EVENTS:
            raise CellError(
                f"a {kind} event does not fit this layout; map its name under [import_event_types]"
            )
        event = self._common(row)
        event["type"] = kind
        # Other columns are read on views alone: what only a purchase's row holds would give the outcome away.
        attributes = {}
        if self._other_names and kind == "click":
            attributes = self._others(row)
            self._on_views.update(attributes)
        elif self._other_names and kind == "purchase":
            with suppress(CellError):
                self._on_purchases.update(self._others(row))
        if brand := self._brand(row):
            attributes["brand"] = brand
        if category := self._category(row) or self._category_id(row):
            attributes["category"] = category
        if attributes:
            event["attributes"] = attributes
        if kind == "purchase":
            event |= self._order(row)
            if event.get("quantity") == 0:
                raise CellError("the quantity is 0")
        elif kind == "return" and (order_id := self._order(row).get("order_id")):
            event["order_id"] = order_id
        shopper = event.get("journey_id") or event.get("customer_id") or self._session(row)
        if shopper is None:
            raise CellError("the row names no customer, session or journey")
        if self.channel:
            event[ARRIVAL] = [shopper, self._session(row), self.channel(row)]
        return (
            journey_key(str(shopper), None if "journey_id" in event else category),
            event["timestamp"],
            event,
        )

    def only_on_purchases(self) -> list[str]:
        return sorted(self._on_purchases - self._on_views)


def _times(table: Table, columns: Columns) -> Reader[int]:
    time, date = columns["timestamp"], columns.get("date")
    clocks = [":" in text[:3] for text in table.sampled(time)]
    if date is not None and 2 * sum(clocks) > len(clocks):
        return table.times(date, clock=time, needed=True)
    return table.times(time, needed=True)


def _read(table: Table, columns: Columns) -> Iterator[Record | Rejection]:
    reader = _RowReader(table, columns)
    rows = filter(None, table.convert(reader.read))
    silence = table.source.options.inactivity_seconds
    records = in_journeys(rows, inactivity_seconds=silence)
    yield from with_touches(records, inactivity_seconds=silence) if reader.channel else records
    base.warn_of_outcome_columns(table, reader.only_on_purchases())
    for name, count in reader.ignored.items():
        table.source.warn(f"rows of type {name!r} are not used: {count:,} left out")


LAYOUT = Layout(
    name="activity",
    title="a view, cart and purchase log",
    fields=_FIELDS,
    needs=[["type"], ["product_id"], ["timestamp"], ["customer_id", "session_id", "journey_id"]],
    read=_read,
)
