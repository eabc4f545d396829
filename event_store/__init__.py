"""The durable log of events, products and coupons, and the cache in front of it."""

from event_store.log import Appended, EventLog

__all__ = ["Appended", "EventLog"]
