"""The fitted journey model: scores and coupon inputs from events."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import expit

from journeyscore.arrays import Floats, Ints
from journeyscore.errors import BundleError
from journeyscore.journey.belief import Belief
from journeyscore.journey.consideration import Candidates, consider, list_candidates, shown_probabilities
from journeyscore.journey.correction import Correction
from journeyscore.journey.draws import Draws
from journeyscore.journey.history import History
from journeyscore.journey.prices import offer_terms
from journeyscore.journey.reader import Reader
from journeyscore.journey.results import Outlook, Score
from journeyscore.journey.schema import JourneySchema
from journeyscore.journey.warming import WARMING_EVENTS, compile_kernels
from journeyscore.learning.scorer import Scorer
from journeyscore.parts import ModelParts
from journeyscore.timeline import Event, Status, status_of

__all__ = ["JourneyModel", "compile_kernels"]

KIND = "journey"
_NEGLIGIBLE_CONTEXT = 1e-9


@dataclass(frozen=True)
class JourneyModel:
    """Thread-safe. Every method takes one journey's events in order."""

    reader: Reader
    consideration: list[Scorer]  # by stage
    unseen: Scorer
    correction: Correction
    diagnostics: dict[str, Any]
    report: dict[str, Any]

    def summarise(
        self, earlier: Sequence[Sequence[Event]], *, start: int, history: History | None = None
    ) -> History:
        """The history for a journey that starts at `start`: earlier journeys, oldest first, on top of `history`."""
        return self.reader.historian.summarise(earlier, start, history)

    def read_history(self, data: bytes) -> History:
        return History.from_bytes(data)

    def is_settled(self, journey: Sequence[Event], *, start: int) -> bool:
        """Whether a past journey adds the same to a history at `start` and at every later time."""
        return self.reader.historian.is_settled(journey, start)

    def score(
        self,
        events: Sequence[Event],
        history: History | None = None,
        *,
        inactive: bool = False,
        corrected: bool = True,
    ) -> Score:
        """Who is likely to buy what. `inactive` says that the inactivity limit has passed."""
        status = status_of(events, inactive=inactive)
        belief = self.reader.believe(events, history, finished=status != "open")
        if status != "open":
            offers = belief.encoded.offers
            products = np.flatnonzero(offers.purchasable)
            bought = products == offers.index.get(belief.encoded.trail.purchased or "", -1)
            return _score(belief, status, products, bought.astype(float), 0.0)
        candidates, shown, unseen = self._forecast(belief)
        correction = self.correction if corrected else Correction({})
        return _score(belief, status, candidates.offers, *correction.apply(belief, candidates, shown, unseen))

    def outlook(
        self, events: Sequence[Event], history: History | None = None, *, inactive: bool = False
    ) -> Outlook:
        """What a coupon is priced from."""
        status = status_of(events, inactive=inactive)
        belief = self.reader.believe(events, history, finished=status != "open")
        offers = belief.encoded.offers
        if status == "open":
            candidates, _, unseen = self._forecast(belief)
        else:
            candidates, unseen = list_candidates(belief, offers.clicked.astype(float)), 0.0
        ids = [offers.product_ids[index] for index in candidates.offers.tolist()]
        clicks = [click.product_id for click in belief.encoded.trail.clicks]
        last = next(
            (product_id for product_id in reversed(clicks) if offers.purchasable[offers.index[product_id]]),
            None,
        )
        prices, costs = offer_terms(belief.encoded, candidates.offers)
        return Outlook(
            status=status,
            product_ids=ids,
            prices=prices,
            costs=costs,
            clicked=offers.clicked[candidates.offers],
            last_clicked=None if last is None else ids.index(last),
            weights=belief.posterior.weights,
            utilities=candidates.utilities,
            price_coefficients=belief.posterior.beta[:, belief.schema.purchase_index + 1].copy(),
            consideration=candidates.consideration,
            group=candidates.group,
            group_consideration=candidates.group_consideration,
            unseen_probability=unseen,
        )

    def describe_inputs(self) -> list[tuple[str, str, str]]:
        """(role, name, type) for each attribute, query variable and filter found in training."""
        return self.reader.schema.describe()

    def warm_up(self) -> None:
        """Compile and load everything that a request can need, so that none waits for it."""
        for scorer in (*self.consideration, self.unseen, *self.correction.heads.values()):
            scorer.margin(scorer.bounds)
        history = self.summarise([WARMING_EVENTS], start=0)
        self.score(WARMING_EVENTS, History.from_bytes(history.to_bytes()))
        compile_kernels()

    def to_parts(self) -> ModelParts:
        documents = {
            "schema": self.reader.schema.to_json(),
            "diagnostics": self.diagnostics,
            "report": self.report,
        }
        parts = ModelParts(KIND, documents, self.reader.draws._asdict())
        for stage, scorer in enumerate(self.consideration):
            scorer.add_to(parts, f"consideration_{stage}")
        self.unseen.add_to(parts, "unseen")
        self.correction.add_to(parts)
        return parts

    @classmethod
    def from_parts(cls, parts: ModelParts) -> Self:
        if parts.kind != KIND:
            raise BundleError(f"this is a {parts.kind} model, not a {KIND} model")
        try:
            schema = JourneySchema.from_json(parts.documents["schema"])
            return cls(
                Reader(schema, Draws(*(parts.arrays[name] for name in Draws._fields))),
                [Scorer.from_parts(parts, f"consideration_{stage}") for stage in range(len(schema.stages))],
                Scorer.from_parts(parts, "unseen"),
                Correction.from_parts(parts),
                parts.documents["diagnostics"],
                parts.documents["report"],
            )
        except KeyError as error:
            raise BundleError(f"the journey model lacks its part {error}; train it again") from error

    def _forecast(self, belief: Belief) -> tuple[Candidates, Floats, float]:
        consideration = consider(belief, self.consideration)
        candidates = list_candidates(belief, consideration)
        shown = shown_probabilities(belief, candidates)
        features = belief.unseen_features(consideration, sum(shown.tolist()))
        return candidates, shown, expit(self.unseen.margin(features)).item()


def _score(belief: Belief, status: Status, products: Ints, probabilities: Floats, unseen: float) -> Score:
    offers, contexts = belief.encoded.offers, belief.posterior.contexts.tolist()
    order = (-probabilities).argsort(kind="stable")
    products, chances = products[order], probabilities[order].tolist()
    known = [(context, share) for context, share in enumerate(contexts[:-1]) if share > _NEGLIGIBLE_CONTEXT]
    return Score(
        status=status,
        step=belief.encoded.trail.steps,
        purchase_probability=min(sum(chances) + unseen, 1.0),
        unseen_probability=unseen,
        product_ids=[offers.product_ids[index] for index in products.tolist()],
        probabilities=chances,
        clicked=offers.clicked[products].tolist(),
        contexts=sorted(known, key=lambda pair: -pair[1]),
        new_context_probability=contexts[-1],
        unknown_levels=belief.encoded.unknown_levels,
    )
