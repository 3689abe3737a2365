"""The JSON that people write, and that other languages' encoders write for them."""

import json
import math
from dataclasses import fields, replace

import pytest

from oemde.v1 import optimizer_pb2 as pb
from oemde_client.runner import Study
from oemde_core import Choice, Constraint, Integer, InvalidInputError, Problem, Real, study_keys
from oemde_server.api.forms import form
from oemde_server.api.routes import ROUTES
from oemde_server.calls import METHODS
from tests.api import stub
from tests.api.common import COIL, parsed, path_of
from tests.service.test_whole_problem import OPTIONS, SPACE

HOW = "see 'Adding to the service' in docs/architecture.md"


def test_every_call_has_a_route():
    assert sorted(route.method for route in ROUTES) == sorted(METHODS) == sorted(stub.ROUTES), HOW


def test_no_key_of_a_request_hides_another():
    for route in ROUTES:
        own = route.rpc.input_type.fields_by_name
        if inner := own.get(route.single or "problem"):
            assert not set(own) & set(form(inner.message_type).keys), route.method


@pytest.mark.parametrize("option", OPTIONS)
def test_every_field_of_a_problem_goes_there_and_back(api, client, name, option):
    assert {f.name for f in fields(Problem)} - {"space", "settings", "definitions"} <= OPTIONS.keys(), HOW
    problem = Problem.of(SPACE, {option: OPTIONS[option]})
    answer = api.create(name, **json.loads(json.dumps(study_keys.keys_of(problem))))
    stored = client.session(name).status().problem
    assert getattr(stored, option) == getattr(problem, option), HOW
    assert not api.create(name, **answer["problem"])["created"]


def test_a_studys_definitions_go_there_and_back_and_are_checked(api, client, name):
    keys = {"parameters": {"a": {"min": 0, "max": 1}}, "definitions": {"objective": "=2 * a"}}
    assert api.create(name, **keys)["problem"]["definitions"] == keys["definitions"]

    problem = client.session(name).status().problem
    for definitions in ({"objective": "=b"}, {"metrics.m": "=a"}, {"objective": "=a", "rows.r": "=a"}):
        with pytest.raises(InvalidInputError):
            client.create_session(f"{name}-2", replace(problem, definitions=definitions), 9)


def test_every_field_of_a_parameter_and_a_constraint_goes_there_and_back(api, client, name):
    space = {
        "t": Real(1, 9, log=True, step=0.5, start=2, decimals=2, digits=3, when="fin == 'a'"),
        "n": Integer(2, 12, log=True, step=2, start=4, when="fin == 'a'"),
        "fin": Choice(["a", 2, 2.5, True], start=2, when="free > 0"),
    }
    constraint = Constraint(min=1, max=2, tolerance=0.1)
    for example in (*space.values(), constraint):
        assert all(getattr(example, field.name) is not None for field in fields(example)), HOW
    problem = Problem.of({**space, "free": Real(0, 1)}, {"constraints": {"g": constraint}})
    keys = api.create(name, **study_keys.keys_of(problem))["problem"]
    for back in (client.session(name).status().problem, study_keys.problem_of(keys)):
        assert (back.space.parameters, back.constraints) == (problem.space.parameters, problem.constraints)


def test_a_study_file_and_its_json_are_one_problem(api, client, name, tmp_path):
    (study := tmp_path / "study.toml").write_text(
        f'name = "{name}"\nmax_evaluations = 9\nalgorithm = "oemde"\nschedule = "steady"\ntarget = 3\n'
        '[parameters]\nn = { min = 1, max = 9, integer = true }\nc = { choices = ["a", "b"] }\n'
        '[objective]\ngoal = "maximize"\n'
    )
    Study(study).create(client)
    parameters = {"n": {"min": 1, "max": 9, "integer": True}, "c": {"choices": ["a", "b"]}}
    keys = {"algorithm": "oemde", "schedule": "steady", "target": 3, "objective": {"goal": "maximize"}}
    assert not api.create(name, 9, parameters, **keys)["created"]


