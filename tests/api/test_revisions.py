"""Revising, retrying and discarding, in JSON."""

from tests.api.common import path_of


def test_a_session_is_revised_and_its_results_are_discarded_and_retried(api, name):
    api.create(name, parameters={"kind": {"choices": ["a", "b", "c"]}})
    candidates = api.ask(name, count=3)
    ids = {candidate["params"]["kind"]: candidate["id"] for candidate in candidates}
    api.tell(name, results=[{"id": ids["a"], "value": 1}, {"id": ids["b"], "value": 2}])
    api.tell(name, id=ids["c"], failure="no licence")

    api.ok("POST", path_of(name, "/revise"), {"parameters": {"kind": {"choices": ["b", "c"]}}})
    api.ok("POST", path_of(name, "/discard"), {"ids": [ids["b"]]})
    api.ok("POST", path_of(name, "/retry"), {"failed": True})

    history = [(each["params"]["kind"], each["excluded"][:5]) for each in api.history(name)]
    assert history == [("a", "unfit"), ("b", "disca"), ("c", "retri")]
    revisions = api.ok("GET", path_of(name, "/revisions"))["revisions"]
    assert [(each["action"], each["counted"]) for each in revisions] == [
        ("revise", 2),
        ("discard", 1),
        ("retry", 0),
    ]
    assert api("POST", path_of(name, "/ask"), {}).status == 409
    tag = api.ok("GET", path_of(name, "?details=true"))["tag"]
    assert [candidate["params"] for candidate in api.ask(name, count=3, tag=tag)] == [{"kind": "c"}]
