"""A plain HTTP client, which shares no code with the server."""

import http.client
import json
from typing import Any, NamedTuple
from urllib.parse import quote

import pytest

JSON = {"Content-Type": "application/json"}
COIL = {"r": {"min": 1, "max": 9}}


class Answer(NamedTuple):
    status: int
    body: Any
    headers: Any


def path_of(name, rest=""):
    return f"/v1/sessions/{quote(name, safe='')}{rest}"


def parsed(text):
    return json.loads(text, parse_constant=pytest.fail)


class Api:
    def __init__(self, address, token=None, context=None, timeout=120):
        self.address, self.context, self.timeout = address, context, timeout
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}

    def connect(self):
        if self.context:
            return http.client.HTTPSConnection(self.address, timeout=self.timeout, context=self.context)
        return http.client.HTTPConnection(self.address, timeout=self.timeout)

    def send(self, verb, path, body=None, headers=None):
        """The connection, with the request sent. A body of bytes goes as it is."""
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        headers = {**self.headers, **(JSON if body is not None else {}), **(headers or {})}
        connection = self.connect()
        try:
            connection.request(verb, path, data, {k: v for k, v in headers.items() if v is not None})
        except BaseException:
            connection.close()
            raise
        return connection

    def __call__(self, verb, path, body=None, headers=None):
        return answer_of(self.send(verb, path, body, headers))

    def ok(self, verb, path, body=None):
        answer = self(verb, path, body)
        assert answer.status == 200, answer.body
        return answer.body

    def create(self, name, max_evaluations=50, parameters=COIL, **keys):
        body = {"name": name, "max_evaluations": max_evaluations, "parameters": parameters, **keys}
        return self.ok("POST", "/v1/sessions?details=true", body)

    def ask(self, name, **keys):
        return self.ok("POST", path_of(name, "/ask"), keys)["candidates"]

    def tell(self, name, **keys):
        return self.ok("POST", path_of(name, "/tell"), keys)

    def history(self, name):
        return self.ok("GET", path_of(name, "/evaluations"))["evaluations"]


def answer_of(connection):
    try:
        response = connection.getresponse()
        return Answer(response.status, parsed(response.read()), response.headers)
    finally:
        connection.close()
