"""What the structural model does not know of a journey: carts, repeat clicks, time spent and past purchases.

A stored correction reads these columns by position, so new ones go at the end.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from journeyscore.arrays import Floats, Floats32, Ints
from journeyscore.journey.attention import UNKNOWN, log_seconds
from journeyscore.journey.belief import Belief

TRUSTED_JOURNEY_FEATURES = 4  # the two log-odds, and the first two here
_BEFORE_PREFERENCES = 43
_SURE = 4.0
_LOGIT_SCALE = 1.7  # of a probit's utility


def preference_columns(belief: Belief) -> slice:
    """Where β's mean and the query are. They are many, and the structural model has used them already."""
    return slice(
        _BEFORE_PREFERENCES, _BEFORE_PREFERENCES + len(belief.mean) + belief.encoded.choices.query.size
    )


def with_log_odds(features: Floats32, log_odds: tuple[float, float]) -> Floats32:
    """Near certainty, log-odds differ more between folds than between journeys, and would give the fold away."""
    buying, unseen = (min(max(each, -_SURE), _SURE) for each in log_odds)
    return np.concatenate([[[buying, unseen]], features, buying * features[:, :2]], axis=1, dtype=np.float32)


def journey_features(belief: Belief, products: Ints, shown: Floats, consideration: Floats) -> Floats32:
    """[1, F], given Algorithm 1's probabilities and the products' chances of a click. `with_log_odds` completes it."""
    trail, offers, history, attention = (
        belief.encoded.trail,
        belief.encoded.offers,
        belief.history,
        belief.attention,
    )
    clicked, dwells = offers.clicked[products], attention.dwells
    considered, chances = products[clicked].tolist(), shown.tolist()
    counts = [len(indices) for indices in attention.visits.values()]
    activity = [
        bool(considered),
        bool(trail.carts),
        math.log(1e-4 + shown @ clicked),
        math.log(1e-4 + max(chances, default=0.0)),
        math.log1p(len(trail.carts)),
        math.log1p(len(trail.clicks)),
        math.log1p(len(trail.clicks) - len(counts)),
        math.log1p(max(counts, default=0)),
        bool(counts) and counts[0] > 1,
        math.log1p(attention.pages_since(trail.clicks[-1].event_index)) if trail.clicks else UNKNOWN,
        *(trail.last_type == kind for kind in ("page", "click", "cart", "filter")),
        attention.last_gap,
        log_seconds(trail.times[-1] - trail.times[0]) if trail.times else UNKNOWN,
        *(map(math.log1p, (sum(dwells), max(dwells), dwells[-1])) if dwells else [0.0] * 3),
        math.log1p(len(products)),
        *_product_summary(belief, attention.last_clicked),
        *_product_summary(belief, products[shown.argmax()] if chances else -1),
        max((belief.taste[offer] for offer in considered), default=0.0),
        math.log1p(history.journeys),
        math.log1p(history.purchases),
        (history.purchases + 0.5) / (history.journeys + 2),
        history.bought_last_time,
        log_seconds(trail.times[0] - history.last_time) if trail.times else UNKNOWN,
        *(attention.remembered(considered).any(axis=0) if history.clicked else (False, False)),
    ]
    relative = [math.log1p(dwell) - attention.pace for dwell in dwells]
    pacing = [attention.pace, bool(dwells), sum(relative) / (len(relative) + 1)]
    pacing += [max(relative), relative[-1]] if relative else [0.0, 0.0]
    appeal = _appeal(belief, considered, products, consideration * ~clicked)
    parts = activity, belief.progress, belief.mean, belief.encoded.choices.query[0], pacing + appeal
    return np.concatenate(parts, dtype=np.float32)[None]


def _product_summary(belief: Belief, offer: int) -> Sequence[float]:
    if offer < 0:
        return [0.0] * 4
    offers = belief.encoded.offers
    log_price = offers.log_price[offer]
    return [
        belief.taste[offer],
        offers.x[offer, 0],
        0.0 if math.isnan(log_price) else log_price,
        offers.log_rank[offer],
    ]


def _appeal(belief: Belief, considered: list[int], products: Ints, still_to_click: Floats) -> list[float]:
    """The odds that what was opened, carted or may yet be opened beats buying nothing."""
    trail, offers, last = belief.encoded.trail, belief.encoded.offers, belief.attention.last_clicked
    intercept = belief.mean[belief.schema.purchase_index]
    odds = np.exp(np.minimum(_LOGIT_SCALE * (intercept + belief.taste), 30.0))

    def log_odds(chosen: Iterable[int]) -> float:
        return math.log(0.01 + sum(odds[offer] for offer in chosen))

    clicks = sum(len(belief.attention.visits[offers.product_ids[offer]]) for offer in considered)
    carted = {offers.index[cart.product_id] for cart in trail.carts}
    return [
        log_odds(considered),
        log_odds(offer for offer in considered if offer in carted),
        math.log(0.01 + odds[products] @ still_to_click),
        math.log(0.01 + still_to_click.sum()),
        math.log1p(clicks),
        math.log1p(clicks - len(considered)),
        last in considered,
        intercept + belief.taste[last] if last in considered else 0.0,
        intercept,
        min((offers.x[offer, 0] for offer in considered), default=0.0),
    ]
