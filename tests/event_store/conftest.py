import pytest

from event_store import EventLog
from tests.support.services import private_postgres


@pytest.fixture(scope="session")
def postgres():
    with private_postgres() as server:
        yield server


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path}/log/events.db"


@pytest.fixture(params=["sqlite", "postgresql"])
def log_url(request, sqlite_url):
    return sqlite_url if request.param == "sqlite" else request.getfixturevalue("postgres").create_database()


@pytest.fixture
def log(log_url):
    with EventLog(log_url) as log:
        yield log
