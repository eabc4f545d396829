"""What a demand model expects of one shopper: what a coupon is priced from."""

from dataclasses import dataclass

from journeyscore.arrays import Bools, Floats
from journeyscore.timeline import Status


@dataclass(frozen=True)
class DemandOutlook:
    """A mixture of S logits over K products. Not buying has utility 0.

    `weights` are the sub-types' shares before the decision; welfare conditions them on leaving without buying.
    """

    status: Status
    product_ids: list[str]  # [K]
    prices: Floats  # [K]; NaN where unknown
    costs: Floats  # [K]; NaN where unknown
    clicked: Bools  # [K]
    last_clicked: int | None
    weights: Floats  # [S]; sum to 1
    utilities: Floats  # [S, K]
    price_coefficients: Floats  # [S]; utility per unit of money, normally negative
    futures: int = (
        1  # the S logits are the sub-types in each of this many ways that an open journey can go on
    )
