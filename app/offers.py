"""Asking the model for a journey's best coupon, and issuing it."""

from dataclasses import replace

import numpy as np

from app.active_model import ActiveModel
from app.schemas import CouponBody, CouponRequest, DecisionBody, OfferBody
from app.scoring import Scoring
from app.settings import Settings
from event_store.coupons import Coupon, new_code
from event_store.database import now
from event_store.log import EventLog
from journeyscore.fields import iso_time
from journeyscore.journey.results import Outlook
from journeyscore.timeline import MICROSECONDS, customer_of
from journeyscore.welfare import Mode, Offer, OfferPolicy, best_offer


class Offers:
    def __init__(self, log: EventLog, scoring: Scoring, active: ActiveModel, settings: Settings) -> None:
        self._log = log
        self._scoring = scoring
        self._active = active
        self._lifetime = round(settings.coupon_expiry_seconds * MICROSECONDS)
        self._policy = OfferPolicy(
            default_margin=settings.default_margin, currency_decimals=settings.currency_decimals
        )

    def decide(self, journey_id: str, request: CouponRequest) -> DecisionBody:
        """The coupon that the journey already holds, else a new one, else the reason for none."""
        serving = self._active.get()
        events, history, inactive = self._scoring.situation(self._log.state(journey_id), serving)
        purchased = any(event["type"] == "purchase" for event in events)
        if not (request.dry_run or purchased) and (standing := self._log.coupons.standing(journey_id)):
            return _issued(standing)
        mode, reason, offer = self._best(serving.model.outlook(events, history, inactive=inactive), request)
        if offer is None or request.dry_run:
            return DecisionBody(mode=mode, reason=reason, offer=_offer_body(offer) if offer else None)
        issued_at = now()
        coupon = Coupon(
            code=new_code(),
            journey_id=journey_id,
            customer_id=customer_of(events),
            product_id=offer.product_id,
            price=offer.price,
            cost=offer.cost,
            discount=offer.discount,
            mode=mode,
            scheme=request.scheme,
            engine=request.engine,
            model_version=serving.version,
            purchase_probability=offer.purchase_probability,
            expected_profit_gain=offer.expected_profit_gain,
            expected_surplus_gain=offer.expected_surplus_gain,
            issued_at=issued_at,
            expires_at=issued_at + self._lifetime,
        )
        return _issued(self._log.coupons.issue(coupon))

    def _best(self, outlook: Outlook, request: CouponRequest) -> tuple[Mode, str | None, Offer | None]:
        """The best offer among the products that the catalog has not marked unavailable."""
        catalog = self._log.catalog.find(outlook.product_ids)
        available = [catalog.get(each, {}).get("available", True) for each in outlook.product_ids]
        # A product with no price gets no coupon.
        on_sale = replace(outlook, prices=np.where(available, outlook.prices, np.nan))
        decision = best_offer(on_sale, scheme=request.scheme, policy=self._policy)
        if decision.reason == "no_price" and not all(available):
            unrestricted = best_offer(outlook, scheme=request.scheme, policy=self._policy)
            return decision.mode, "no_price" if unrestricted.reason == "no_price" else "unavailable", None
        return decision.mode, decision.reason, decision.offer


def coupon_body(coupon: Coupon) -> CouponBody:
    """A coupon as the checkout sees it. The cost and the model's promises are none of its business."""
    return CouponBody(
        code=coupon.code,
        status=coupon.status(),
        journey_id=coupon.journey_id,
        customer_id=coupon.customer_id,
        product_id=coupon.product_id,
        price=float(coupon.price),
        discount=float(coupon.discount),
        issued_at=iso_time(coupon.issued_at),
        expires_at=iso_time(coupon.expires_at),
        redeemed_at=None if coupon.redeemed_at is None else iso_time(coupon.redeemed_at),
        order_id=coupon.order_id,
    )


def _issued(coupon: Coupon) -> DecisionBody:
    if coupon.status() == "redeemed":
        return DecisionBody(mode=coupon.mode, reason="already_redeemed", offer=None)
    offer = _offer_body(coupon, code=coupon.code, expires_at=iso_time(coupon.expires_at))
    return DecisionBody(mode=coupon.mode, reason=None, offer=offer)


def _offer_body(
    offer: Offer | Coupon, *, code: str | None = None, expires_at: str | None = None
) -> OfferBody:
    return OfferBody(
        code=code,
        product_id=offer.product_id,
        price=float(offer.price),
        discount=float(offer.discount),
        expires_at=expires_at,
        purchase_probability=offer.purchase_probability,
        expected_profit_gain=offer.expected_profit_gain,
        expected_surplus_gain=offer.expected_surplus_gain,
    )
