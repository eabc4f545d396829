"""Margins, and the discounts that fit under them."""

from decimal import Context, Decimal

import numpy as np

from journeyscore.arrays import Floats, Ints
from journeyscore.welfare.offers import OfferPolicy, Reason

# Above this an amount is a fault in the data, and sums of such amounts could overflow.
_LARGEST_AMOUNT = 1e18
# More than a float margin can differ from the decimal one, as a share of the price.
_ROUNDING = 2e-15
# Floats count exactly up to here.
_MOST_STEPS = 2.0**53
# Wide enough for the digits of any float, and independent of the caller's decimal context.
_EXACT = Context(prec=400)


class PriceList:
    """K products' prices and costs under a policy. An amount is the shortest decimal that gives its float."""

    def __init__(self, prices: Floats, costs: Floats, policy: OfferPolicy) -> None:
        self._policy = policy
        self._costs = _known(costs)
        self.prices = _known(prices)
        self.margins = self.prices - self._costs
        if policy.default_margin is not None:
            assumed = self.prices * float(policy.default_margin)
            self.margins = np.where(np.isnan(self._costs), assumed, self.margins)
        self.step = 10.0**-policy.currency_decimals
        # Erring low keeps a discount below the exact margin: 0.4 − 0.1 as floats is more than 0.3.
        ceiling = np.ceil((self.margins - _ROUNDING * self.prices) / self.step)
        self.most_steps = np.clip(np.nan_to_num(ceiling - 1), 0, _MOST_STEPS)

    def obstacle(self, products: Ints) -> Reason | None:
        """Why none of these products can be discounted, or None if one can."""
        if np.isnan(self.prices[products]).all():
            return "no_price"
        if np.isnan(self.margins[products]).all():
            return "no_cost"
        return None if self.most_steps[products].any() else "no_margin"

    def margins_at_risk(self) -> Floats:
        """What losing a sale of each product is taken to cost: a guess errs high, and none is below 0."""
        margins = np.maximum(np.where(np.isnan(self.margins), self.prices, self.margins), 0)
        return np.where(np.isnan(margins), np.nanmax(margins, initial=0.0), margins)

    def exact_price(self, product: int) -> Decimal:
        return _decimal(self.prices[product])

    def exact_cost(self, product: int) -> Decimal:
        share = self._policy.default_margin
        if share is None or not np.isnan(self._costs[product]):
            return _decimal(self._costs[product])
        return _EXACT.multiply(self.exact_price(product), _EXACT.subtract(1, _decimal(share)))

    def exact_discount(self, steps: int) -> Decimal:
        return Decimal(steps).scaleb(-self._policy.currency_decimals, _EXACT)


def _known(amounts: Floats) -> Floats:
    return np.where((amounts >= 0) & (amounts <= _LARGEST_AMOUNT), amounts, np.nan).astype(np.float64)


def _decimal(amount: float) -> Decimal:
    return Decimal(repr(float(amount)))
