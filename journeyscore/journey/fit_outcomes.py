"""Train what follows Algorithm 1: the chance of buying something unseen, and the correction.

Each learns from the output of the stage before it as that stage does on customers it was not fitted to.
"""

from array import array
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from journeyscore.arrays import Bools, Floats, Floats32
from journeyscore.jobs import Progress
from journeyscore.journey.belief import TRUSTED_UNSEEN_FEATURES
from journeyscore.journey.consideration import Candidates, consider, list_candidates, shown_probabilities
from journeyscore.journey.correction import Correction, log_shares, structural_log_odds
from journeyscore.journey.journey_signals import (
    TRUSTED_JOURNEY_FEATURES,
    journey_features,
    preference_columns,
    with_log_odds,
)
from journeyscore.journey.prefixes import Prefix, PrefixSource
from journeyscore.journey.product_signals import TRUSTED_PRODUCT_FEATURES, product_features
from journeyscore.learning.boosting import Fitted, fit_scorer
from journeyscore.learning.examples import FOLDS, ExampleList, Examples
from journeyscore.learning.scorer import Scorer

_PHASE = "Learning the correction"
_MOST_JOURNEYS, _WHOLE_STEPS = 20_000, 5
_TRUST_IN_HINDSIGHT = 0.7
_RIVALS_WANTED, _LEAST_RIVALS = 60_000, 12
# Tuning on the folds flatters their loss a little, so a head must beat the structural score by more than that.
_LEAST_GAIN, _LEAST_NATS = 0.002, 3.0


class Outcomes(NamedTuple):
    unseen: Scorer
    correction: Correction
    summaries: dict[str, dict[str, Any]]


class _Moment(NamedTuple):
    unseen_features: Floats32
    features: Sequence[float]
    shown: float
    has_products: bool
    bought: bool
    bought_unseen: bool
    fold: int
    is_example: bool
    is_last: bool


def fit_outcomes(
    source: PrefixSource, consideration: Sequence[Fitted], *, seed: int, progress: Progress
) -> Outcomes:
    moments, products = [], ExampleList(grouped=True)
    rivals = max(_LEAST_RIVALS, _RIVALS_WANTED / max(source.purchases, 1))
    rng = np.random.default_rng([seed, 2])
    for prefix in source.sample(
        most_journeys=_MOST_JOURNEYS, whole_steps=_WHOLE_STEPS, seed=seed + 1, last=True
    ):
        belief, bought = prefix.belief, prefix.outcome.chosen
        chances = consider(belief, [stage.held_out[prefix.fold] for stage in consideration])
        candidates = list_candidates(belief, chances)
        shown = shown_probabilities(belief, candidates)
        chosen = candidates.offers == belief.encoded.offers.index.get(bought or "", -1)
        moment = _Moment(
            belief.unseen_features(chances, shown.sum()),
            array("f", journey_features(belief, candidates.offers, shown, candidates.consideration)),
            float(shown.sum()),
            len(shown) > 0,
            bought is not None,
            bought is not None and not chosen.any(),
            prefix.fold,
            prefix.is_example,
            prefix.is_last,
        )
        moments.append(moment)
        if prefix.is_example and chosen.any() and len(chosen) > 1:
            _add_choice(products, prefix, candidates, shown, int(chosen.argmax()), rivals, rng)
        progress(_PHASE, 0.7 * prefix.done)

    # A log may have no finished journey at all, and the classifier still needs its width.
    blank = source.reader.believe([], None)
    unseen_examples = ExampleList(blank.unseen_features(np.zeros(0), 0.0).shape[1])
    for moment in moments:
        if moment.is_example:
            unseen_examples.add(moment.unseen_features, moment.bought_unseen, 0.0, moment.fold)
    with ThreadPoolExecutor(1) as pool:
        product = pool.submit(
            fit_scorer, products.examples(), trusted=TRUSTED_PRODUCT_FEATURES, seed=seed, averaging=True
        )
        unseen = fit_scorer(unseen_examples.examples(), trusted=TRUSTED_UNSEEN_FEATURES, seed=seed)
        heads = _fit_journey_heads(moments, unseen, preference_columns(blank), seed)
        heads["product"] = product.result()
    progress(_PHASE, 1.0)

    kept = {head: fitted.scorer for head, fitted in heads.items() if _helps(fitted.summary)}
    summaries = {
        f"correction:{head}": fitted.summary | {"kept": head in kept} for head, fitted in heads.items()
    }
    return Outcomes(unseen.scorer, Correction(kept), {"unseen": unseen.summary} | summaries)


def _add_choice(
    examples: ExampleList,
    prefix: Prefix,
    candidates: Candidates,
    shown: Floats,
    chosen: int,
    rivals: float,
    rng: np.random.Generator,
) -> None:
    base = log_shares(shown)
    features = product_features(prefix.belief, candidates.offers, base, candidates.consideration)
    # A sample of the alternatives gives the same logit if each is offset by its chance of being sampled.
    chance = np.minimum(1.0, rivals * (np.exp(base) + 1 / len(base)) / 2)
    chance[prefix.belief.encoded.offers.clicked[candidates.offers]] = 1.0
    labels = np.arange(len(base)) == chosen
    kept = labels | (rng.random(len(base)) < chance)
    examples.add(features[kept], labels[kept], (base - np.log(chance))[kept], prefix.fold)


def _fit_journey_heads(
    moments: list[_Moment], unseen: Fitted, doubted: slice, seed: int
) -> dict[str, Fitted]:
    everything, elsewhere = ExampleList(), ExampleList()
    for moment in moments:
        chance = float(expit(unseen.held_out[moment.fold].margin(moment.unseen_features)[0]))
        log_odds = structural_log_odds(moment.shown, chance)
        features = with_log_odds(moment.features, log_odds)
        everything.add(features, moment.bought, log_odds[0], moment.fold)
        if moment.is_example and moment.bought and moment.has_products:
            elsewhere.add(features, moment.bought_unseen, log_odds[1], moment.fold)
    is_example = np.array([moment.is_example for moment in moments], bool)
    is_last = np.array([moment.is_last for moment in moments], bool)
    fit = partial(fit_scorer, trusted=TRUSTED_JOURNEY_FEATURES, doubted=doubted, seed=seed)
    buying = everything.examples()
    last = buying.select(is_last)
    buying = _with_hindsight(buying, is_last, _held_out_margin(last, fit(last)))
    return {"buying": fit(buying.select(is_example)), "unseen": fit(elsewhere.examples())}


def _with_hindsight(buying: Examples, is_last: Bools, last_margin: Floats) -> Examples:
    """Mix each label with the chance of buying as judged at the journey's last moment.

    Seen from an earlier moment the two have the same expectation, but the chance is far less noisy.
    """
    chance = expit(last_margin)[is_last.cumsum() - is_last]
    return replace(buying, soft_labels=buying.labels + _TRUST_IN_HINDSIGHT * (chance - buying.labels))


def _held_out_margin(examples: Examples, fitted: Fitted) -> Floats:
    margin = examples.base.copy()
    for fold in range(FOLDS):
        margin[examples.fold == fold] += fitted.held_out[fold].margin(
            examples.features[examples.fold == fold]
        )
    return margin


def _helps(summary: dict[str, Any]) -> bool:
    gain = summary["base_log_loss"] - summary["log_loss"]
    return gain > _LEAST_GAIN * summary["base_log_loss"] and gain * summary["examples"] > _LEAST_NATS
