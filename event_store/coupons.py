"""Issuing, finding and redeeming coupons."""

import secrets
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

from sqlalchemy import bindparam, select

from event_store.coupon_rows import Coupon, decode_coupon, lock_coupons, save_use, standing_among
from event_store.database import Database, now
from event_store.issuing import Limit, Limits, issue_coupon
from event_store.sql import Sql, Statement
from event_store.tables import coupons
from journeyscore.errors import JourneyscoreError, NotFoundError

# Crockford's base 32 leaves out letters that are misread. Twenty of them hold 100 bits.
_ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
_CODE_LENGTH = 20
_UNKNOWN = "there is no coupon with this code"

Refusal = Literal["already_redeemed", "expired", "wrong_product", "wrong_customer"]


class CouponRefusedError(JourneyscoreError):
    """A coupon cannot be redeemed as asked."""

    def __init__(self, reason: Refusal, message: str) -> None:
        super().__init__(message)
        self.reason = reason


def new_code() -> str:
    return "".join(secrets.choice(_ALPHABET) for _ in range(_CODE_LENGTH))


@Statement
def _by_code(_: Sql) -> Any:
    return select(coupons).where(coupons.c.code == bindparam("code"), ~coupons.c.held_out)


@Statement
def _by_journey(_: Sql) -> Any:
    return select(coupons).where(coupons.c.journey_id == bindparam("journey_id"))


@Statement
def _every(_: Sql) -> Any:
    return select(coupons)


class Coupons:
    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, code: str) -> Coupon:
        with self._database.read() as transaction:
            rows = transaction.rows(_by_code, code=code)
        if not rows:
            raise NotFoundError(_UNKNOWN)
        return decode_coupon(rows[0])

    def standing(self, journey_id: str) -> Coupon | None:
        """The journey's open or redeemed coupon, which may be held out. While it has one it gets no other."""
        with self._database.read() as transaction:
            return standing_among(map(decode_coupon, transaction.rows(_by_journey, journey_id=journey_id)))

    def every(self) -> Iterator[Coupon]:
        """All offers, made or withheld."""
        return map(decode_coupon, self._database.stream(_every))

    def issue(self, coupon: Coupon, *, limits: Limits | None = None) -> Coupon | Limit:
        """The coupon as stored, or the one that its journey has standing, or the limit that it would break."""
        with self._database.write() as transaction:
            return issue_coupon(transaction, coupon, limits or Limits())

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
            coupon = lock_coupons(transaction, [code]).get(code)
            if coupon is None:
                raise NotFoundError(_UNKNOWN)
            _check_holder(coupon, product_id, customer_id)
            if order_id is not None and order_id == coupon.order_id:
                return coupon
            _check_open(coupon)
            coupon = replace(coupon, redeemed_at=now(), order_id=order_id)
            save_use(transaction, coupon)
        return coupon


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
