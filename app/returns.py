"""What the returns model, if one serves, adds to scores and coupons. When it fails they go on without it."""

import logging
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from app.active_model import Serving
from event_store.catalog import Catalog
from journeyscore.timeline import Event
from journeyscore.welfare import ReturnRisk, return_risk
from journeyscore.welfare.coupon import AnyOutlook
from journeyscore.welfare.returns import risk_of_products

_Answer = TypeVar("_Answer")

logger = logging.getLogger(__name__)


class Returns:
    """Each method gives None if there is no model, or if it fails."""

    def __init__(self, current: Callable[[], Serving | None], catalog: Catalog) -> None:
        self._current = current
        self._catalog = catalog

    def probabilities(self, events: Sequence[Event], product_ids: Sequence[str]) -> list[float] | None:
        """That each product would be sent back, if this shopper bought it."""

        def ask(model: Any, **live: Any) -> list[float]:
            found = model.return_probabilities(events, product_ids, **live)
            if len(found) != len(product_ids) or not ((found >= 0) & (found <= 1)).all():
                raise ValueError("the returns model did not give each product a probability")
            return list(found.tolist())

        return self._guarded(ask, product_ids)

    def risk(self, events: Sequence[Event], outlook: AnyOutlook) -> ReturnRisk | None:
        return self._guarded(
            lambda model, **live: return_risk(model, events, outlook, **live), outlook.product_ids
        )

    def of_won_sale(self, events: Sequence[Event], product_id: str, *, engine: str) -> float | None:
        """An offer's `return_probability`, for a coupon that was issued earlier."""
        clicked = any(
            event["type"] in ("click", "cart") and event["product_id"] == product_id for event in events
        )
        reminded = np.array([engine == "journey" and not clicked])

        def ask(model: Any, **live: Any) -> float:
            return float(risk_of_products(model, events, [product_id], reminded=reminded, **live).won[0])

        return self._guarded(ask, [product_id])

    def _guarded(self, ask: Callable[..., _Answer], product_ids: Sequence[str]) -> _Answer | None:
        if (serving := self._current()) is None:
            return None
        try:
            return ask(serving.model, catalog=self._catalog.find(product_ids))
        except Exception:
            logger.exception("returns model %s failed, so returns were left out", serving.version)
            return None
