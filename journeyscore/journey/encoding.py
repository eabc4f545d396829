"""The one path from events to arrays, for training, evaluation and serving alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import orjson

from journeyscore.arrays import Bools, Floats, Floats32, Ints
from journeyscore.journey.choices import FINISH, NO_SEARCH, Choices
from journeyscore.journey.schema import JourneySchema
from journeyscore.journey.trail import Item, Page, Trail, read_trail
from journeyscore.timeline import Event
from journeyscore.values import numbers_of

# A price this many times above or below the others is a data error, not an offer.
WILD_PRICE_RATIO = 50.0
_CACHED_PAGES = 512
_LARGEST_CACHED_PAGE = 200


class PageRows(NamedTuple):
    """What a page's items give by themselves. Never written to: pages share them."""

    x: Floats32  # [items, P]; the price column is still empty
    log_price: Floats  # NaN only if no item has a usable price
    log_cheapest: float
    log_rank: Floats32
    unknown_levels: int


@dataclass(frozen=True)
class Offers:
    """Each product of a journey as it was last shown, in order of first sight."""

    product_ids: list[str]
    index: dict[str, int]
    row: Ints
    first_row: Ints
    sightings: Ints
    page: Ints
    x: Floats32  # price against the cheapest offer of the whole journey so far
    log_price: Floats
    log_rank: Floats32
    stage: Ints
    purchasable: Bools
    clicked: Bools


@dataclass(frozen=True)
class Encoded:
    trail: Trail
    choices: Choices
    offers: Offers
    x: Floats32  # [rows, P]; price against the cheapest offer when the row was shown
    log_rank: Floats32  # [rows]
    unknown_levels: int


