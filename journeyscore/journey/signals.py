"""What the structural model does not know: recency, repeat clicks, carts, time spent and nearness to the last click.

Times come only from timestamps that the shop sent. Times of receipt would make a score depend on how events were
batched. A stored correction reads these columns by position, so their order is part of the bundle format.
"""

import math
from bisect import bisect
from collections.abc import Sequence

import numpy as np

from journeyscore.arrays import Floats, Floats32, Ints
from journeyscore.journey.belief import Belief
from journeyscore.journey.history import product_key
from journeyscore.journey.trail import Trail
from journeyscore.learning.examples import stack_columns

TRUSTED_PRODUCT_FEATURES = 2
TRUSTED_JOURNEY_FEATURES = 4  # the two log-odds, and the first two here
_UNKNOWN = -1.0
_CLICK_COLUMNS = 13
_FARTHEST = 30.0  # list positions


def product_features(belief: Belief, products: Ints, log_shares: Floats, consideration: Floats) -> Floats32:
    """[products, F], given each one's log share of Algorithm 1's purchases and its consideration probability."""
    offers, trail, count = belief.encoded.offers, belief.encoded.trail, len(products)
    clicks, page, x = _click_columns(belief)[products], offers.page[products], offers.x[products]
    price, taste, log_rank = x[:, 0], belief.taste[products], offers.log_rank[products]
    clicked, on_current, first_row = clicks[:, 0], page == belief.current_page, offers.first_row[products]
    against_page = price - np.bincount(page, price)[page] / np.bincount(page)[page]
    leading = stack_columns(
        count, log_shares, clicked, clicks[:, 2], log_rank, log_rank == 0, against_page, on_current
    )
    state = _state(belief)
    return stack_columns(
        count,
        leading,
        # The state is the same for all products, so a regression sees it only through interactions.
        (leading[:, :, None] * state).reshape(count, -1),
        state[None],
        clicks[:, 1],
        clicks[:, 3:],
        leading[:, 3:] * clicked[:, None],
        leading[:, 3:5] * on_current[:, None],
        log_rank * log_rank,
        np.log(consideration + 1e-6),
        taste - taste.max(),
        np.abs(against_page),
        np.searchsorted(np.sort(price), price) / count,
        price == price.min(),
        on_current & (first_row == offers.row[products]),
        belief.encoded.log_rank[first_row] - log_rank,
        np.log(offers.sightings[products]),
        np.log(len(trail.pages) - page),
        _nearness(belief, products),
        _remembered(belief, products),
        x,
        math.log(count),
        belief.progress[None],
    )


def _state(belief: Belief) -> Floats32:
    trail = belief.encoded.trail
    state = (
        not trail.clicks,
        bool(trail.clicks) and trail.last_type != "click",
        bool(trail.filters),
        math.log1p(len(trail.clicks)),
        max(_last_gap(trail), 0.0),
        belief.history.journeys > 0,
    )
    return np.array(state, np.float32)


def journey_features(belief: Belief, products: Ints, shown: Floats) -> Floats32:
    """[1, F], given Algorithm 1's probabilities. The caller puts the structural log-odds in front."""
    trail, offers, history = belief.encoded.trail, belief.encoded.offers, belief.history
    clicked = offers.clicked[products]
    last = offers.index[trail.clicks[-1].product_id] if trail.clicks else None
    top = products[shown.argmax()] if len(products) else None
    dwells = [dwell for dwell in (_dwell(trail, click.event_index) for click in trail.clicks) if dwell >= 0]
    counts = _click_counts(trail)
    ended = history.last_time
    own = [
        clicked.any(),
        bool(trail.carts),
        math.log(1e-4 + shown[clicked].sum()),
        math.log(1e-4 + shown.max(initial=0.0)),
        math.log1p(len(trail.carts)),
        math.log1p(len(trail.clicks)),
        math.log1p(len(trail.clicks) - len(counts)),
        math.log1p(max(counts.values(), default=0)),
        last is not None and counts[trail.clicks[-1].product_id] > 1,
        math.log1p(_pages_since(trail, trail.clicks[-1].event_index)) if trail.clicks else _UNKNOWN,
        *(trail.last_type == kind for kind in ("page", "click", "cart", "filter")),
        _last_gap(trail),
        _log_seconds(trail.times[-1] - trail.times[0]) if trail.times else _UNKNOWN,
        *(map(math.log1p, (sum(dwells), max(dwells), dwells[-1])) if dwells else [0.0] * 3),
        math.log1p(len(products)),
        *_product_summary(belief, last),
        *_product_summary(belief, top),
        belief.taste[products[clicked]].max() if clicked.any() else 0.0,
        math.log1p(history.journeys),
        math.log1p(history.purchases),
        (history.purchases + 0.5) / (history.journeys + 2),
        history.bought_last_time,
        _log_seconds(trail.times[0] - ended) if trail.times else _UNKNOWN,
        *_remembered(belief, products[clicked]).sum(axis=0).clip(0, 1),
    ]
    return np.concatenate(
        [np.array(own), belief.progress, belief.mean, belief.encoded.choices.query[0]], dtype=np.float32
    )[None]


