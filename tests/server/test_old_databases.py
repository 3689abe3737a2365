"""What release 0.1.0 stored opens whole, on both stores."""

from oemde_core import Choice, Optimizer, Problem, Real
from oemde_core.space import Space
from oemde_server.records import Ask, Report, Told
from tests.fixtures import released
from tests.fixtures.problems import BUDGET, CASES, MIXED, PAPER


def evaluate(service, name, candidates):
    told = [Told(c.id, Report(*CASES[name].function(c.x))) for c in candidates]
    assert set(service.tell(name, told)[0]) == {"accepted"}


def check_points_are_the_seeds(case, history):
    optimizer = Optimizer(case.space, BUDGET, seed=1, **case.options)
    for evaluation in history:
        (candidate,) = optimizer.ask()
        assert candidate.x.tolist() == evaluation.x.tolist()
        optimizer.tell(candidate.id, evaluation.value)


def test_released_sessions_keep_every_result_and_lease_and_go_on(database, connect):
    sessions = released.ids(released.restore(database))
    service = connect()  # its clock is early, so the leases still run
    assert [status.name for _, status in service.statuses()] == list(sessions)
    for name, ids in sessions.items():
        case, before = CASES[name], service.status(name)
        held = [e for _, e in service.evaluations(name, unfinished=True)]
        assert {e.id: e.x.tolist() for e in held} == ids["open"]
        assert service.renew(name, [(e.id, 1) for e in held]) == ([], [])
        evaluate(service, name, held)
        for _ in range(50 if name == "large" else 15):
            evaluate(service, name, service.ask(name, Ask(10 if name == "large" else 4)).candidates)

        history = [e for _, e in service.evaluations(name)]
        assert [e.id for e in history[: len(ids["told"])]] == ids["told"]
        assert all(e.value == case.function(e.x)[0] for e in history if e.state == "completed")
        assert len({tuple(e.x) for e in history}) == len(history) == service.status(name).evaluations
        if name in PAPER and name != "steady":  # whose points depend on how many are open
            check_points_are_the_seeds(case, history)
        else:
            released.check_improved(case, before.best, service.status(name).best)


def test_a_released_session_can_be_revised_under_its_open_leases(database, connect):
    ids = released.ids(released.restore(database))["mixed"]
    service = connect()
    before, held = service.status("mixed"), [e for _, e in service.evaluations("mixed", unfinished=True)]
    wider = {"new": Real(0, 1, start=0.5), **MIXED, "solver": Choice([True, "b", 2, "a"])}
    assert service.revise("mixed", Problem(Space(wider))).counted == len(ids["told"])
    assert service.status("mixed").best.params == before.best.params | {"new": 0.5}

    evaluate(service, "mixed", held)
    history = {e.id: e.params for _, e in service.evaluations("mixed", with_params=True)}
    assert [history[e.id] for e in held] == [before.problem.space.params(e.x) | {"new": 0.5} for e in held]
