"""Sends a worker's calls to the HTTP API, and repeats them as docs/http.md tells a worker to."""

import itertools
import time
from http.client import HTTPException

from oemde.errors import STATUS_CODES
from tests.api.stub import HttpStub, RefusedError

_PATIENCE_SECONDS = 120
_TIMEOUT_SECONDS = 10
_ERRORS = {code: error for error, code in STATUS_CODES.items()}


class HttpConnection:
    """Stands in for the client's connection. `repeat` is as for `Recorder`."""

    def __init__(self, addresses, record, repeat):
        self._addresses, self._record, self._repeat = itertools.cycle(addresses), record, repeat
        self._address = next(self._addresses)

    def call(self, method, request, wait_seconds=0, retry_seconds=None):
        end = time.monotonic() + _PATIENCE_SECONDS
        while time.monotonic() < end:
            address = self._address
            stub = HttpStub(address, timeout=_TIMEOUT_SECONDS + wait_seconds)
            answer = self._attempt(stub, method, request)
            if answer is None:
                self._address = next(self._addresses) if address == self._address else self._address
                time.sleep(0.2)
            elif not self._repeat():
                return answer
        raise TimeoutError(f"no answer to {method}")

    def _attempt(self, stub, method, request):
        number = self._record.sending(method, request)
        try:
            answer = getattr(stub, method)(request)
        except (OSError, HTTPException) as error:
            return self._record.failed(number, "UNAVAILABLE", repr(error))
        except RefusedError as error:
            self._record.failed(number, error.code().name, error.details())
            if error.code().name == "UNAVAILABLE":
                return None
            raise _ERRORS[error.code()](error.details()) from None
        self._record.answered(number, answer)
        return answer
