"""Run every serving kernel once, so that no request waits for a compiler."""

import numpy as np

from journeyscore.journey.draws import Draws
from journeyscore.journey.product_signals import product_features
from journeyscore.journey.purchase import purchase_probabilities
from journeyscore.journey.reader import Reader
from journeyscore.journey.results import Outlook
from journeyscore.journey.schema import infer_schema
from journeyscore.learning.forest import Forest, predict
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
    belief, chances = Reader(schema, draws).believe(WARMING_EVENTS, None), np.ones(2)
    belief.consideration_features()
    belief.unseen_features(chances, 0.0)
    product_features(belief, np.arange(2), chances, chances)
    empty = np.zeros((0, 1), np.float32)
    predict(np.zeros(2, np.float32), empty, Forest(empty.astype(np.uint32), empty, empty, 0), empty)
    for status in ("open", "abandoned"):
        outlook = _outlook(status)
        purchase_probabilities(outlook.utilities, outlook.weights, outlook.consideration, outlook.group, one)
        best_offer(outlook, scheme="any", policy=OfferPolicy())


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
