"""The rows of `coupons`: one for each offer made or withheld, with what the model promised for it."""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal

from sqlalchemy import bindparam, insert, select, update

from event_store.database import Transaction, now
from event_store.sql import Sql, Statement, id_list
from event_store.tables import coupons
from journeyscore.experiment import RecordedOffer

_MONEY = ("price", "cost", "discount")
_FLAGS = ("held_out", "has_purchase")
_USE = ("redeemed_at", "order_id", "has_purchase")

CouponStatus = Literal["open", "redeemed", "expired"]


@dataclass(frozen=True, kw_only=True)
class Coupon(RecordedOffer):
    """The code of one that is held out is never shown or accepted."""

    scheme: str
    engine: str
    model_version: str
    expected_surplus_gain: float
    order_id: str | None = None
    has_purchase: bool = False  # a stored purchase event carries its discount

    def status(self) -> CouponStatus:
        if self.redeemed_at is not None:
            return "redeemed"
        return "open" if now() < self.expires_at else "expired"


def _locked(wanted: Any) -> Any:
    # One order for every writer keeps them from deadlocking.
    return select(coupons).where(wanted).order_by(coupons.c.code).with_for_update()


@Statement
def _insert(_: Sql) -> Any:
    return insert(coupons)


@Statement
def _lock_codes(sql: Sql) -> Any:
    return _locked(sql.is_among(coupons.c.code, "codes"))


@Statement
def _lock_journey(_: Sql) -> Any:
    return _locked(coupons.c.journey_id == bindparam("journey_id"))


@Statement
def _save_use(_: Sql) -> Any:
    values: dict[str, Any] = {name: bindparam(name) for name in _USE}
    return update(coupons).where(coupons.c.code == bindparam("wanted")).values(values)


def insert_coupon(transaction: Transaction, coupon: Coupon) -> None:
    transaction.run(_insert, [vars(coupon) | {name: str(getattr(coupon, name)) for name in _MONEY}])


def lock_coupons(transaction: Transaction, codes: Iterable[str]) -> dict[str, Coupon]:
    """Those of the codes that were issued."""
    found = map(decode_coupon, transaction.rows(_lock_codes, codes=id_list(codes)))
    return {coupon.code: coupon for coupon in found if not coupon.held_out}


def lock_journey_coupons(transaction: Transaction, journey_id: str) -> list[Coupon]:
    return [decode_coupon(row) for row in transaction.rows(_lock_journey, journey_id=journey_id)]


def save_use(transaction: Transaction, coupon: Coupon) -> None:
    transaction.run(_save_use, [{"wanted": coupon.code} | {name: getattr(coupon, name) for name in _USE}])


def standing_among(offers: Iterable[Coupon]) -> Coupon | None:
    """A journey's redeemed or open coupon. While it has one it gets no other."""
    return next((coupon for coupon in offers if coupon.status() != "expired"), None)


def decode_coupon(row: Any) -> Coupon:
    values = dict(zip(coupons.c.keys(), row, strict=True))
    values.update({name: Decimal(values[name]) for name in _MONEY})
    values.update({name: bool(values[name]) for name in _FLAGS})
    return Coupon(**values)
