import pytest

from journeyscore.journey.fit import FitOptions, fit_journey_model
from journeyscore.journey.model import JourneyModel
from journeyscore.simulation.flights import simulate_flights
from journeyscore.timeline import group_journeys
from tests.support.fitted import fitted_once


@pytest.fixture(scope="session")
def shop_journeys():
    """A small simulated flight shop, as ordered journeys. Tests must not change them."""
    simulated = simulate_flights(500, seed=1, page_size=20)
    return group_journeys(event for journey in simulated for event in journey.events)


@pytest.fixture(scope="session")
def journey_model(request, shop_journeys):
    def fit():
        return fit_journey_model(shop_journeys, options=FitOptions(seed=1, max_sweeps=200)).to_parts()

    sources = ["journeyscore/*.py", "journeyscore/journey/**/*.py", "journeyscore/learning/*.py"]
    return JourneyModel.from_parts(fitted_once(request, fit, [*sources, "journeyscore/simulation/*.py"]))
