from functools import partial
from types import SimpleNamespace

import pytest

from oemde.v1.optimizer_pb2_grpc import OptimizerServiceStub
from oemde_server.calls import METHODS
from tests.api.common import Api
from tests.api.stub import HttpStub
from tests.operations.conftest import channel, cli, pki, serve, stack  # noqa: F401


@pytest.fixture
def api(server):
    return Api(server.api_address)


@pytest.fixture(params=["grpc", "http"])
def stub_of(request, channel):  # noqa: F811
    """Makes a stub that sends a token, on each transport in turn."""

    def on_grpc(server, token):
        stub, metadata = OptimizerServiceStub(channel(server.address)), [("authorization", f"Bearer {token}")]
        return SimpleNamespace(**{name: partial(getattr(stub, name), metadata=metadata) for name in METHODS})

    return (
        on_grpc
        if request.param == "grpc"
        else lambda server, token: HttpStub(server.api_address, token=token)
    )
