"""Events, journeys, the catalog and coupons."""

from alembic import op
from sqlalchemy import BigInteger, Boolean, Column, Double, Integer, Text, UniqueConstraint

revision = "0001"
down_revision = None

_Id = Text().with_variant(Text(collation="C"), "postgresql")


def upgrade() -> None:
    _create_log()
    _create_catalog()
    _create_coupons()


def _create_log() -> None:
    op.create_table(
        "events",
        Column("journey_id", _Id, primary_key=True),
        Column("arrival", Integer, primary_key=True),
        Column("event_id", _Id),
        Column("body", Text, nullable=False),
        UniqueConstraint("journey_id", "event_id", name="events_once"),
    )
    op.create_table(
        "journeys",
        Column("journey_id", _Id, primary_key=True),
        Column("customer_id", _Id, nullable=False, server_default=""),
        Column("customer_named_at", BigInteger, nullable=False, server_default="0"),
        Column("started_at", BigInteger, nullable=False, server_default="0"),
        Column("last_event_at", BigInteger, nullable=False, server_default="0"),
        Column("last_received_at", BigInteger, nullable=False, server_default="0"),
        Column("event_count", Integer, nullable=False, server_default="0"),
        Column("revision", BigInteger, nullable=False, server_default="0"),
        sqlite_with_rowid=False,
    )
    op.create_index(
        "journeys_by_customer", "journeys", ["customer_id", "started_at", "journey_id", "revision"]
    )
    op.create_table(
        "shared_journeys",
        Column("journey_id", _Id, primary_key=True),
        Column("customer_id", _Id, primary_key=True),
    )
    op.create_index("shared_journeys_by_customer", "shared_journeys", ["customer_id"])


def _create_catalog() -> None:
    op.create_table(
        "products",
        Column("product_id", _Id, primary_key=True),
        Column("body", Text, nullable=False),
    )
    op.create_table(
        "product_changes",
        Column("product_id", _Id, primary_key=True),
        Column("changed_at", BigInteger, primary_key=True),
        Column("body", Text, nullable=False),
    )
    op.create_table(
        "revisions",
        Column("name", _Id, primary_key=True),
        Column("revision", BigInteger, nullable=False),
    )


def _create_coupons() -> None:
    op.create_table(
        "coupons",
        Column("code", _Id, primary_key=True),
        Column("journey_id", _Id, nullable=False),
        Column("customer_id", _Id),
        Column("product_id", _Id, nullable=False),
        Column("price", Text, nullable=False),
        Column("cost", Text, nullable=False),
        Column("discount", Text, nullable=False),
        Column("mode", Text, nullable=False),
        Column("scheme", Text, nullable=False),
        Column("engine", Text, nullable=False),
        Column("model_version", Text, nullable=False),
        Column("purchase_probability", Double, nullable=False),
        Column("expected_profit_gain", Double, nullable=False),
        Column("expected_surplus_gain", Double, nullable=False),
        Column("issued_at", BigInteger, nullable=False),
        Column("expires_at", BigInteger, nullable=False),
        Column("redeemed_at", BigInteger),
        Column("order_id", _Id),
        Column("has_purchase", Boolean, nullable=False),
        Column("held_out", Boolean, nullable=False),
        Column("holdout_share", Double, nullable=False),
        Column("holdout_salt", Text, nullable=False),
    )
    op.create_index("coupons_by_journey", "coupons", ["journey_id"])
    op.create_index("coupons_by_customer", "coupons", ["customer_id", "issued_at"])
    op.create_index("coupons_by_order", "coupons", ["order_id"])
    op.create_table(
        "coupon_spending",
        Column("day", Integer, primary_key=True, autoincrement=False),
        Column("issued", Text, nullable=False),
    )
