"""All that the pictures may ask of a service. Nothing here can change a session."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Protocol

from oemde_client import Client, Status
from oemde_core import Evaluation, Revision

if TYPE_CHECKING:
    from oemde_server.service import Service


class Source(Protocol):
    def statuses(self) -> Iterable[Status]: ...

    def status(self, name: str) -> Status: ...

    def finished(self, name: str, skip: int) -> Iterator[Evaluation]:
        """In the order of finishing, but for the first `skip`."""

    def unfinished(self, name: str) -> Iterator[Evaluation]: ...

    def evaluation(self, name: str, candidate_id: str) -> Evaluation:
        """With its residuals and columns."""

    def revisions(self, name: str) -> Iterable[Revision]: ...


class ClientSource:
    def __init__(self, client: Client) -> None:
        self._client = client

    def statuses(self) -> Iterable[Status]:
        return self._client.sessions()

    def status(self, name: str) -> Status:
        return self._client.session(name).status()

    def finished(self, name: str, skip: int) -> Iterator[Evaluation]:
        return self._client.session(name).iter_evaluations(skip=skip)

    def unfinished(self, name: str) -> Iterator[Evaluation]:
        return self._client.session(name).iter_evaluations(unfinished=True)

    def evaluation(self, name: str, candidate_id: str) -> Evaluation:
        return self._client.session(name).evaluation(candidate_id)

    def revisions(self, name: str) -> Iterable[Revision]:
        return self._client.session(name).revisions()


class ServiceSource:
    """For `oemde serve`, which would otherwise need a token and a certificate to call itself."""

    def __init__(self, service: "Service") -> None:
        self._service = service

    def statuses(self) -> Iterable[Status]:
        return (status for _, status in self._service.statuses())

    def status(self, name: str) -> Status:
        return self._service.status(name)

    def finished(self, name: str, skip: int) -> Iterator[Evaluation]:
        return (each for _, each in self._service.evaluations(name, skip, with_params=True))

    def unfinished(self, name: str) -> Iterator[Evaluation]:
        return (each for _, each in self._service.evaluations(name, unfinished=True, with_params=True))

    def evaluation(self, name: str, candidate_id: str) -> Evaluation:
        found = self._service.evaluation(name, candidate_id)
        assert found
        return found

    def revisions(self, name: str) -> Iterable[Revision]:
        return (each for _, each in self._service.revisions(name))
