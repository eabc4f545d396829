import numpy as np
import pytest

from journeyscore.journey.sampler import SamplerOptions, sample_posterior
from tests.support.planted import plant

SHOP = plant(journeys=80, customers=50, page_size=5)


class EveryBlock:
    def __init__(self, content=None):
        self.content, self.saved, self.ignored = content, [], []
        self.save, self.ignore = self.saved.append, self.ignored.append

    def load(self):
        return self.content

    def is_due(self):
        return True


def fit(checkpoint=None, shop=SHOP, **options):
    options = SamplerOptions(**({"max_sweeps": 80, "threads": 1, "kept_draws": 4} | options))
    return sample_posterior(shop.choices, **shop.arguments(), options=options, checkpoint=checkpoint)


@pytest.mark.parametrize(("integrated_moves", "blocks"), [(True, (0, 1, 6, 8)), (False, (2,))])
def test_a_run_resumed_from_any_phase_ends_in_the_same_draws(integrated_moves, blocks):
    first = EveryBlock()
    whole = fit(first, integrated_moves=integrated_moves)
    assert len(first.saved) == 9  # two blocks of searching, one of parting, six of sampling
    for block in blocks:
        again = EveryBlock(first.saved[block])
        resumed = fit(again, integrated_moves=integrated_moves)
        assert (len(again.saved), again.ignored) == (8 - block, [])
        np.testing.assert_equal(tuple(resumed.draws), tuple(whole.draws))
        assert resumed.summary == whole.summary
        assert resumed.diagnostics["acceptance"] == whole.diagnostics["acceptance"]


def test_a_damaged_or_mismatched_checkpoint_is_ignored():
    good, other_seed, other_data = EveryBlock(), EveryBlock(), EveryBlock()
    expected = fit(good, max_sweeps=8).draws
    fit(other_seed, max_sweeps=8, seed=1)
    fit(other_data, SHOP._replace(choices=SHOP.choices._replace(x=2 * SHOP.choices.x)), max_sweeps=8)
    last = good.saved[-1]
    for content, reason in [
        (last[:-30], "damaged"),
        (last[:9000] + bytes(999 * [7]) + last[9999:], "damaged"),
        (other_seed.saved[-1], "other data or options"),
        (other_data.saved[-1], "other data or options"),
    ]:
        checkpoint = EveryBlock(content)
        np.testing.assert_equal(tuple(fit(checkpoint, max_sweeps=8).draws), tuple(expected))
        assert reason in checkpoint.ignored[0]
