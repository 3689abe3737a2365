import gc
import os
import signal
import uuid

# The tests run in parallel already, and threads inside BLAS would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# They start hundreds of Python processes, each of which would compile the packages again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
for variable in [name for name in os.environ if name.startswith("OEMDE_")]:
    del os.environ[variable]
# A shell starts a background job with SIGINT ignored, which the programs under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the same under nohup

import pytest  # noqa: E402

from oemde_client import Client  # noqa: E402
from tests.support import Server  # noqa: E402


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    """A test on PostgreSQL or in a browser is slow."""
    for item in items:
        params = item.callspec.params if hasattr(item, "callspec") else {}
        names = {*item.fixturenames, *(value for value in params.values() if isinstance(value, str))}
        if names & {"postgres", "browser"}:
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    gc.freeze()  # else every full collection would walk all that the tests have imported


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_a_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_a_skip_in_ci((yield))


def _fail_a_skip_in_ci(report):
    if report.skipped and os.environ.get("CI") and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"nothing may skip in CI: {report.longrepr[-1]}"
    return report


@pytest.fixture(scope="session")
def postgres():
    """One cluster, shared by the tests that do not stop it."""
    from tests.postgres import Postgres

    with Postgres() as cluster:
        yield cluster


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One server process, shared by the tests that do not stop it."""
    with Server(tmp_path_factory.mktemp("server") / "oemde.db", arguments=["--api", "0"]) as running:
        yield running


@pytest.fixture
def own_server(tmp_path):
    with Server(tmp_path / "oemde.db") as running:
        yield running


@pytest.fixture
def client(server):
    with Client(server.address) as connected:
        yield connected


@pytest.fixture
def name():
    return f"test-{uuid.uuid4().hex}"
