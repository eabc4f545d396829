"""Run every serving kernel once, so that no request waits for a compiler."""

import numpy as np

from journeyscore.journey.consideration import consider, list_candidates, shown_probabilities
from journeyscore.journey.correction import Correction
from journeyscore.journey.draws import Draws
from journeyscore.journey.reader import Reader
from journeyscore.journey.results import Outlook
from journeyscore.journey.schema import infer_schema
from journeyscore.learning.scorer import blank_scorer
from journeyscore.timeline import Event, Status
from journeyscore.welfare import OfferPolicy, best_offer

WARMING_EVENTS: list[Event] = [
    {"type": "page", "items": [{"product_id": "a", "price": 10.0}, {"product_id": "b", "price": 20.0}]},
    {"type": "click", "product_id": "a"},
]


def compile_kernels() -> None:
    """Needs no model: a kernel is compiled for the types of its arguments, whatever their sizes."""
    schema = infer_schema(
        [WARMING_EVENTS], attribute_types={}, query_types={}, infer_filters=False, inactivity_seconds=1
    )
    size, one = len(schema.preference_names), np.ones(1)
    draws = Draws(
        theta=np.zeros((1, 1, size)),
        query_weights=np.zeros((1, 1, 0)),
        counts=np.ones((1, 1)),
        sigma=np.eye(size)[None],
        eta=-one,
        filter_weights=np.zeros((1, 0, 0)),
        strength=one,
        discount=one / 2,
        base_mean=np.zeros((1, size)),
        base_variance=np.ones((1, size)),
    )
    belief = Reader(schema, draws).believe(WARMING_EVENTS, None)
    consideration = consider(belief, [blank_scorer()])
    belief.unseen_features(consideration, 0.0)
    candidates = list_candidates(belief, consideration)
    Correction({"product": blank_scorer()}).apply(
        belief, candidates, shown_probabilities(belief, candidates), 0.5
    )
    for status in ("open", "abandoned"):
        best_offer(_outlook(status), scheme="any", policy=OfferPolicy())


def _outlook(status: Status) -> Outlook:
    count = 20  # enough that the coupon search screens its candidates first
    prices, clicked = np.linspace(10.0, 20.0, count), np.arange(count) == 0
    return Outlook(
        status=status,
        product_ids=[str(product) for product in range(count)],
        prices=prices,
        costs=prices / 5,
        clicked=clicked,
        last_clicked=0,
        weights=np.full(2, 0.5),
        utilities=np.full((2, count), -2.0),
        price_coefficients=np.full(2, -3.0),
        consideration=np.where(clicked, 1.0, 0.1),
        group=np.zeros(count, np.int64),
        group_consideration=np.ones(1),
        unseen_probability=0.0,
    )
