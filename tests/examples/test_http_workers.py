"""The workers in curl, R, Octave and Java, each held to the same promises."""

import os
import subprocess

import pytest

from oemde_client import Client
from oemde_core import Real
from tests.faults.proxy import Proxy
from tests.operations.common import FULL
from tests.operations.conftest import pki, serve, stack  # noqa: F401
from tests.support import ROOT, need

pytestmark = pytest.mark.slow
SPACE = {"x": Real(-2, 2), "y": Real(-2, 2)}
NAME = 'größe "a"/b + c'
OCTAVE = "worker(getenv('URL'), getenv('NAME'))"
WORKERS = {
    "curl": (["curl", "jq"], lambda url: ["bash", "worker.sh", url, NAME]),
    "r": (["Rscript"], lambda url: ["Rscript", "worker.R", url, NAME]),
    "octave": (
        ["octave-cli", "curl"],
        lambda url: ["octave-cli", "--norc", "--no-history", "--eval", OCTAVE],
    ),
    "java": (["java", "javac"], lambda url: ["java", "Worker.java", url, NAME]),
}


class Forgetful(Proxy):
    """Loses the first answer to a create, to an ask and to a tell."""

    replies = 0

    def _drops(self):
        self.replies += 1
        return self.replies in (1, 3, 5)


@pytest.fixture
def start(stack):  # noqa: F811
    def started(language, url, **variables):
        programs, command = WORKERS[language]
        need(*programs)
        variables |= {"URL": url, "NAME": NAME, "LC_ALL": "C.UTF-8", "no_proxy": "127.0.0.1"}
        output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        process = subprocess.Popen(
            command(url), cwd=ROOT / "examples/http", env=os.environ | variables, **output
        )
        stack.enter_context(process)
        stack.callback(process.kill)
        return process

    return started


def finished(process, code=0):
    output = process.communicate(timeout=240)[0]
    assert process.returncode == code, output
    return output


@pytest.mark.parametrize("language", WORKERS)
def test_worker_tells_true_values_even_when_answers_are_lost(language, start, serve, stack):  # noqa: F811
    server = serve(api_listen="0", tokens=[FULL])
    # An ask repeated under a new id would strand a candidate for the hour of its lease.
    session = stack.enter_context(Client(server.address, token=FULL)).create_session(NAME, SPACE, 15)
    proxy = Forgetful(server.address, "127.0.0.1", server.api_address)
    stack.callback(proxy.close)

    output = finished(start(language, f"http://{proxy.address}", OEMDE_TOKEN=FULL))

    history = list(session.evaluations())
    assert (len(history), proxy.replies) == (15, 3 + 1 + 2 * 15 + 2)
    for evaluation in history:
        x, y = evaluation.x
        assert evaluation.value == pytest.approx((1 - x) ** 2 + 100 * (y - x * x) ** 2, rel=1e-11)
    assert float(output.rpartition("best ")[2].split()[0]) == pytest.approx(session.best.value, rel=1e-5)


@pytest.mark.parametrize("language", WORKERS)
def test_worker_stops_with_the_reason_when_the_server_refuses(language, start, serve):  # noqa: F811
    url = f"http://{serve(api_listen='0', tokens=[FULL]).api_address}"
    assert "does not know this token" in finished(start(language, url, OEMDE_TOKEN="x" * 16), code=1)


def test_curl_works_over_tls(start, serve, pki):  # noqa: F811
    server = serve(api_listen="0", tls_cert=pki.server, tls_key=pki.server)
    with Client(server.address, ca=pki.ca) as client:
        session = client.create_session(NAME, SPACE, 2)
        finished(start("curl", f"https://{server.api_address}", CURL_CA_BUNDLE=str(pki.ca)))
        assert session.done