def test_the_loop_is_plain_and_a_session_is_what_the_command_prints(api, server, cli, name):
    api.create(name)
    answer = api.ok("POST", path_of(name, "/ask"), {"count": 1, "wait_seconds": 30})
    (candidate,) = answer["candidates"]
    assert (answer["state"], answer["stop_reason"], candidate["generation"]) == ("running", None, 0)
    assert candidate["params"] == {"r": candidate["x"][0]}
    assert api.tell(name, id=candidate["id"], value=0, metrics={"m": "NaN"}) == {"receipt": "accepted"}
    printed = cli.json("status", name, "--server", server.address)
    assert api.ok("GET", path_of(name)) == printed
    brief = cli.json("status", name, "--brief", "--server", server.address)
    assert api.ok("GET", path_of(name, "?brief=true")) == brief
    assert (printed["best"]["value"], printed["best"]["metrics"], printed["failed"]) == (0, {"m": None}, 0)
    detailed = api.ok("GET", path_of(name, "?details=true"))
    fields = set(pb.Session.DESCRIPTOR.fields_by_name) - {"exact_stop_reason"}  # it is `stop_reason` here
    assert fields | printed.keys() <= detailed.keys()


def test_params_come_in_the_order_of_x(api, name):
    names = list("qzamkbyc")
    api.create(name, parameters=[{"name": each, "min": 0, "max": 1} for each in names], algorithm="oemde")
    (candidate,) = api.ask(name)
    following = api.tell(name, id=candidate["id"], value=1, next={})["next"]["candidates"][0]
    best = api.ok("GET", path_of(name, "?details"))["best"]
    for each in (candidate, following, best, *api.history(name)):
        assert list(each["params"].items()) == list(zip(names, each["x"], strict=True))


def test_a_problem_as_r_and_matlab_encode_it_is_the_plain_one(api, name):
    plain = {"n": {"min": 1, "max": 9, "integer": True}, "c": {"choices": ["a"]}, "min": {"min": 0, "max": 1}}
    api.create(name, 50, plain, seed=5, parameter_constraints=["n <= 8"], algorithm={"name": "oemde"})
    boxed = {
        "n": {"min": [1], "max": [9], "integer": [True], "step": {}},
        "c": {"choices": ["a"]},
        "min": {"min": [0], "max": [1]},
    }
    keys = {"seed": [5], "parameter_constraints": ["n <= 8"], "algorithm": ["oemde"], "constraints": []}
    assert not api.create([name], [50], boxed, **keys)["created"]
    unused = {"min": [], "max": [], "choices": [], "integer": False, "log": False}
    structures = [
        {**unused, "name": "n", "min": 1.0, "max": 9.0, "integer": True},
        {**unused, "name": "c", "choices": "a"},
        {**unused, "name": "min", "min": 0, "max": 1},
    ]
    keys = {"seed": 5.0, "parameter_constraints": "n <= 8", "objective": [], "target": None}
    assert not api.create(name, 50.0, structures, **keys)["created"]


def test_a_list_of_one_may_come_as_its_item(api, name):
    assert api.create(name, parameters={"min": 0, "max": 1})["problem"]["parameters"][0]["max"] == 1
    for body in ({"points": {"x": 0.25, "value": 1}}, {"x": 0.5, "value": [2]}):
        assert api.ok("POST", path_of(name, "/evaluations"), body)["added"] == 1
    (candidate,) = api.ask(name, count=1.0)
    for body in ({"leases": candidate["id"]}, {"id": candidate["id"], "attempt": 1.0}):
        assert api.ok("POST", path_of(name, "/renew"), body) == {"unwanted_ids": [], "lost_ids": []}
    assert api.tell(name, results={"id": [candidate["id"]], "value": 3}) == {"receipts": ["accepted"]}
    assert [each["value"] for each in api.history(name)] == [1, 2, 3]


