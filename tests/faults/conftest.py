import pytest

from model_store import ModelStore


@pytest.fixture(scope="session")
def models(journey_model, tmp_path_factory):
    """A model store with an active model."""
    path = tmp_path_factory.mktemp("models")
    ModelStore(path).publish(journey_model.to_parts())
    return str(path)
