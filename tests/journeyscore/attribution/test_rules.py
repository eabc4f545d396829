from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest

from journeyscore.attribution.rules import MOST_CHANNELS, RULES, Path, apply_rules, credit_by_rules
from journeyscore.errors import InvalidInputError, LimitError, TrainingError


def random_paths(seed, *, channels, count):
    rng = np.random.default_rng(seed)
    paths = []
    for _ in range(count):
        steps = tuple(f"c{step}" for step in rng.integers(channels, size=rng.integers(1, 6)))
        conversions = int(rng.integers(4))
        paths.append(Path(steps, conversions, int(rng.integers(1, 9)), conversions * rng.exponential(50)))
    return paths


def test_the_touch_rules_on_a_worked_case():
    credit = apply_rules([Path(("a", "b", "a", "c"), 4, 9, 100), Path(("b",), 1, 0, 300), Path(("d",), 0, 5)])
    assert credit.conversions["first_touch"] == pytest.approx({"a": 0.8, "b": 0.2, "c": 0, "d": 0})
    assert credit.conversions["last_touch"] == pytest.approx({"a": 0, "b": 0.2, "c": 0.8, "d": 0})
    assert credit.conversions["linear"] == pytest.approx({"a": 0.4, "b": 0.4, "c": 0.2, "d": 0})
    assert credit.value["first_touch"] == pytest.approx({"a": 0.25, "b": 0.75, "c": 0, "d": 0})
    assert credit.value["linear"] == pytest.approx({"a": 0.125, "b": 0.8125, "c": 0.0625, "d": 0})


def test_removal_effects_on_a_worked_case():
    # A third convert. Without a, only start → b → c is left: 1/3 · 1/2.
    credit = apply_rules([Path(("a", "b", "c"), 1), Path(("a",), 0, 1), Path(("b", "c"), 0, 1)])
    assert credit.removal_effects == pytest.approx({"a": 0.5, "b": 1, "c": 1})
    assert credit.conversions["markov"] == pytest.approx({"a": 0.2, "b": 0.4, "c": 0.4})


def test_a_loop_counts_a_shopper_once_and_no_nulls_are_needed():
    # From a, half go on to b and come back, however often.
    assert apply_rules([Path(("a", "b", "a"), 1)]).removal_effects == pytest.approx({"a": 1, "b": 0.5})


def test_removal_effects_match_a_simulated_chain():
    paths = random_paths(1, channels=5, count=30)
    onward = defaultdict(list)
    for path in paths:
        for end, count in ((path.value / (path.conversions or 1), path.conversions), (None, path.nulls)):
            for here, there in pairwise(["start", *path.channels, end]):
                onward[here] += [there] * count
    rng, sales = np.random.default_rng(2), []
    for _ in range(60_000):
        state, seen = "start", set()
        while isinstance(state, str):
            seen.add(state)
            state = onward[state][int(rng.random() * len(onward[state]))]
        if state is not None:
            sales.append((seen, state))
    credit = apply_rules(paths)
    lost = {name: [value for seen, value in sales if name in seen] for name in credit.removal_effects}
    assert credit.removal_effects == pytest.approx(
        {name: len(lost[name]) / len(sales) for name in lost}, abs=0.015
    )
    total = sum(map(sum, lost.values()))
    assert credit.value["markov"] == pytest.approx(
        {name: sum(lost[name]) / total for name in lost}, abs=0.007
    )


def test_one_inverse_equals_removing_each_of_many_channels_in_turn():
    paths = random_paths(3, channels=80, count=400)
    effects = apply_rules(paths).removal_effects
    index = {name: at for at, name in enumerate(["start", *effects, "sale", "null"])}
    counts = np.zeros((len(index) - 2, len(index)))
    for path in paths:
        for end, count in (("sale", path.conversions), ("null", path.nulls)):
            for here, there in pairwise(["start", *path.channels, end]):
                counts[index[here], index[there]] += count
    chain = counts / counts.sum(axis=1, keepdims=True)

    def rate(without=None):
        steps = chain[:, :-2] * (np.arange(len(chain)) != without)
        return np.linalg.solve(np.eye(len(chain)) - steps, chain[:, -2])[0]

    assert effects == pytest.approx({name: 1 - rate(index[name]) / rate() for name in effects}, abs=1e-12)


def test_one_channel_gets_everything_and_empty_paths_are_left_out():
    paths = [Path(("a", "a"), 2, 1), Path((), 7), Path(("untaken",), 0)]
    assert credit_by_rules(paths) == {rule: {"a": 1} for rule in RULES}
    assert apply_rules(paths).value == {rule: {"a": 0} for rule in RULES}


@pytest.mark.parametrize("paths", [[], [Path(("a",), 0, 5)], [Path((), 3)]])
def test_no_conversions_is_a_clear_error(paths):
    with pytest.raises(TrainingError, match="no credit to share"):
        credit_by_rules(paths)


@pytest.mark.parametrize("number", [-1, np.nan, np.inf])
def test_counts_must_be_finite_and_not_negative(number):
    with pytest.raises(InvalidInputError, match="nulls: must be finite"):
        Path(("a",), 1, number)


def test_too_many_channels_is_a_clear_error():
    with pytest.raises(LimitError, match="group the rare ones"):
        credit_by_rules([Path(tuple(map(str, range(MOST_CHANNELS + 1))), 1)])
