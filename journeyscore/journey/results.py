"""What the journey model says about one journey."""

from dataclasses import dataclass

from journeyscore.arrays import Bools, Floats, Ints
from journeyscore.timeline import Status


@dataclass(frozen=True)
class Score:
    """Products are sorted, most likely first. Theirs and the unseen probability sum to the purchase probability.

    Contexts are sorted likewise, and sum to 1 with the new context's probability.
    """

    status: Status
    step: int
    purchase_probability: float
    unseen_probability: float
    product_ids: list[str]
    probabilities: list[float]
    clicked: list[bool]
    contexts: list[tuple[int, float]]
    new_context_probability: float
    unknown_levels: int = 0  # attribute values in the journey that have no column of their own


@dataclass(frozen=True)
class Outlook:
    """R weighted posterior draws of one shopper's taste for K purchasable products: what a coupon is priced from.

    For an abandoned journey the weights already condition on having bought none of the clicked products.
    Product k is considered if its group is (`group_consideration[group[k]]`; one draw for the whole group) and
    then with `consideration[k]`. Products are sorted by group, and group 0 is always considered.
    """

    status: Status
    product_ids: list[str]  # [K]
    prices: Floats  # [K]; NaN where unknown
    costs: Floats  # [K]; NaN where unknown
    clicked: Bools  # [K]
    last_clicked: int | None
    weights: Floats  # [R]; sum to 1
    utilities: Floats  # [R, K]; β0p + x·βx
    price_coefficients: Floats  # [R]; the weight of log price, normally negative
    consideration: Floats  # [K]; 1 if clicked
    group: Ints  # [K]
    group_consideration: Floats  # [groups]
    unseen_probability: float  # of buying something not shown yet; the shown products share what is left
