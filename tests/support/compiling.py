"""Fill Numba's cache with the journey model's kernels, which each test process would otherwise compile for itself."""

from journeyscore.journey.fit import FitOptions, fit_journey_model
from journeyscore.simulation.flights import simulate_flights
from journeyscore.timeline import group_journeys

if __name__ == "__main__":
    journeys = group_journeys(event for each in simulate_flights(60, page_size=6) for event in each.events)
    fit_journey_model(journeys, options=FitOptions(max_sweeps=8)).warm_up()
