"""A session's history in the store, as its search and its revisions see it during one call."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from oemde_core.lineage import Lineage, Mark, Recorded
from oemde_core.outcomes import Score
from oemde_core.replay import Scored
from oemde_core.vectors import Vectors
from oemde_server.records import Entry, Identity
from oemde_server.store import Changes, Transaction


class StoredHistory:
    """The methods that set something write at once, as there may be too much to hold. They need the lock."""

    def __init__(self, identity: Identity, unfinished: Sequence[Entry], transaction: Transaction) -> None:
        self.identity = identity
        self.open = {entry.number: entry for entry in unfinished}
        self.begin(transaction)

    def begin(self, transaction: Transaction) -> None:
        self.transaction, self.changes = transaction, Changes()

    @property
    def lineage(self) -> Lineage:
        return self.identity.lineage

    def entries(self, numbers: Sequence[int]) -> dict[int, Entry]:
        """Those that exist, as this call has left them."""
        entries = {n: self.open.get(n) or self.changes.changed.get(n) for n in numbers}
        stored = [number for number, entry in entries.items() if entry is None]
        found = self.transaction.entries(self.identity.id, stored)
        return {number: entry for number, entry in entries.items() if entry} | {e.number: e for e in found}

    def find(self, keys: Sequence[bytes], aliases: bool) -> Mapping[bytes, Score | None]:
        """The store, and over it the results that this call has not written yet."""
        changed = self.changes.changed
        return self.lineage.known(
            (key, changed[record.number].recorded() if record.number in changed else record)
            for key, record in self.transaction.matches(self.identity.id, keys, aliases)
        )

    def results(self) -> Iterator[Scored]:
        return self.lineage.results(self.pages())

    def vectors(self, number: int) -> Vectors:
        return self.transaction.vectors(self.identity.id, number)

    def pages(self, unfinished: bool = False) -> Iterator[list[Recorded]]:
        return self.transaction.records(self.identity, unfinished)

    def set_lineage(self, lineage: Lineage) -> None:
        self.identity = replace(self.identity, lineage=lineage)
        self.transaction.save_problem(self.identity)

    def set_keys(self, keys: Mapping[int, bytes]) -> None:
        self.transaction.save_keys(self.identity.id, keys)
        for number in keys.keys() & self.open.keys():
            entry = self.open[number]
            entry.draw = entry.draw._replace(key=keys[number], alias=None)

    def set_marks(self, numbers: Sequence[int], mark: Mark | None) -> None:
        self.transaction.save_marks(self.identity.id, numbers, mark)

    def candidate_id(self, number: int) -> str:
        return self.identity.candidate_id(number)
