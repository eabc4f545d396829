"""What a shop allows, and what it is told."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

from journeyscore.arrays import Floats
from journeyscore.errors import ConfigurationError

Scheme = Literal["last_clicked", "clicked", "any"]
Mode = Literal["abandoned", "live"]
Reason = Literal[
    "already_purchased", "no_products", "no_click", "no_price", "no_cost", "no_margin", "not_profitable"
]

_MOST_DECIMALS = 8


@dataclass(frozen=True, kw_only=True)
class OfferPolicy:
    """`default_margin` is the share of its price that a product with no cost is taken to earn."""

    default_margin: float | None = None
    currency_decimals: int = 2

    def __post_init__(self) -> None:
        if self.default_margin is not None and not 0 <= self.default_margin <= 1:
            raise ConfigurationError(
                f"default_margin is a share of price, from 0 to 1 (0.3 for 30%), not {self.default_margin}"
            )
        if not isinstance(self.currency_decimals, int) or not 0 <= self.currency_decimals <= _MOST_DECIMALS:
            raise ConfigurationError(
                f"currency_decimals must be a whole number from 0 to {_MOST_DECIMALS}, "
                f"not {self.currency_decimals}"
            )


@dataclass(frozen=True)
class Offer:
    """A coupon. Gains are per shopper offered it, against offering nothing. Money is in major units."""

    product_id: str
    price: Decimal
    cost: Decimal
    discount: Decimal
    purchase_probability: float  # of this product, with the coupon
    expected_profit_gain: float
    expected_surplus_gain: float


@dataclass(frozen=True)
class Decision:
    """Either an offer or the reason there is none."""

    mode: Mode
    reason: Reason | None
    offer: Offer | None


@dataclass(frozen=True)
class DiscountCurve:
    """What each of N discounts on one product would bring."""

    product_id: str
    discounts: Floats  # [N]
    purchase_probabilities: Floats  # [N]
    profit_gains: Floats  # [N]
    surplus_gains: Floats  # [N]
