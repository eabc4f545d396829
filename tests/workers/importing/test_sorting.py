import random

import pytest

from workers.importing.sorting import sorted_on_disk


# The last is more than the sorter holds in memory, so that its threads' runs are merged.
@pytest.mark.parametrize(("count", "padding"), [(0, 0), (250, 0), (251, 0), (20_001, 4000)])
def test_rows_come_out_by_key_and_time_with_ties_in_order_of_arrival(count, padding):
    rng, text = random.Random(0), "x" * padding
    rows = [(rng.choice(["1", "01", "a", "é"]), rng.randrange(-2, 3), [-at, text]) for at in range(count)]
    expected = sorted(rows, key=lambda row: row[:2])
    assert all(row == wanted for row, wanted in zip(sorted_on_disk(rows), expected, strict=True))
