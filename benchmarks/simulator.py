"""How close the simulated flight shop lands to the published one, and how fast it streams."""

import argparse
import time
from collections import Counter

from journeyscore.simulation.flights import SimulatedJourney, simulate_flights
from journeyscore.simulation.shopper import MAX_STEPS
from journeyscore.simulation.tables import FILTER_RATES


def tally(journey: SimulatedJourney) -> Counter[str]:
    counts: Counter[str] = Counter()
    stage = None
    for event in journey.events:
        counts[event["type"]] += 1
        if event["type"] == "page":
            stage = event.get("stage")
            counts["offers"] += len(event["items"])
        elif event["type"] == "click" and stage == "outbound":
            counts["leg clicks"] += 1
        elif event["type"] == "filter":
            counts[f"{event['attribute']}={event['value']}"] += 1
    counts["last-stage clicks"] = counts["click"] - counts["leg clicks"]
    counts["cut short"] = counts["page"] + counts["last-stage clicks"] > MAX_STEPS
    counts["with a last-stage click"] = counts["last-stage clicks"] > 0
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--journeys", type=int, default=25_000)
    journeys = parser.parse_args().journeys
    totals: Counter[str] = Counter()
    customers: Counter[str | None] = Counter()
    started = time.process_time()
    for journey in simulate_flights(journeys):
        totals.update(tally(journey))
        customers[journey.customer_id] += 1
    print(f"{journeys:,} journeys, {totals['offers']:,} offers, {time.process_time() - started:.0f} s of CPU")
    del customers[None]
    print(f"{customers.total() / len(customers):.2f} journeys for each named customer (published: 5.64)")
    published = {"page": 4.17, "last-stage clicks": 1.14, "purchase": 0.146}
    published |= {f"{attribute}={value}": rate for (attribute, value), rate in FILTER_RATES.items()}
    print(f"{'per journey':<26}{'simulated':>10}{'published':>10}")
    for name in (*published, "with a last-stage click", "cut short"):
        print(f"{name:<26}{totals[name] / journeys:>10.4f}{published.get(name, ''):>10}")


if __name__ == "__main__":
    main()
