"""Asking the model for a journey's best coupon, and issuing it."""

from dataclasses import replace

from app.active_model import ActiveModels, Serving
from app.metrics import Metrics
from app.returns import Returns
from app.schemas import CouponBody, CouponRequest, DecisionBody, OfferBody
from app.scoring import Scoring, Situation
from app.settings import Settings
from event_store.coupon_rows import Coupon
from event_store.coupons import new_code
from event_store.database import now
from event_store.issuing import Limits
from event_store.log import EventLog
from journeyscore.experiment import Holdout
from journeyscore.fields import iso_time
from journeyscore.timeline import MICROSECONDS, customer_of
from journeyscore.welfare import Mode, Offer, best_offer


class Offers:
    def __init__(
        self,
        log: EventLog,
        scoring: Scoring,
        active: ActiveModels,
        returns: Returns,
        metrics: Metrics,
        settings: Settings,
    ) -> None:
        self._log = log
        self._scoring = scoring
        self._active = active
        self._returns = returns
        self._metrics = metrics
        self._lifetime = round(settings.coupon_expiry_seconds * MICROSECONDS)
        self._policy = settings.offer_policy
        self._limits = Limits(
            cooldown_seconds=settings.coupon_cooldown_seconds,
            daily_budget=settings.daily_budget,
            holdout=Holdout(settings.holdout_share, settings.holdout_salt),
        )

    def decide(self, journey_id: str, request: CouponRequest) -> DecisionBody:
        """The coupon that the journey already holds, else a new one, else the reason for none."""
        serving, code = self._active.get(request.engine), new_code()
        decision = self._decide(journey_id, request, serving, code)
        self._metrics.count_offer(serving.kind, "dry_run" if request.dry_run else _outcome(decision, code))
        return decision

    def _decide(self, journey_id: str, request: CouponRequest, serving: Serving, code: str) -> DecisionBody:
        situation = self._scoring.situation(self._log.state(journey_id), serving)
        purchased = any(event["type"] == "purchase" for event in situation.events)
        if not (request.dry_run or purchased) and (standing := self._log.coupons.standing(journey_id)):
            return self._repeated(standing, serving, situation)
        mode, reason, offer = self._best(serving, situation, request)
        if offer is None or request.dry_run:
            body = _offer_body(offer, offer.return_probability) if offer else None
            return DecisionBody(mode=mode, reason=reason, offer=body)
        issued_at = now()
        coupon = Coupon(
            code=code,
            journey_id=journey_id,
            customer_id=customer_of(situation.events),
            product_id=offer.product_id,
            price=offer.price,
            cost=offer.cost,
            discount=offer.discount,
            mode=mode,
            scheme=request.scheme,
            engine=serving.kind,
            model_version=serving.version,
            purchase_probability=offer.purchase_probability,
            expected_profit_gain=offer.expected_profit_gain,
            expected_surplus_gain=offer.expected_surplus_gain,
            issued_at=issued_at,
            expires_at=issued_at + self._lifetime,
        )
        outcome = self._log.coupons.issue(coupon, limits=self._limits)
        if isinstance(outcome, Coupon):
            is_new = outcome.code == code
            return (
                _issued(outcome, offer.return_probability)
                if is_new
                else self._repeated(outcome, serving, situation)
            )
        return DecisionBody(mode=mode, reason=outcome, offer=None)

    def _repeated(self, coupon: Coupon, serving: Serving, situation: Situation) -> DecisionBody:
        """The chance of a return is not stored, so it is the active model's."""
        chance = self._returns.of_won_sale(
            serving, situation.events, coupon.product_id, priced_by=coupon.engine
        )
        return _issued(coupon, chance)

    def _best(
        self, serving: Serving, situation: Situation, request: CouponRequest
    ) -> tuple[Mode, str | None, Offer | None]:
        """The best offer among the products that the catalog has not marked unavailable."""
        live = serving.live_inputs(self._log.catalog)
        outlook = serving.model.outlook(
            situation.events, situation.history, inactive=situation.inactive, **live
        )
        catalog = self._log.catalog.find(set(outlook.product_ids) - serving.assortment) | live.get(
            "catalog", {}
        )
        unavailable = {
            product_id for product_id, entry in catalog.items() if not entry.get("available", True)
        }
        policy = self._policy
        if unavailable:
            policy = replace(policy, excluded_products=policy.excluded_products | unavailable)
        returns = self._returns.risk(serving, situation.events, outlook)
        decision = best_offer(outlook, scheme=request.scheme, policy=policy, returns=returns)
        if decision.reason == "excluded" and unavailable:
            by_settings = best_offer(outlook, scheme=request.scheme, policy=self._policy).reason == "excluded"
            return decision.mode, "excluded" if by_settings else "unavailable", None
        if decision.reason == "no_click" and unavailable:
            # A demand model leaves withdrawn products out of its outlook.
            clicked = {
                event["product_id"] for event in situation.events if event["type"] in ("click", "cart")
            }
            return decision.mode, "unavailable" if clicked & unavailable else "no_click", None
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


def _outcome(decision: DecisionBody, fresh_code: str) -> str:
    if offer := decision["offer"]:
        return "issued" if offer["code"] == fresh_code else "repeated"
    return str(decision["reason"])


def _issued(coupon: Coupon, return_probability: float | None) -> DecisionBody:
    if coupon.held_out:
        return DecisionBody(mode=coupon.mode, reason="holdout", offer=None)
    if coupon.status() == "redeemed":
        return DecisionBody(mode=coupon.mode, reason="already_redeemed", offer=None)
    offer = _offer_body(coupon, return_probability, code=coupon.code, expires_at=iso_time(coupon.expires_at))
    return DecisionBody(mode=coupon.mode, reason=None, offer=offer)


def _offer_body(
    offer: Offer | Coupon,
    return_probability: float | None,
    *,
    code: str | None = None,
    expires_at: str | None = None,
) -> OfferBody:
    body = OfferBody(
        code=code,
        product_id=offer.product_id,
        price=float(offer.price),
        discount=float(offer.discount),
        expires_at=expires_at,
        purchase_probability=offer.purchase_probability,
        expected_profit_gain=offer.expected_profit_gain,
        expected_surplus_gain=offer.expected_surplus_gain,
    )
    if return_probability is not None:
        body["return_probability"] = return_probability
    return body
