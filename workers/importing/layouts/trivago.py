"""trivago's action log. A journey is a session's actions in one city, up to its last click-out.

The log ends where the shopper leaves for a booking site, so that click-out stands in for the purchase.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from journeyscore.events import MAX_PAGE_ITEMS
from workers.importing.cells import CellError, amount_of, id_of, label_of, text_of
from workers.importing.event_ids import digest_of, identify
from workers.importing.groups import whole_groups
from workers.importing.header import key_of
from workers.importing.journeys import short_id
from workers.importing.layouts import base
from workers.importing.layouts.base import Columns, Layout, Record
from workers.importing.table import Cells, Table
from workers.jsonl import Rejection

_FIELDS = {
    "customer_id": base.CUSTOMER_NAMES,
    **dict.fromkeys(("session_id", "timestamp", "step", "action_type", "reference"), ()),
    **dict.fromkeys(("platform", "city", "device", "impressions", "prices"), ()),
}
_KINDS = {
    "clickoutitem": "clickout",
    "searchforitem": "look",
    "filterselection": "filter",
    **{f"interactionitem{part}": "look" for part in ("image", "info", "rating", "deals")},
    **dict.fromkeys(("searchfordestination", "searchforpoi", "changeofsortorder"), "other"),
}


class _RowReader:
    def __init__(self, table: Table, columns: Columns) -> None:
        at = columns.get
        self._action = base.named_values(
            {
                "kind": table.reader(at("action_type"), _kind_of, needed=True),
                "timestamp": table.times(at("timestamp"), needed=True),
                "step": table.amounts(at("step")),
                "reference": table.reader(at("reference"), label_of),
                "city": table.reader(at("city"), lambda cell: (label_of(cell) or "").casefold()),
                "customer_id": table.ids(at("customer_id")),
                "query": base.named_values({name: table.labels(at(name)) for name in ("device", "platform")}),
            }
        )
        self._ids = table.reader(at("impressions"), text_of)
        self._prices = table.reader(at("prices"), text_of)

    def read(self, row: Cells, _: bool) -> Record:
        action = self._action(row)
        if action["kind"] == "clickout":
            action["items"] = _items(self._ids(row), self._prices(row))
        return action


def _kind_of(cell: Any) -> str | None:
    text = text_of(cell)
    if text is not None and key_of(text) not in _KINDS:
        raise CellError(f"{text!r} is not one of trivago's actions")
    return text and _KINDS[key_of(text)]


def _items(ids: str | None, prices: str | None) -> list[Record]:
    items: list[Record] = [{"product_id": id_of(each)} for each in ids.split("|")] if ids else []
    if len(items) > MAX_PAGE_ITEMS or not all(item["product_id"] for item in items):
        raise CellError(f"impressions: should be up to {MAX_PAGE_ITEMS:,} ids with a bar between each two")
    amounts = prices.split("|") if prices else []
    if amounts and len(amounts) != len(items):
        raise CellError(f"the row has {len(items)} impressions and {len(amounts)} prices; it may be cut off")
    for item, amount in zip(items, amounts, strict=False):
        if (price := amount_of(amount, lambda text: "," if "," in text else ".")) is not None:
            item["price"] = price
    return items


def _events(actions: list[Record]) -> list[Record]:
    """Nothing, unless the last click-out is on a hotel of its own list."""
    while actions and actions[-1]["kind"] != "clickout":
        actions.pop()
    if not actions or not _is_listed(actions[-1], actions[-1]["items"]):
        return []
    # A list is logged only on a click-out, but was on show from the first look at one of its hotels.
    for action, following in zip(actions[-2::-1], actions[:0:-1], strict=True):
        action.setdefault("items", following["items"])
    events = [{"type": "query", "query": actions[0]["query"], "timestamp": actions[0]["timestamp"]}]
    shown = clicked = None
    for action in actions:
        when, reference = {"timestamp": action["timestamp"]}, action.get("reference")
        if action["kind"] == "filter" and reference:
            events.append({"type": "filter", "attribute": "filter", "value": reference, **when})
            clicked = None
        elif action["kind"] in ("look", "clickout") and _is_listed(action, action["items"]):
            if (listed := [item["product_id"] for item in action["items"]]) != shown:
                shown, clicked = listed, None
                events.append({"type": "page", "items": action["items"], **when})
            # Leafing through a hotel's pictures logs an action for each.
            if reference != clicked or action is actions[-1]:
                clicked = reference
                events.append({"type": "click", "product_id": reference, **when})
    return [*events, events[-1] | {"type": "purchase"}]


def _is_listed(action: Record, items: list[Record]) -> bool:
    return action.get("reference") in [item["product_id"] for item in items]


def _read(table: Table, columns: Columns) -> Iterator[Record | Rejection]:
    sessions = table.ids(columns["session_id"], needed=True)
    unfinished = 0
    for group in whole_groups(table, sessions, _RowReader(table, columns).read, noun="sessions"):
        if isinstance(group, Rejection):
            yield group
            continue
        by_city = defaultdict(list)
        for action in sorted(group[1], key=lambda each: (each["timestamp"], each.get("step", 0))):
            by_city[action.get("city", "")].append(action)
        for city, actions in by_city.items():
            shared = {"journey_id": short_id(f"{group[0]}-{digest_of(city)[:8]}")}
            shared |= {name: actions[0][name] for name in ("customer_id",) if name in actions[0]}
            events, seen = _events(actions), dict[str, int]()
            unfinished += not events
            yield from (identify(event | shared, seen) for event in events)
    table.source.warn(
        "the log has no bookings, so each journey's last click-out stands in for its purchase and all convert; "
        f"searches that end with no click-out on a listed hotel are left out: {unfinished:,}"
    )


LAYOUT = Layout(
    name="trivago",
    title="trivago's action log",
    fields=_FIELDS,
    needs=[["session_id"], ["timestamp"], ["action_type"], ["reference"], ["impressions"]],
    read=_read,
    is_suggested=False,
)
