import pytest

from tests.api.common import Api
from tests.operations.conftest import channel, cli, pki, serve, stack  # noqa: F401


@pytest.fixture
def api(server):
    return Api(server.api_address)
