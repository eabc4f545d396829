import pytest

from journeyscore.journey.fit import FitOptions, fit_journey_model
from journeyscore.simulation.flights import simulate_flights
from journeyscore.timeline import group_journeys


@pytest.fixture(scope="session")
def shop_journeys():
    """A small simulated flight shop, as ordered journeys. Tests must not change them."""
    simulated = simulate_flights(500, seed=1, page_size=20)
    return group_journeys(event for journey in simulated for event in journey.events)


@pytest.fixture(scope="session")
def journey_model(shop_journeys):
    return fit_journey_model(shop_journeys, options=FitOptions(seed=1, max_sweeps=200))
