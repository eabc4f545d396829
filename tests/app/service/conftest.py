from contextlib import ExitStack

import pytest

from model_store import ModelStore
from tests.support.services import private_postgres, shared_redis
from tests.support.serving import as_sent, serving


@pytest.fixture(scope="session")
def trained(journey_model, tmp_path_factory):
    """Settings for a model store with an active model."""
    path = tmp_path_factory.mktemp("models")
    ModelStore(path).publish(journey_model.to_parts())
    return {"model_store_url": str(path)}


@pytest.fixture(scope="session")
def postgres():
    with private_postgres() as server:
        yield server


@pytest.fixture(scope="module", params=["sqlite+memory", "postgresql+redis"])
def cached(request):
    """Settings for a laptop's stores and for production's."""
    if request.param == "sqlite+memory":
        yield {}
    else:
        database_url = request.getfixturevalue("postgres").create_database()
        with shared_redis() as space:
            yield {"database_url": database_url, "redis_url": space.url, "redis_prefix": space.prefix}


@pytest.fixture(scope="module")
def shop(trained, cached, tmp_path_factory):
    """Shared by a module's tests, so each uses ids of its own."""
    with serving(tmp_path_factory.mktemp("home"), **trained, **cached) as shop:
        yield shop


@pytest.fixture
def start(tmp_path):
    """Starts a service in this test's own home."""
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(serving(tmp_path, **options))


@pytest.fixture
def name(request):
    """An id that no other test uses."""
    return request.node.name[:200]


@pytest.fixture(scope="session")
def browsing(shop_journeys):
    """A simulated query, page and click, on a product that can be bought as it is."""
    events = next(
        journey[:3]
        for journey in shop_journeys
        if [event["type"] for event in journey[:3]] == ["query", "page", "click"]
        and journey[1].get("stage") != "outbound"
    )
    return as_sent(events, without=("journey_id", "customer_id", "timestamp", "event_id"))
