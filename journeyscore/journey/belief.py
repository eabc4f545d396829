"""A journey so far together with its posterior, and the features that the classifiers read from them.

A stored classifier reads these columns by position, so their order is part of the bundle format.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr

from journeyscore.arrays import Floats, Floats32, Ints
from journeyscore.journey.encoding import Encoded
from journeyscore.journey.history import History
from journeyscore.journey.posterior import Posterior
from journeyscore.journey.schema import JourneySchema
from journeyscore.learning.examples import stack_columns

TRUSTED_CONSIDERATION_FEATURES = 6
TRUSTED_UNSEEN_FEATURES = 9


@dataclass(frozen=True)
class Belief:
    """Arrays over products follow `encoded.offers`."""

    schema: JourneySchema
    encoded: Encoded
    posterior: Posterior
    history: History
    eta: float

    @cached_property
    def mean(self) -> Floats:
        """β's posterior mean [D]."""
        return self.posterior.weights @ self.posterior.beta

    @cached_property
    def taste(self) -> Floats:
        """x·βx at the posterior mean."""
        return np.dot(self.encoded.offers.x, self.mean[self.schema.purchase_index + 1 :])

    @cached_property
    def click_utility(self) -> Floats:
        offers = self.encoded.offers
        return self.mean[offers.stage] + self.taste + self.eta * offers.log_rank

    @cached_property
    def current_page(self) -> int:
        """The index of the page that the next step is taken on, or −1."""
        trail = self.encoded.trail
        return next((index for index, page in enumerate(trail.pages) if page is trail.current), -1)

    @cached_property
    def _pull(self) -> Floats:
        """−log Φ(−v): a product's share in the chance that some click beats finishing."""
        return -log_ndtr(-self.click_utility) + 1e-12

    @cached_property
    def page_pull(self) -> Floats:
        """By page, and one more entry for "no page"."""
        pages = len(self.encoded.trail.pages)
        return np.bincount(self.encoded.offers.page, self._pull, pages + 1).astype(np.float64) + 1e-6

    @cached_property
    def progress(self) -> Floats:
        """How far the journey has come."""
        trail, offers = self.encoded.trail, self.encoded.offers
        considered = int((offers.clicked & offers.purchasable).sum())
        counts = (trail.steps, considered, len(trail.pages), len(trail.filters))
        return np.array([considered == 0, *map(math.log1p, counts)])

    def purchase_utilities(self, products: Ints) -> Floats:
        """β0p + x·βx [R, products]."""
        index, beta = self.schema.purchase_index, self.posterior.beta
        return beta[:, index, None] + beta[:, index + 1 :] @ self.encoded.offers.x[products].T.astype(
            np.float64
        )

    def consideration_features(self) -> Floats32:
        """Appendix E's attributes and preferences, and where the product stands in the journey."""
        offers, stages = self.encoded.offers, len(self.schema.stages)
        on_current = offers.page == self.current_page
        return stack_columns(
            len(offers.row),
            np.log(self._pull),
            np.log(self.page_pull[offers.page]),
            on_current,
            self.mean[stages + offers.stage],
            self.progress[None],
            np.log1p(len(self.encoded.trail.pages) - 1 - offers.page),
            offers.log_rank,
            self.taste,
            offers.x,
            self.mean[None],
        )

    def unseen_features(self, consideration: Floats, shown: float) -> Floats32:
        """[1, F], given every product's consideration probability and Algorithm 1's chance of buying any."""
        trail, offers = self.encoded.trail, self.encoded.offers
        buying = ndtr(self.mean[self.schema.purchase_index] + self.taste)
        # Itineraries under a leg are unseen until its page is opened; the leg's own appeal stands in for theirs.
        waiting = ~offers.purchasable
        waiting[[offers.index[p.parent_id] for p in trail.pages if p.parent_id in offers.index]] = False
        stage = 0 if trail.current is None else self.schema.stage_index(trail.current.stage)
        return stack_columns(
            1,
            trail.current is None,
            waiting.any(),
            math.log(0.01 + (consideration * buying)[waiting].sum()),
            math.log(0.001 + shown),
            self.mean[self.schema.purchase_index] + (self.taste.max() if len(self.taste) else 0.0),
            math.log(self.page_pull[self.current_page]),
            self.mean[len(self.schema.stages) + stage],
            self.progress[None],
            trail.current is not None and self.schema.is_leading(trail.current.stage),
            self.mean[None],
            self.encoded.choices.query,
        )
