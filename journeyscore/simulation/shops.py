"""The simulated shops, by name."""

from collections.abc import Iterator

from journeyscore.errors import ConfigurationError
from journeyscore.simulation.ads import AdsJourney, AdsMarket, simulate_ads
from journeyscore.simulation.fashion import PAGE_SIZE, FashionJourney, simulate_fashion
from journeyscore.simulation.flights import SimulatedJourney, simulate_flights
from journeyscore.simulation.ranked import RankedJourney, simulate_ranked
from journeyscore.simulation.restless import RestlessShopper, restless_shop
from journeyscore.simulation.shop import flight_shop
from journeyscore.simulation.shopper import Shopper
from journeyscore.simulation.store import StoreJourney, simulate_store

SHOPS = {"flights": (flight_shop, Shopper), "restless": (restless_shop, RestlessShopper)}


def simulate_shop(
    name: str, journeys: int, *, seed: int = 0, page_size: int = 50
) -> Iterator[SimulatedJourney | RankedJourney | StoreJourney | FashionJourney | AdsJourney]:
    if name in ("ads", "ads-one-site"):
        return simulate_ads(journeys, seed=seed, market=AdsMarket(one_site=name != "ads"))
    if name == "store":
        return simulate_store(journeys, seed=seed)
    if name == "fashion":
        return simulate_fashion(journeys, seed=seed, page_size=min(page_size, PAGE_SIZE))
    if name == "ranked":
        return simulate_ranked(journeys, seed=seed)
    if name not in SHOPS:
        raise ConfigurationError(
            f"there is no simulated shop {name!r}; use one of {', '.join(SHOPS)}, ranked, store, fashion, "
            "ads, ads-one-site"
        )
    shop, shopper = SHOPS[name]
    return simulate_flights(journeys, seed=seed, page_size=page_size, shop=shop(), shopper=shopper)
