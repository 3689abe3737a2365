"""The shared server, on either store."""

import pytest

from tests.support import Server


@pytest.fixture(scope="session")
def postgres_server(postgres):
    with Server(postgres.new_database(), arguments=["--api", "0"]) as running:
        yield running


@pytest.fixture
def store():
    """A module asks for both by parametrizing this."""
    return "sqlite"


@pytest.fixture
def server(server, store, request):
    return request.getfixturevalue("postgres_server") if store == "postgres" else server
