"""Issuing a coupon within the cooldown and the budget, or withholding it for the holdout."""

from dataclasses import replace
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from sqlalchemy import bindparam, func, select

from event_store.coupon_rows import Coupon, insert_coupon, lock_journey_coupons, standing_among
from event_store.database import Transaction
from event_store.heads import Head, lock_heads
from event_store.sql import Sql, Statement
from event_store.tables import ANONYMOUS, coupon_spending, coupons, journeys
from journeyscore.errors import NotFoundError
from journeyscore.experiment import Holdout
from journeyscore.timeline import MICROSECONDS

_DAY = 86_400 * MICROSECONDS
# Any number that nothing else in the database locks on.
_ISSUING_LOCK = int.from_bytes(b"coupons")

Limit = Literal["cooldown", "budget_exhausted"]


class Limits(NamedTuple):
    cooldown_seconds: float = 0
    daily_budget: Decimal | None = None
    holdout: Holdout = Holdout()


@Statement
def _take_turn(sql: Sql) -> Any:
    return sql.lock("key")


@Statement
def _last_offer(_: Sql) -> Any:
    # Through the journeys, so that an offer made before the shopper signed in counts.
    joined = journeys.join(coupons, coupons.c.journey_id == journeys.c.journey_id)
    owned = journeys.c.customer_id == bindparam("customer_id")
    return select(func.max(coupons.c.issued_at)).select_from(joined).where(owned)


@Statement
def _spent(_: Sql) -> Any:
    return select(coupon_spending.c.issued).where(coupon_spending.c.day == bindparam("day"))


@Statement
def _spend(sql: Sql) -> Any:
    insert = sql.insert(coupon_spending)
    return insert.on_conflict_do_update(index_elements=["day"], set_={"issued": insert.excluded.issued})


def issue_coupon(transaction: Transaction, coupon: Coupon, limits: Limits) -> Coupon | Limit:
    """Both arms pass the same checks and leave the same row, so the limits cannot make them differ."""
    head = lock_heads(transaction, [coupon.journey_id])[coupon.journey_id]
    if not head.event_count:
        # Locking creates a missing journey; raising rolls that back.
        raise NotFoundError(f"there is no journey {coupon.journey_id!r}")
    earlier = lock_journey_coupons(transaction, coupon.journey_id)
    if standing := standing_among(earlier):
        return standing
    transaction.rows(_take_turn, key=_ISSUING_LOCK)
    if limits.cooldown_seconds:
        last = _last_offered_at(transaction, head, earlier)
        if last is not None and coupon.issued_at - last < limits.cooldown_seconds * MICROSECONDS:
            return "cooldown"
    day = coupon.issued_at // _DAY
    total = coupon.discount + sum(Decimal(issued) for (issued,) in transaction.rows(_spent, day=day))
    if limits.daily_budget is not None and total > limits.daily_budget:
        return "budget_exhausted"
    coupon = _assigned(coupon, limits.holdout, earlier)
    insert_coupon(transaction, coupon)
    if not coupon.held_out:
        transaction.run(_spend, [{"day": day, "issued": str(total)}])
    return coupon


def _last_offered_at(transaction: Transaction, head: Head, earlier: list[Coupon]) -> int | None:
    if head.customer_id == ANONYMOUS:
        return max((each.issued_at for each in earlier), default=None)
    return transaction.rows(_last_offer, customer_id=head.customer_id)[0][0]


def _assigned(coupon: Coupon, holdout: Holdout, earlier: list[Coupon]) -> Coupon:
    """A journey stays in the arm of its first offer, even if it has gained a customer since."""
    drawn = holdout.holds(customer_id=coupon.customer_id, journey_id=coupon.journey_id)
    held_out = next((each.held_out for each in earlier if each.holdout == holdout), drawn)
    return replace(coupon, held_out=held_out, holdout_share=holdout.share, holdout_salt=holdout.salt)
