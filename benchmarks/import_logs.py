"""Simulated exports of any length, in the layouts that the importer reads. Each is made a frame at a time."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime

import numpy as np
import polars as pl

_START = int(datetime(2025, 1, 1, tzinfo=UTC).timestamp())
_FRAME_ROWS = 250_000
_PRODUCTS, _HOTELS, _LIST_LENGTH = 20_000, 140_000, 25

_row = pl.col("row")


def _frames(rows: int) -> Iterator[tuple[pl.DataFrame, np.random.Generator]]:
    rng = np.random.default_rng(0)
    for start in range(0, rows, _FRAME_ROWS):
        yield pl.DataFrame({"row": np.arange(start, min(start + _FRAME_ROWS, rows))}), rng


def _drawn(of: pl.Expr, count: int, salt: int) -> pl.Expr:
    """A number below `count` that looks random, and is the same for the same value."""
    mixed = (of.cast(pl.Int64) * 48_271 + salt * 7919) % 2_147_483_647
    return (mixed * mixed % 2_147_483_629) % count


def _clock(seconds: pl.Expr) -> pl.Expr:
    return pl.from_epoch(_START + seconds).dt.to_string("%Y-%m-%d %H:%M:%S")


def _token(of: pl.Expr) -> pl.Expr:
    """As long and as unordered as a UUID."""
    return pl.format("{}-{}-{}-a{}", *(10**7 + _drawn(of, 9 * 10**7, salt) for salt in range(4)))


def _price(product: pl.Expr) -> pl.Expr:
    return (5 + product * 37 % 50_000 / 100).round(2)


def _activity(rows: int) -> Iterator[pl.DataFrame]:
    """Twenty rows a second, from shoppers who each stay for about four."""
    for frame, rng in _frames(rows):
        customer = (_row // 4 + rng.integers(500, size=len(frame))) * 7919 % 10_000_019
        yield frame.with_columns(
            customer=customer,
            product=customer % 200 * 100 + rng.integers(100, size=len(frame)),
            kind=rng.choice(["view", "cart", "purchase"], len(frame), p=[0.96, 0.02, 0.02]),
        )


def views(rows: int) -> Iterator[pl.DataFrame]:
    """REES46's nine columns."""
    product, customer = pl.col("product"), pl.col("customer")
    for frame in _activity(rows):
        yield frame.select(
            event_time=_clock(_row // 20) + " UTC",
            event_type="kind",
            product_id=product,
            category_id=2_053_013_552_326_770_000 + product // 100,
            category_code=pl.when(product // 100 % 3 > 0).then(pl.format("goods.c{}", product // 100)),
            brand=pl.format("b{}", product % 300),
            price=_price(product),
            user_id=customer,
            user_session=_token(customer),
        )


def views_with_ids(rows: int) -> Iterator[pl.DataFrame]:
    """The same, from a shop that names its own journeys and events."""
    for (frame, _), own in zip(_frames(rows), views(rows), strict=True):
        yield own.rename({"user_session": "journey_id"}).with_columns(frame.select(event_id=_token(_row)))


def catalog() -> pl.DataFrame:
    product = pl.int_range(_PRODUCTS)
    return pl.select(
        product_id=product, cost=(0.7 * _price(product)).round(2), colour=pl.format("k{}", product % 9)
    )


def events(rows: int) -> Iterator[pl.DataFrame]:
    """The view log as our own events, which name their journeys."""
    product, customer = pl.col("product"), pl.col("customer")
    for frame in _activity(rows):
        yield frame.select(
            type=pl.col("kind").replace("view", "click"),
            journey_id=pl.format("j{}", _row // 4 + _drawn(_row, 500, 0)),
            customer_id=((_row // 4 + _drawn(_row, 500, 0)) * 7919 % 10_000_019).cast(pl.String),
            timestamp=_clock(_row // 20).str.replace(" ", "T") + "Z",
            product_id=product.cast(pl.String),
            price=_price(product),
            attributes=pl.struct(
                brand=pl.format("b{}", product % 300), category=pl.format("c{}", customer % 200)
            ),
        )


def impressions(rows: int) -> Iterator[pl.DataFrame]:
    """Searches of 25 hotels each, in Expedia's 54 columns."""
    search, place, hotel = _row // _LIST_LENGTH, _row % _LIST_LENGTH, pl.col("hotel")
    is_clicked, unknown = place == _drawn(search, _LIST_LENGTH, 1), pl.lit(None, pl.Float64)
    is_booked = is_clicked & (_drawn(search, 2, 2) == 0)
    rivals = [f"comp{rival}_{what}" for rival in range(1, 9) for what in ("rate", "inv", "rate_percent_diff")]
    for frame, rng in _frames(rows):
        yield frame.with_columns(hotel=(_drawn(search, _HOTELS, 0) + place * 5003) % _HOTELS).select(
            srch_id=search,
            date_time=_clock(search),
            site_id=12,
            visitor_location_country_id=187,
            visitor_hist_starrating=unknown,
            visitor_hist_adr_usd=unknown,
            prop_country_id=219,
            prop_id=hotel,
            prop_starrating=1 + _drawn(hotel, 5, 3),
            prop_review_score=1 + _drawn(hotel, 9, 4) / 2,
            prop_brand_bool=hotel % 2,
            prop_location_score1=_drawn(hotel, 700, 5) / 100,
            prop_location_score2=_drawn(hotel, 10_000, 6) / 10_000,
            prop_log_historical_price=4.95,
            position=place + 1,
            price_usd=rng.integers(4000, 34_000, len(frame)) / 100,
            promotion_flag=(place % 5 == 0).cast(pl.Int8),
            srch_destination_id=23_246,
            srch_length_of_stay=1 + _drawn(search, 7, 7),
            srch_booking_window=_drawn(search, 90, 8),
            srch_adults_count=2,
            srch_children_count=0,
            srch_room_count=1,
            srch_saturday_night_bool=search % 2,
            srch_query_affinity_score=unknown,
            orig_destination_distance=unknown,
            random_bool=0,
            **dict.fromkeys(rivals, unknown),
            click_bool=is_clicked.cast(pl.Int8),
            gross_bookings_usd=pl.when(is_booked).then(250.0),
            booking_bool=is_booked.cast(pl.Int8),
        )


def trivago(rows: int) -> Iterator[pl.DataFrame]:
    """Sessions of 14 actions, of which two are click-outs with a list: the real log's share."""
    session, step = _row // 14, _row % 14
    hotels = [(_drawn(session, _HOTELS, 0) + place * 5003) % _HOTELS for place in range(_LIST_LENGTH)]
    is_clickout = step % 7 == 6
    for frame, _ in _frames(rows):
        yield frame.select(
            user_id=pl.format("U{}", _drawn(session, 10**9, 1)),
            session_id=pl.format("s{}", _token(session).str.head(17)),
            timestamp=_START + session + 9 * step,
            step=step + 1,
            action_type=pl.when(is_clickout)
            .then(pl.lit("clickout item"))
            .otherwise(pl.lit("interaction item image")),
            reference=pl.concat_list(hotels).list.get(_drawn(_row // 4, _LIST_LENGTH, 2)),
            platform=pl.format("P{}", session % 50),
            city=pl.format("City {}, Land", session % 3000),
            device=pl.lit("mobile"),
            current_filters=pl.lit(None, pl.String),
            impressions=pl.when(is_clickout).then(pl.concat_str(hotels, separator="|")),
            prices=pl.when(is_clickout).then(
                pl.concat_str([40 + each % 300 for each in hotels], separator="|")
            ),
        )


def ga4(rows: int) -> Iterator[pl.DataFrame]:
    """Rows of twelve parameters each. About one in eight has an item, as in the Google store's export."""

    def parameter(key: str, text: pl.Expr | None = None, number: pl.Expr | None = None) -> pl.Expr:
        slots = {
            "string_value": pl.lit(None, pl.String) if text is None else text,
            "int_value": pl.lit(None, pl.Int64) if number is None else number,
            **dict.fromkeys(("float_value", "double_value"), pl.lit(None, pl.Float64)),
        }
        return pl.struct(key=pl.lit(key), value=pl.struct(**slots))

    product, visitor = pl.col("product"), _row // 12 + _drawn(_row, 200, 0)
    names = [
        "page_view",
        "user_engagement",
        "scroll",
        "session_start",
        "view_item",
        "add_to_cart",
        "purchase",
    ]
    item = pl.struct(
        item_id=product.cast(pl.String),
        item_name=pl.format("Product {}", product),
        item_brand=pl.format("b{}", product % 300),
        item_category=pl.format("c{}", product // 100),
        price=_price(product),
        quantity=1,
        **{f"item_category{level}": pl.lit("(not set)") for level in range(2, 6)},
    )
    for (frame, rng), activity in zip(_frames(rows), _activity(rows), strict=True):
        named = activity.with_columns(
            name=rng.choice(names, len(frame), p=[0.35, 0.28, 0.15, 0.1, 0.1, 0.01, 0.01])
        )
        yield named.select(
            event_timestamp=(_START * 20 + _row) * 50_000,
            event_name="name",
            event_params=pl.concat_list(
                parameter("ga_session_id", number=_START + visitor),
                parameter("ga_session_number", number=1 + visitor % 3),
                parameter("source", pl.lit("google")),
                parameter("medium", pl.lit("organic")),
                *(parameter(f"detail_{each}", pl.format("text {}", product)) for each in range(8)),
            ),
            user_id=pl.lit(None, pl.String),
            user_pseudo_id=pl.format("{}.{}", _drawn(visitor, 10**8, 1), _START + visitor),
            device=pl.struct(category=pl.lit("mobile"), **{f"detail_{n}": pl.lit("text") for n in range(12)}),
            geo=pl.struct(**{f"detail_{n}": pl.lit("text") for n in range(6)}),
            traffic_source=pl.struct(
                medium=pl.lit("organic"), name=pl.lit("(organic)"), source=pl.lit("google")
            ),
            ecommerce=pl.struct(
                transaction_id=pl.when(pl.col("name") == "purchase").then(pl.format("T{}", _row))
            ),
            items=pl.concat_list(item).list.head(pl.col("name").is_in(names[4:]).cast(pl.Int8)),
        )


LOGS: dict[str, Callable[[int], Iterator[pl.DataFrame]]] = {
    "views": views,
    "views-with-ids": views_with_ids,
    "impressions": impressions,
    "trivago": trivago,
    "events": events,
    "ga4": ga4,
}
