"""The fitted demand model: scores and coupon inputs from events, with NumPy alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from journeyscore.catalog import Product
from journeyscore.demand.assortment import LAST, UNOPENED, Assortment
from journeyscore.demand.clickstream import Visit, read_visit
from journeyscore.demand.futures import Futures
from journeyscore.demand.history import History, is_settled
from journeyscore.demand.outlook import DemandOutlook
from journeyscore.demand.schema import DemandSchema
from journeyscore.demand.tastes import Tastes, log_totals
from journeyscore.errors import BundleError
from journeyscore.journey.results import Score
from journeyscore.parts import ModelParts
from journeyscore.timeline import Event, Status, status_of
from journeyscore.welfare import OfferPolicy, best_offer

__all__ = ["DemandModel"]

KIND = "demand"
_WARMING_EVENTS = [{"type": "click", "product_id": "warm-up", "price": 10.0, "cost": 1.0}]
_CERTAIN = 40.0  # a utility this far above not buying leaves it no chance


@dataclass(frozen=True)
class DemandModel:
    """Thread-safe. Every method takes one journey's events in order.

    `catalog` maps product ids to live catalog rows, which override what the bundle remembers.
    """

    schema: DemandSchema
    assortment: Assortment
    tastes: Tastes
    diagnostics: dict[str, Any]
    report: dict[str, Any]
    futures: Futures | None = None

    @property
    def product_ids(self) -> list[str]:
        """The products that were on sale when training ended."""
        return list(self.assortment.products)

    def summarise(
        self, earlier: Sequence[Sequence[Event]], *, start: int, history: History | None = None
    ) -> History:
        """The history for a journey that starts at `start`: earlier journeys, oldest first, on top of `history`."""
        return (history or History()).extended(earlier if self.tastes.reads_clicks else [], start)

    def read_history(self, data: bytes) -> History:
        return History.from_bytes(data)

    def is_settled(self, journey: Sequence[Event], *, start: int) -> bool:
        """Whether a past journey adds the same to a history at `start` and at every later time."""
        return is_settled(journey, start)

    def score(
        self,
        events: Sequence[Event],
        history: History | None = None,
        *,
        inactive: bool = False,
        corrected: bool = True,
        catalog: Mapping[str, Product] | None = None,
    ) -> Score:
        """What the shopper will buy or, if not `corrected` for further browsing, would buy if they decided now."""
        visit = read_visit(events, self.schema.rules)
        outlook = self._outlook(
            visit, status_of(events, inactive=inactive), history, catalog, foresee=corrected
        )
        ids, clicked, utilities = outlook.product_ids, outlook.clicked, outlook.utilities
        if outlook.status == "open":
            probabilities = outlook.weights @ np.exp(utilities - log_totals(utilities, outside_option=True))
        else:
            bought = None if visit.purchase is None else visit.purchase.product_id
            if bought is not None and bought not in ids:
                ids, clicked = [*ids, bought], np.append(clicked, bought in visit.browsing)
            probabilities = np.array([product_id == bought for product_id in ids], np.float64)
        order = np.argsort(-probabilities, kind="stable")
        return Score(
            status=outlook.status,
            step=visit.steps,
            purchase_probability=min(float(probabilities.sum()), 1.0),
            unseen_probability=0.0,
            product_ids=[ids[index] for index in order.tolist()],
            probabilities=probabilities[order].tolist(),
            clicked=clicked[order].tolist(),
            contexts=sorted(
                enumerate(outlook.weights.reshape(outlook.futures, -1).sum(axis=0).tolist()),
                key=lambda pair: -pair[1],
            ),
            new_context_probability=0.0,
        )

    def outlook(
        self,
        events: Sequence[Event],
        history: History | None = None,
        *,
        inactive: bool = False,
        catalog: Mapping[str, Product] | None = None,
    ) -> DemandOutlook:
        """What a coupon is priced from. After a purchase, it is the outlook just before it."""
        visit = read_visit(events, self.schema.rules)
        return self._outlook(visit, status_of(events, inactive=inactive), history, catalog)

    def describe_inputs(self) -> list[tuple[str, str, str]]:
        """(role, name, type) for each attribute and browsing feature found in training."""
        return self.schema.describe()

    def warm_up(self) -> None:
        """Fill the lazy tables and compile the coupon search, so that no request waits for them."""
        self.score(_WARMING_EVENTS)
        for inactive in (False, True):
            outlook = self.outlook(_WARMING_EVENTS, inactive=inactive)
            # Whatever the fit, a shopper who minds the price reaches the search.
            keen = replace(outlook, price_coefficients=np.full(len(outlook.weights), -1.0))
            best_offer(keen, scheme="any", policy=OfferPolicy())

    def to_parts(self) -> ModelParts:
        documents = {
            "schema": self.schema.to_json(),
            "assortment": self.assortment.to_json(),
            "diagnostics": self.diagnostics,
            "report": self.report,
        }
        return ModelParts(
            KIND, documents, self.tastes.arrays | (self.futures.to_arrays() if self.futures else {})
        )

    @classmethod
    def from_parts(cls, parts: ModelParts) -> Self:
        if parts.kind != KIND:
            raise BundleError(f"this is a {parts.kind} model, not a {KIND} model")
        try:
            documents, arrays = parts.documents, dict(parts.arrays)
            futures = Futures.take_from(arrays)
            schema = DemandSchema.from_json(documents["schema"])
            assortment = Assortment.from_json(schema, documents["assortment"])
            model = cls(
                schema, assortment, Tastes(arrays), documents["diagnostics"], documents["report"], futures
            )
            model.score(_WARMING_EVENTS)  # finds a missing array now
        except KeyError as error:
            raise BundleError(f"the demand model lacks its part {error}; train it again") from error
        return model

    def _outlook(
        self,
        visit: Visit,
        status: Status,
        history: History | None,
        catalog: Mapping[str, Product] | None,
        *,
        foresee: bool = True,
    ) -> DemandOutlook:
        offers = self.assortment.offers(visit, catalog or {})
        sequences = [(history or History()).followed_by(visit.clicks)] if self.tastes.reads_clicks else []
        [weights], [coefficients] = self.tastes.of(np.array([visit.user_type]), sequences)
        groups, futures, lifts = offers.groups(visit), 1, np.zeros((1, UNOPENED + 1))
        if foresee and status == "open" and self.futures and (known := self.futures.of(visit)):
            chances, changes = known
            shares, changed = changes.applied(weights, coefficients, scales_price=self.tastes.reads_clicks)
            futures, weights = len(chances), (chances[:, None] * shares).ravel()
            coefficients, lifts = (each.reshape(len(weights), -1) for each in (changed, changes.utilities))
        utilities = coefficients @ offers.x.T + lifts.take(groups, axis=1)
        if not self.schema.outside_option:
            utilities += _CERTAIN - log_totals(utilities, outside_option=False)
        # A model in which nobody leaves knows nothing about winning back someone who did.
        responds = self.schema.priced and (self.schema.outside_option or status != "abandoned")
        return DemandOutlook(
            status=status,
            product_ids=offers.product_ids,
            prices=offers.money[:, 0].copy(),
            costs=offers.money[:, 1].copy(),
            clicked=groups != UNOPENED,
            last_clicked=next(iter(np.flatnonzero(groups == LAST).tolist()), None),
            weights=weights,
            utilities=utilities,
            price_coefficients=coefficients[:, 0] / self.schema.price_scale * responds,
            futures=futures,
        )
