"""Prometheus metrics over HTTP. No label holds a caller's text, so the number of series is bounded."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import request_response
from starlette.types import ASGIApp

from oemde.errors import AuthenticationError, ReadOnlyError
from oemde_server.tokens import Right, Tokens

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60)


class Metrics(Collector):
    """`gauges` is read only at a scrape."""

    def __init__(self, gauges: Callable[[], Mapping[str, float]]) -> None:
        self._gauges = gauges
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)
        calls = Counter("oemde_calls", "Finished calls.", ["method", "code"], registry=self.registry)
        seconds = Histogram(
            "oemde_call_seconds", "Waits included.", ["method"], buckets=_BUCKETS, registry=self.registry
        )
        self._calls, self._seconds = cache(calls.labels), cache(seconds.labels)  # `labels` is the slow part

    def observe(self, method: str, code: str, seconds: float) -> None:
        self._calls(method, code).inc()
        self._seconds(method).observe(seconds)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        for name, value in self._gauges().items():
            yield GaugeMetricFamily(f"oemde_{name}", f"{name.replace('_', ' ').capitalize()}.", value)

    def application(self, tokens: Tokens) -> ASGIApp:
        def scrape(request: Request) -> Response:
            try:
                tokens.admit(request.headers.get("authorization"), Right.READ).require(None)
            except AuthenticationError as error:
                return PlainTextResponse(f"{error}\n", 401, {"WWW-Authenticate": "Bearer"})
            except ReadOnlyError as error:
                return PlainTextResponse(f"{error}\n", 403)
            if request.scope["path"] != "/metrics":
                return PlainTextResponse("the metrics are at /metrics\n", 404)
            encode, kind = choose_encoder(request.headers.get("accept", ""))
            return Response(encode(self.registry), headers={"Content-Type": kind})

        return request_response(scrape)
