"""From what the journey model expects of a shopper to a coupon, or the reason there is none."""

from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from journeyscore.arrays import Floats, Ints
from journeyscore.errors import FieldProblem, InvalidInputError
from journeyscore.journey.results import Outlook
from journeyscore.welfare.abandoned import AbandonedResponse
from journeyscore.welfare.live import LiveResponse
from journeyscore.welfare.offers import Decision, DiscountCurve, Mode, Offer, OfferPolicy, Reason, Scheme
from journeyscore.welfare.optimise import best_coupon
from journeyscore.welfare.pricing import PriceList
from journeyscore.welfare.response import Response, surplus_gains

_CURVE_POINTS = 50


def best_offer(outlook: Outlook, *, scheme: Scheme = "clicked", policy: OfferPolicy) -> Decision:
    """The coupon that adds the most expected profit, among the products that the scheme allows."""
    mode: Mode = "abandoned" if outlook.status == "abandoned" else "live"
    price_list = PriceList(outlook.prices, outlook.costs, policy)
    products = _allowed(outlook, scheme)
    if reason := _obstacle(outlook, price_list, products):
        return Decision(mode, reason, None)

    response = _response(outlook, price_list)
    coupon = best_coupon(
        response,
        products[price_list.most_steps[products] > 0],
        margins=price_list.margins,
        most_steps=price_list.most_steps,
        step=price_list.step,
    )
    if coupon is None:
        return Decision(mode, "not_profitable", None)
    discount = price_list.exact_discount(coupon.steps)
    point = _curve(outlook, response, price_list, coupon.product, np.array([float(discount)]))
    offer = Offer(
        product_id=point.product_id,
        price=price_list.exact_price(coupon.product),
        cost=price_list.exact_cost(coupon.product),
        discount=discount,
        purchase_probability=float(point.purchase_probabilities[0]),
        expected_profit_gain=float(point.profit_gains[0]),
        expected_surplus_gain=float(point.surplus_gains[0]),
    )
    return Decision(mode, None, offer)


def discount_curve(
    outlook: Outlook,
    product_id: str,
    *,
    policy: OfferPolicy,
    discounts: Sequence[float] | Floats | None = None,
) -> DiscountCurve:
    """Profit and surplus against the discount on one product: by default, from 0 to the largest allowed."""
    if product_id not in outlook.product_ids:
        raise InvalidInputError([FieldProblem("product_id", "this journey has no such product")])
    product = outlook.product_ids.index(product_id)
    price_list = PriceList(outlook.prices, outlook.costs, policy)
    if reason := _obstacle(outlook, price_list, np.array([product])):
        raise InvalidInputError([FieldProblem("product_id", f"cannot be discounted ({reason})")])
    if discounts is None:
        steps = np.linspace(0, price_list.most_steps[product], _CURVE_POINTS + 1).round()
        discounts = np.round(np.unique(steps) * price_list.step, policy.currency_decimals)
    amounts = np.array(discounts, dtype=np.float64, ndmin=1)
    if len(amounts) == 0 or not ((amounts >= 0) & (amounts <= price_list.prices[product])).all():
        raise InvalidInputError([FieldProblem("discounts", "give one or more, each from 0 to the price")])
    return _curve(outlook, _response(outlook, price_list), price_list, product, amounts)


def _allowed(outlook: Outlook, scheme: Scheme) -> Ints:
    if scheme == "any":
        return np.arange(len(outlook.product_ids))
    if scheme == "clicked":
        return np.flatnonzero(outlook.clicked)
    if scheme == "last_clicked":
        return np.array([] if outlook.last_clicked is None else [outlook.last_clicked], dtype=np.int64)
    raise InvalidInputError([FieldProblem("scheme", f"must be one of {', '.join(get_args(Scheme))}")])


def _obstacle(outlook: Outlook, price_list: PriceList, products: Ints) -> Reason | None:
    if outlook.status == "purchased":
        return "already_purchased"
    if not outlook.product_ids:
        return "no_products"
    return price_list.obstacle(products) if len(products) else "no_click"


def _response(outlook: Outlook, price_list: PriceList) -> Response:
    # A draw that is not a number promises nothing.
    sound = np.isfinite(outlook.utilities).all(axis=1) & np.isfinite(outlook.price_coefficients)
    sound &= np.isfinite(outlook.weights)
    if not sound.all():
        outlook = replace(
            outlook,
            weights=outlook.weights[sound],
            utilities=outlook.utilities[sound],
            price_coefficients=outlook.price_coefficients[sound],
        )
    kind = AbandonedResponse if outlook.status == "abandoned" else LiveResponse
    return kind(outlook, price_list)


def _curve(
    outlook: Outlook, response: Response, price_list: PriceList, product: int, discounts: Floats
) -> DiscountCurve:
    probability, forgone = response.uptake(np.full(len(discounts), product), discounts)
    return DiscountCurve(
        product_id=outlook.product_ids[product],
        discounts=discounts,
        purchase_probabilities=probability,
        profit_gains=(price_list.margins[product] - discounts) * probability - forgone,
        surplus_gains=surplus_gains(response, product, discounts),
    )