def _product_summary(belief: Belief, offer: int | None) -> Sequence[float]:
    if offer is None:
        return [0.0] * 4
    offers = belief.encoded.offers
    log_price = offers.log_price[offer]
    return [
        belief.taste[offer],
        offers.x[offer, 0],
        0.0 if math.isnan(log_price) else log_price,
        offers.log_rank[offer],
    ]


def _click_counts(trail: Trail) -> dict[str, int]:
    counts: dict[str, int] = {}
    for click in trail.clicks:
        counts[click.product_id] = counts.get(click.product_id, 0) + 1
    return counts


def _click_columns(belief: Belief) -> Floats32:
    """[offers, _CLICK_COLUMNS]; zero for a product that was not clicked."""
    trail, offers = belief.encoded.trail, belief.encoded.offers
    visits: dict[str, list[int]] = {}  # by product, the most recently clicked first
    for click in reversed(trail.clicks):
        visits.setdefault(click.product_id, []).append(click.event_index)
    carted = [cart.product_id for cart in trail.carts]
    columns = np.zeros((len(offers.row), _CLICK_COLUMNS), np.float32)
    for recency, (product_id, indices) in enumerate(visits.items()):
        dwells = [max(_dwell(trail, index), 0.0) for index in indices]
        pages_since, since = (
            _pages_since(trail, indices[0]),
            _log_seconds(trail.times[-1] - trail.times[indices[0]]),
        )
        columns[offers.index[product_id]] = (
            1.0,
            math.log(len(indices)),
            recency == 0,
            1 / (1 + recency),
            indices[-1] == trail.clicks[0].event_index,
            product_id in carted,
            carted[-1:] == [product_id],
            math.log1p(sum(dwells)),
            math.log1p(dwells[0]),
            math.log1p(pages_since),
            since,
            (recency == 0) * since,
            indices[0] == len(trail.times) - 1,
        )
    return columns


def _nearness(belief: Belief, products: Ints) -> Floats32:
    """How far each product is from the last click, and from the average one, in the list and in its attributes."""
    offers, trail = belief.encoded.offers, belief.encoded.trail
    if not trail.clicks:
        return np.zeros((len(products), 10), np.float32)
    last, x = offers.index[trail.clicks[-1].product_id], offers.x[products]
    same_page = offers.page[products] == offers.page[last]
    offset = np.where(
        same_page, np.rint(np.exp(offers.log_rank[products]) - math.exp(offers.log_rank[last])), _FARTHEST
    )
    closeness = (offset != 0) * same_page / np.maximum(np.abs(offset), 1)
    to_last, to_mean = x - offers.x[last], np.abs(x - offers.x[offers.clicked].mean(axis=0))
    return stack_columns(
        len(products),
        offset.clip(-_FARTHEST, _FARTHEST),
        np.log1p(np.abs(offset)),
        offset > 0,
        closeness,
        closeness * (offset > 0),
        to_last[:, 0],
        np.abs(to_last[:, 0]),
        np.abs(to_last[:, 1:]).sum(axis=1),
        to_mean[:, 0],
        to_mean[:, 1:].sum(axis=1),
    )


def _remembered(belief: Belief, products: Ints) -> Floats32:
    """[products, 2]: whether the customer clicked, and bought, each in an earlier journey."""
    history, columns = belief.history, np.zeros((len(products), 2), np.float32)
    if history.clicked:
        clicked, ids = set(history.clicked + history.bought), belief.encoded.offers.product_ids
        for place, offer in enumerate(products.tolist()):
            if (key := product_key(ids[offer])) in clicked:
                columns[place] = 1.0, key in history.bought
    return columns


def _dwell(trail: Trail, index: int) -> float:
    """Seconds from an event to the next; negative if there is no next or no timestamps."""
    seconds = trail.times[index + 1] - trail.times[index] if index + 1 < len(trail.times) else math.nan
    return seconds if seconds >= 0 else _UNKNOWN


def _pages_since(trail: Trail, index: int) -> int:
    return len(trail.page_indices) - bisect(trail.page_indices, index)


def _last_gap(trail: Trail) -> float:
    return _log_seconds(trail.times[-1] - trail.times[-2]) if len(trail.times) > 1 else _UNKNOWN


def _log_seconds(seconds: float) -> float:
    return math.log1p(seconds) if seconds >= 0 else _UNKNOWN
