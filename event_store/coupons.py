"""Issued coupons: one row for each offer, with what the model promised for it."""

import secrets
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Literal

from sqlalchemy import bindparam, insert, select, update

from event_store.database import Database, Transaction, now
from event_store.heads import lock_heads
from event_store.sql import Sql, Statement
from event_store.tables import coupons
from journeyscore.errors import JourneyscoreError, NotFoundError

# Crockford's base 32 leaves out letters that are misread. Twenty of them hold 100 bits.
_ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
_CODE_LENGTH = 20
_MONEY = ("price", "cost", "discount")

CouponStatus = Literal["open", "redeemed", "expired"]
Refusal = Literal["already_redeemed", "expired", "wrong_product", "wrong_customer"]


class CouponRefusedError(JourneyscoreError):
    """A coupon cannot be redeemed as asked."""

    def __init__(self, reason: Refusal, message: str) -> None:
        super().__init__(message)
        self.reason = reason


@dataclass(frozen=True, kw_only=True)
class Coupon:
    """A row of `coupons`."""

    code: str
    journey_id: str
    customer_id: str | None
    product_id: str
    price: Decimal
    cost: Decimal
    discount: Decimal
    mode: Literal["abandoned", "live"]
    scheme: str
    engine: str
    model_version: str
    purchase_probability: float
    expected_profit_gain: float
    expected_surplus_gain: float
    issued_at: int
    expires_at: int
    redeemed_at: int | None = None
    order_id: str | None = None

    def status(self) -> CouponStatus:
        if self.redeemed_at is not None:
            return "redeemed"
        return "open" if now() < self.expires_at else "expired"


def new_code() -> str:
    return "".join(secrets.choice(_ALPHABET) for _ in range(_CODE_LENGTH))


@Statement
def _insert(_: Sql) -> Any:
    return insert(coupons)


@Statement
def _by_code(_: Sql) -> Any:
    return select(coupons).where(coupons.c.code == bindparam("code"))


@Statement
def _by_journey(_: Sql) -> Any:
    return select(coupons).where(coupons.c.journey_id == bindparam("journey_id"))


@Statement
def _redeem(_: Sql) -> Any:
    values: dict[str, Any] = {name: bindparam(name) for name in ("redeemed_at", "order_id")}
    return update(coupons).where(coupons.c.code == bindparam("wanted")).values(values)


class Coupons:
    """Writers lock the coupon's journey, so each journey's coupons change one request at a time."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, code: str) -> Coupon:
        with self._database.read() as transaction:
            return _get(transaction, code)

    def standing(self, journey_id: str) -> Coupon | None:
        """The journey's open or redeemed coupon. While it has one it gets no other."""
        with self._database.read() as transaction:
            return _standing(transaction, journey_id)

    def issue(self, coupon: Coupon) -> Coupon:
        """Store the coupon and return it, or return the one that its journey already has standing."""
        with self._database.write() as transaction:
            _lock_journey(transaction, coupon.journey_id)
            if standing := _standing(transaction, coupon.journey_id):
                return standing
            transaction.run(_insert, [vars(coupon) | {name: str(getattr(coupon, name)) for name in _MONEY}])
        return coupon

    def redeem(
        self,
        code: str,
        *,
        order_id: str | None = None,
        product_id: str | None = None,
        customer_id: str | None = None,
    ) -> Coupon:
        """Use the coupon up. A retry with the same `order_id` succeeds, even after the coupon's expiry."""
        with self._database.write() as transaction:
            _lock_journey(transaction, _get(transaction, code).journey_id)
            coupon = _get(transaction, code)
            _check_holder(coupon, product_id, customer_id)
            if order_id is not None and order_id == coupon.order_id:
                return coupon
            _check_open(coupon)
            coupon = replace(coupon, redeemed_at=now(), order_id=order_id)
            transaction.run(
                _redeem, [{"wanted": code, "redeemed_at": coupon.redeemed_at, "order_id": order_id}]
            )
        return coupon


def _lock_journey(transaction: Transaction, journey_id: str) -> None:
    # Locking creates a missing journey; raising rolls that back.
    if not lock_heads(transaction, [journey_id])[journey_id].event_count:
        raise NotFoundError(f"there is no journey {journey_id!r}")


def _check_holder(coupon: Coupon, product_id: str | None, customer_id: str | None) -> None:
    if product_id not in (None, coupon.product_id):
        raise CouponRefusedError("wrong_product", f"the coupon is for product {coupon.product_id!r}")
    if coupon.customer_id is not None and customer_id not in (None, coupon.customer_id):
        raise CouponRefusedError("wrong_customer", "the coupon was issued to another customer")


def _check_open(coupon: Coupon) -> None:
    status = coupon.status()
    if status == "redeemed":
        raise CouponRefusedError(
            "already_redeemed", "the coupon has been redeemed; only a retry with the same order_id succeeds"
        )
    if status == "expired":
        raise CouponRefusedError("expired", "the coupon has expired; ask for a new one")


def _get(transaction: Transaction, code: str) -> Coupon:
    rows = transaction.rows(_by_code, code=code)
    if not rows:
        raise NotFoundError("there is no coupon with this code")
    return _decode(rows[0])


def _standing(transaction: Transaction, journey_id: str) -> Coupon | None:
    issued = map(_decode, transaction.rows(_by_journey, journey_id=journey_id))
    return next((coupon for coupon in issued if coupon.status() != "expired"), None)


def _decode(row: Any) -> Coupon:
    values = dict(zip(coupons.c.keys(), row, strict=True))
    values.update({name: Decimal(values[name]) for name in _MONEY})
    return Coupon(**values)