class Encoder:
    """Encodes journeys by a schema. Thread-safe. Pages are remembered by content, as each event reads them again."""

    def __init__(self, schema: JourneySchema) -> None:
        self.schema = schema
        self._width = 1 + len(schema.attributes.column_names)
        self._remembered = lru_cache(_CACHED_PAGES)(
            lambda content: _encode_items(schema, orjson.loads(content))
        )
        self._remembered_query = lru_cache(_CACHED_PAGES)(
            lambda content: schema.query.encode(orjson.loads(content))
        )

    def encode(self, events: Sequence[Event], *, finished: bool, once: bool = False) -> Encoded:
        """`finished` adds the decision to stop and what was bought. `once` skips the page cache."""
        trail = read_trail(events)
        pages = [self._page_rows(page, once) for page in trail.pages]
        sizes = [len(page.items) for page in trail.pages]
        x = np.concatenate([np.empty((0, self._width), np.float32), *(page.x for page in pages)])
        log_price = np.concatenate([np.empty(0), *(page.log_price for page in pages)])
        log_rank = np.concatenate([np.empty(0, np.float32), *(page.log_rank for page in pages)])
        cheapest = np.minimum.accumulate([math.inf, *(page.log_cheapest for page in pages)])
        x[:, 0] = _price_feature(log_price, cheapest[1:].repeat(sizes))
        offers = self._offers(trail, x, log_price, log_rank, cheapest[-1])
        choices = self._choices(trail, x, log_rank, offers, finished)
        return Encoded(trail, choices, offers, x, log_rank, sum(page.unknown_levels for page in pages))

    def _page_rows(self, page: Page, once: bool) -> PageRows:
        if once or len(page.items) > _LARGEST_CACHED_PAGE:
            return _encode_items(self.schema, page.items)
        return self._remembered(orjson.dumps(page.items))

    def _offers(
        self, trail: Trail, x: Floats32, log_price: Floats, log_rank: Floats32, cheapest: float
    ) -> Offers:
        ids = list(trail.latest_row)
        index = dict(zip(ids, range(len(ids)), strict=True))
        row = np.fromiter(trail.latest_row.values(), np.int64, len(ids))
        page = np.searchsorted([page.first_row for page in trail.pages], row, side="right") - 1
        own_x, own_price = x[row], log_price[row]
        own_x[:, 0] = _price_feature(own_price, cheapest)
        clicked = np.zeros(len(ids), bool)
        clicked[[index[product_id] for product_id in trail.opened]] = True
        stage = np.array([self.schema.stage_index(page.stage) for page in trail.pages], np.int64)[page]
        purchasable = np.array([not self.schema.is_leading(page.stage) for page in trail.pages], bool)[page]
        if trail.purchased is not None:
            purchasable[index[trail.purchased]] = True
        first_row, sightings = row, np.ones(len(ids), np.int64)
        if len(ids) < len(trail.items):
            of_row = [index[item["product_id"]] for item in trail.items]
            _, first_row, sightings = np.unique(of_row, return_index=True, return_counts=True)
        return Offers(
            ids,
            index,
            row,
            first_row,
            sightings,
            page,
            own_x,
            own_price,
            log_rank[row],
            stage,
            purchasable,
            clicked,
        )

    def _choices(
        self, trail: Trail, x: Floats32, log_rank: Floats32, offers: Offers, finished: bool
    ) -> Choices:
        xs, ranks, intercepts, searches, steps = [x[:0]], [log_rank[:0]], [], [], []
        for page in trail.pages:
            chosen = [*page.chosen, FINISH] if finished and page is trail.current else page.chosen
            if chosen:
                rows, stage = (
                    slice(page.first_row, page.first_row + len(page.items)),
                    self.schema.stage_index(page.stage),
                )
                xs.append(x[rows])
                ranks.append(log_rank[rows])
                intercepts.append(stage)
                searches.append(len(self.schema.stages) + stage)
                steps.append(chosen)
        if finished and (considered := np.flatnonzero(offers.clicked & offers.purchasable).tolist()):
            xs.append(offers.x[considered])
            ranks.append(np.zeros(len(considered), np.float32))
            intercepts.append(self.schema.purchase_index)
            searches.append(NO_SEARCH)
            steps.append([FINISH])
            if trail.chosen is not None:
                bought = offers.index[trail.chosen]
                steps[-1] = [considered.index(bought)]
                xs[-1][steps[-1], 0] += _log_share_paid(trail.discount, offers.log_price[bought])
        used = self.schema.filters.used(trail, finished=finished)
        return Choices(
            x=np.concatenate(xs),
            log_rank=np.concatenate(ranks),
            row_start=np.array([len(rows) for rows in xs], np.int64).cumsum(),
            intercept=np.array(intercepts, np.int64),
            search=np.array(searches, np.int64),
            step_start=np.array([0, *map(len, steps)], np.int64).cumsum(),
            chosen=np.array([choice for chosen in steps for choice in chosen], np.int64),
            set_start=np.array([0, len(steps)], np.int64),
            filter_used=used[None],
            filter_controls=self.schema.filters.controls(trail, used)[None],
            query=self._remembered_query(orjson.dumps(trail.query))[None],
        )


def _encode_items(schema: JourneySchema, items: Sequence[Item]) -> PageRows:
    columns, unknown = schema.attributes.encode([item.get("attributes") or {} for item in items])
    x = np.empty((len(items), 1 + columns.shape[1]), np.float32)
    x[:, 1:] = columns
    positions = np.array([item.get("position", place) for place, item in enumerate(items, 1)], np.float32)
    log_price, log_cheapest = _log_prices(numbers_of([item.get("price") for item in items]))
    return PageRows(x, log_price, log_cheapest, np.log(np.maximum(positions, 1)), unknown)


def _log_prices(prices: Floats) -> tuple[Floats, float]:
    """Log prices and the lowest. A zero, missing or wildly low price is replaced by the page's median."""
    known = np.sort(prices[prices > 0])
    if not len(known):
        return np.full(len(prices), np.nan), math.inf
    median = known[len(known) // 2]
    log_price = np.log(np.where((prices > 0) & (prices >= median / WILD_PRICE_RATIO), prices, median))
    return log_price, float(log_price.min())


def _price_feature(log_price: Floats, log_cheapest: Floats | float) -> Floats:
    # fmax turns the NaN of an unknown price into 0.
    return np.minimum(np.fmax(log_price - log_cheapest, 0.0), math.log(WILD_PRICE_RATIO))


def _log_share_paid(discount: float, log_price: float) -> float:
    if math.isnan(log_price):
        return 0.0
    return math.log(max(1 - discount / math.exp(log_price), 1 / WILD_PRICE_RATIO))
