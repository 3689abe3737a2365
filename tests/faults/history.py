"""The record of every call and answer on the wire, retries included: one file of JSON lines per worker."""

import itertools
import json
import math
import time
from dataclasses import dataclass
from typing import Any

import grpc
from google.protobuf.json_format import MessageToDict, ParseDict

from oemde.v1 import optimizer_pb2 as pb


class Record:
    """One worker's file. It is unbuffered, so a SIGKILL loses nothing.

    Calls are written as the protocol's messages, whichever transport carried them.
    """

    def __init__(self, file):
        self._file, self._numbers = file, itertools.count()

    def sending(self, method, request):
        """Call it before the request leaves. Returns the call's number."""
        number = next(self._numbers)
        self._write(number, method=method, request=MessageToDict(request))
        return number

    def answered(self, number, response):
        """Call it before the worker sees the answer."""
        self._write(number, code="OK", response=MessageToDict(response))

    def failed(self, number, code, error):
        self._write(number, code=code, error=error)

    def _write(self, number, **fields):
        # The clock is the one that the servers time leases by.
        self._file.write(json.dumps({"call": number, "time": time.time(), **fields}).encode() + b"\n")


class Recorder(grpc.UnaryUnaryClientInterceptor):
    """Records a gRPC client's calls.

    When `repeat()` is true it sends a call twice, as a client does whose deadline passed just as the answer
    came.
    """

    def __init__(self, record, repeat):
        self._record, self._repeat = record, repeat

    def intercept_unary_unary(self, continuation, details, request):
        if not details.method.startswith("/oemde."):
            return continuation(details, request)
        for _ in range(1 + self._repeat()):
            number = self._record.sending(details.method.rpartition("/")[2], request)
            outcome = continuation(details, request)
            if outcome.exception():
                self._record.failed(number, outcome.code().name, outcome.details())
                break  # the client repeats it, and chooses the replica
            self._record.answered(number, outcome.result())
        return outcome


@dataclass
class Call:
    """With no response, it may or may not have taken effect."""

    worker: str
    method: str
    request: Any
    start: float
    end: float = math.inf
    code: str = ""  # empty until it ends, and for good if its worker was killed first
    error: str = ""
    response: Any = None

    @property
    def session(self):
        return getattr(self.request, "name" if self.method == "CreateSession" else "session", None)


class History:
    """Reads the records in a folder, while they grow."""

    def __init__(self, folder):
        self._folder, self._offsets, self._open = folder, {}, {}
        self._calls = []
        self._recent, self._since = [], 0  # so that polling does not slow as the run grows

    def follow(self, worker):
        """Returns the file for the worker to write."""
        path = self._folder / f"{worker}.jsonl"
        path.touch()
        self._offsets[path] = 0
        return path

    def unfollow(self, worker):
        """Once it has ended."""
        path = self._folder / f"{worker}.jsonl"
        self._read(path)
        del self._offsets[path]

    def calls(self, since=0):
        """In no particular order. With `since`, only those that had not ended by then."""
        for path in self._offsets:
            self._read(path)
        if not since:
            return list(self._calls)
        known = self._recent if since >= self._since else self._calls
        self._recent, self._since = [call for call in known if call.end >= since], since
        return list(self._recent)

    def _read(self, path):
        if path.stat().st_size > self._offsets[path]:
            with path.open("rb") as file:
                file.seek(self._offsets[path])
                whole = file.read().split(b"\n")[:-1]
            self._offsets[path] += sum(len(line) + 1 for line in whole)
            for line in whole:
                self._enter(path.stem, json.loads(line))

    def _enter(self, worker, line):
        if method := line.get("method"):
            request = ParseDict(line["request"], getattr(pb, f"{method}Request")())
            self._open[worker, line["call"]] = call = Call(worker, method, request, line["time"])
            self._calls.append(call)
            self._recent.append(call)
            return
        call = self._open.pop((worker, line["call"]))
        call.end, call.code, call.error = line["time"], line["code"], line.get("error") or ""
        if "response" in line:
            call.response = ParseDict(line["response"], getattr(pb, f"{call.method}Response")())