@pytest.mark.parametrize(
    ("result", "value", "failure"),
    [
        *(
            ({"value": nan}, None, "the value is nan")
            for nan in (None, "NaN", "NA", [], {}, [None], math.nan)
        ),
        ({"value": "-Inf"}, None, "the value is -inf"),
        ({"value": ["Infinity"]}, None, "the value is inf"),
        ({"value": 10**400}, None, "the value is inf"),
        ({"value": None, "failure": "no mesh"}, None, "no mesh"),
        ({"failure": "no \ud800 mesh"}, None, "no ? mesh"),
        ({"value": 0, "failure": "", "give_back": False, "metrics": []}, 0, ""),
        ({"value": 0.1 + 0.2, "failure": [], "next": None}, 0.1 + 0.2, ""),
    ],
    ids=lambda each: ascii(each)[:40],
)
def test_each_way_to_say_a_result(api, name, result, value, failure):
    api.create(name, algorithm="oemde")
    assert api.tell(name, id=api.ask(name)[0]["id"], **result) == {"receipt": "accepted"}
    (evaluation,) = api.history(name)
    assert (evaluation["value"], evaluation["failure"]) == (value, failure)
    assert evaluation["state"] == ("failed" if failure else "completed")


def test_residuals_that_r_writes_for_null_are_left_out(api, name):
    api.create(name)
    api.tell(name, id=api.ask(name)[0]["id"], value=1, residuals={}, failure={})
    assert api.history(name)[0]["value"] == 1


def test_each_way_to_say_residuals(api, name):
    api.create(name, goal="least_squares", algorithm="oemde")
    results = [[3, 4.0], [[1], [2]], [[1, 3]], [1, None], [1, "NaN"], None, [], {}]
    for residuals in results:
        (candidate,) = api.ask(name)
        assert api.tell(name, id=candidate["id"], residuals=residuals) == {"receipt": "accepted"}
    history = api.history(name)
    assert [each["value"] for each in history] == [25, 5, 10, None, None, None, None, None]
    first = api.ok("GET", path_of(name, f"/evaluation?id={history[0]['id']}"))
    assert first["evaluation"]["residuals"] == [3, 4]


def test_a_front_is_stated_told_and_paged(api, name):
    api.create(name, objectives={"mass": "minimize", "stiffness": {"goal": "maximize"}})
    for mass, stiffness in [(1, 1), (2, 3), (3, 2)]:
        (candidate,) = api.ask(name)
        api.tell(name, id=candidate["id"], value=mass, metrics={"mass": mass, "stiffness": stiffness})
    first = api.ok("GET", path_of(name, "/front?page_size=1"))
    last = api.ok("GET", path_of(name, f"/front?page_token={first['next_page_token']}"))
    assert sorted(each["value"] for page in (first, last) for each in page["evaluations"]) == [1, 2]


def test_a_candidate_given_back_goes_to_the_next_asker(api, name):
    api.create(name)
    (first,) = api.ask(name)
    api.tell(name, id=first["id"], value=None, give_back=True)
    assert api.ask(name) == [first | {"attempt": 2}]
    assert api.tell(name, id=first["id"], give_back={"attempt": 1}) == {"receipt": "superseded"}


