"""docs/http.md, taken at its word."""

import json
import os
import re
import subprocess

import pytest

from oemde_server.api.routes import ROUTES
from tests.api.common import Api
from tests.support import ROOT, need

PAGE = (ROOT / "docs/http.md").read_text(encoding="utf-8")


def block(language):
    return re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


@pytest.mark.slow
def test_the_loop_finishes_its_session(serve):
    need("curl", "jq")
    at = serve(api_listen="0").api_address
    command = ["bash", "-ec", block("bash").replace("localhost:8000", at)]
    printed = subprocess.check_output(command, env=os.environ | {"no_proxy": "127.0.0.1"}, timeout=120)
    status = json.loads(printed.splitlines()[-1])
    assert (status["state"], status["evaluations"], status["failed"]) == ("finished", 5, 0)
    assert status["best"]["value"] == pytest.approx((status["best"]["params"]["r"] - 4) ** 2)


def test_the_problem_makes_a_session(serve):
    api = Api(serve(api_listen="0").api_address)
    assert api.ok("POST", "/v1/sessions", block("json").encode())["goal"] == "maximize"
    assert api.ask("bracket")[0]["params"]["t"] == 12


def test_every_route_is_listed():
    for route in ROUTES:
        path = route.path.removeprefix("/v1").replace("{session}", "NAME")
        assert f"{route.verbs[-1]} {path}` | `{route.method}`" in PAGE
