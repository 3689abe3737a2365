"""The pictures show the results that count."""

import json

from oemde_cli.analysis.digest import Digest
from oemde_cli.analysis.source import ClientSource
from oemde_cli.dashboard import document
from oemde_core import Choice, Constraint


def test_an_open_page_follows_a_discard_and_a_revision(client, name):
    session, source = client.create_session(name, [Choice(["a", "b", "c"]), (0, 1)], 9), ClientSource(client)
    session.add([0, 0.5], 111.5)
    session.add([1, 0.5], 222.5)
    session.add([2, 0.5], 333.5, {"gain": 2})
    session.add([2, 0.7], -444.5, {"gain": 2})
    digest = Digest(session.status())

    def values():
        digest.update(source)
        text = json.dumps(document.session(digest, whole=True), allow_nan=False)
        return [value for value in ("111.5", "222.5", "333.5", "444.5") if value in text]

    assert len(values()) == 4
    session.discard([session.best.id])
    assert values() == ["111.5", "222.5", "333.5"]
    session.revise([Choice(["c", "b"]), (0, 1)], constraints={"gain": Constraint(min=1)})
    assert values() == ["333.5"]