@pytest.mark.parametrize(
    ("rest", "body", "words"),
    [
        ("/ask", {"wait_second": 1}, "there is no key 'wait_second'; did you mean 'wait_seconds'?"),
        ("/ask", {"waitSeconds": None}, "did you mean 'wait_seconds'?"),
        ("/ask", {"count": 1.5}, "count must be a whole number"),
        ("/ask", {"count": 2**31}, "count must be at most"),
        ("/ask", {"worker": "\ud800"}, "worker must be valid Unicode"),
        ("/ask?count=2", {}, "the query: there is no key 'count'"),
        ("/ask?session=other", {}, "the path must have -"),
        ("/ask", 7, "the body must be an object"),
        ("/ask", b'{"count": 1,}', "not valid JSON"),
        ("/ask", b'{"worker": "\xe9"}', "not UTF-8"),
        ("/ask", b'{"count": 1, "count": 2}', "'count' twice"),
        ("/ask", b'{"count": %b}' % (b"1" * 5000), "too many digits"),
        ("/tell", {"id": "ID", "vaule": 1}, "did you mean 'value'?"),
        ("/tell", {"id": "ID"}, "set one of value"),
        ("/tell", {"value": 1}, "id is missing"),
        ("/tell", {"id": "ID", "value": "1,5"}, "value must be a number"),
        ("/tell", {"id": "ID", "value": True}, "value must be a number"),
        ("/tell", {"id": "ID", "value": [1, 2]}, "value must be a number"),
        ("/tell", {"id": "ID", "value": 1, "failure": "x"}, "both value and failure"),
        ("/tell", {"id": "ID", "value": 1, "metrics": [1]}, "metrics must be an object"),
        ("/tell", {"id": "ID", "value": 1, "next": {"cont": 1}}, "next: there is no key 'cont'"),
        ("/tell", {"results": [{"id": "ID", "value": 1}], "value": 2}, "value belongs in each"),
        ("/tell", {"results": [{"id": "ID", "value": 1}, {"id": 5}]}, "results[1].id must be text"),
    ],
    ids=lambda each: ascii(each)[:40],
)
def test_a_mistake_is_named_and_changes_nothing(api, name, rest, body, words):
    api.create(name, algorithm="oemde")
    (candidate,) = api.ask(name)
    body = body if isinstance(body, bytes) else json.dumps(body).replace("ID", candidate["id"]).encode()
    before = api.ok("GET", path_of(name, "?details"))
    status, answer, _ = api("POST", path_of(name, rest), body)
    assert (status, answer["code"]) == (400, "invalid_argument")
    assert words in answer["error"]
    assert api.ok("GET", path_of(name, "?details")) == before


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"paramters": COIL}, "did you mean 'parameters'?"),
        (
            {"parameters": {"r": {"min": 1, "mx": 9}}},
            "parameters.r: there is no key 'mx'; did you mean 'max'?",
        ),
        ({"parameters": {"r": {"min": 1, "max": None}}}, "parameters.r: give min and max, or choices"),
        ({"parameters": {"r": {"choices": [1], "min": 0}}}, "choices cannot go with min"),
        ({"parameters": {"r": {"min": 1, "max": 2, "integer": True, "digits": 2}}}, "cannot go with digits"),
        ({"parameters": {"r": [1, 9]}}, "parameters.r must be an object"),
        ({"parameters": None}, "parameters is missing"),
        ({"max_evaluations": None}, "max_evaluations is missing"),
        ({"goal": "max"}, "goal must be one of minimize, maximize"),
        ({"target": 1, "objective": {"target": 2}}, "target is given twice"),
        ({"algorithm": {"populaton": 7}}, "did you mean 'population'?"),
    ],
)
def test_a_mistake_in_a_problem_is_named(api, name, keys, words):
    answer = api("POST", "/v1/sessions", {"name": name, "max_evaluations": 5, "parameters": COIL, **keys})
    assert (answer.status, words in answer.body["error"]) == (400, True), answer.body
    assert api("GET", path_of(name)).status == 404


@pytest.mark.parametrize("name", ["a b/c", "../x/ask", "größe 量 é", "50%2F?#+&", "..", "-", "/"])
def test_any_name_works(api, client, name):
    api.create(name)
    api.tell(name, id=api.ask(name)[0]["id"], value=1)
    assert client.session(name).status().evaluations == 1
    in_query = path_of(name).removeprefix("/v1/sessions/")
    assert api.ok("GET", f"/v1/sessions/-?session={in_query}")["name"] == name
    assert api.ok("DELETE", path_of(name)) == {}


def test_a_wrong_path_or_verb_says_what_there_is(api, name):
    status, body, _ = api("POST", path_of(name, "/aks"), {})
    assert (status, "/v1/sessions/{session}/ask" in body["error"]) == (404, True)
    status, _, headers = api("GET", path_of(name, "/ask"))
    assert (status, headers["Allow"]) == (405, "POST")
    api.create(name)
    assert "in the query" in api("DELETE", path_of(name), {"tag": "other"}).body["error"]


def test_a_watch_is_a_line_for_each_change(api, name):
    api.create(name, 1)
    connection = api.send("GET", path_of(name, "/watch"))
    lines = connection.getresponse()
    assert parsed(lines.readline()) == api.ok("GET", path_of(name, "?brief=true"))
    api.tell(name, id=api.ask(name)[0]["id"], value=1)
    assert [parsed(line) for line in lines][-1]["stop_reason"] == "budget"
    connection.close()
