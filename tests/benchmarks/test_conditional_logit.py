import csv
import math

import pytest

from benchmarks.conditional_logit import Choice, fit_conditional_logit
from tests.support.shared_data import shared_file

BRANDS = ["dannon", "hiland", "weight", "yoplait"]


def yogurt_choice(row):
    items = [
        {
            "product_id": brand,
            "attributes": {
                "brand": brand,
                "cents": float(row[f"price.{brand}"]),
                "ad": float(row[f"feat.{brand}"]),
            },
        }
        for brand in BRANDS
    ]
    return Choice(items, BRANDS.index(row["choice"]))


def test_the_baseline_reaches_the_published_yogurt_fit():
    """Jain, Vilcassim and Chintagunta's (1994) panel, against the figures in logitr's vignette."""
    with shared_file("yogurt.csv").open() as file:
        choices = [yogurt_choice(row) for row in csv.DictReader(file)]
    logit = fit_conditional_logit(choices, penalty=1e-6)
    weights = dict(zip(logit.names, logit.fitted.weights / logit.fitted.scales, strict=True))
    assert (weights["cents"], weights["ad"]) == pytest.approx((-0.3666, 0.4914), abs=1e-4)
    log_likelihood = math.fsum(logit.log_probabilities(items)[chosen] for items, chosen in choices)
    assert log_likelihood == pytest.approx(-2656.888, abs=1e-3)
