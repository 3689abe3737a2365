"""A server is killed in the middle of a revision, which must leave all of the old session or all of the new.

Two sessions get the same history and the same calls. Only one is disturbed, so the other shows what is right.
Their names are negative numbers, which the run's workers pass over.
"""

import time
import uuid
from contextlib import suppress
from random import Random

from oemde import codec
from oemde_client import Client, UnavailableError
from oemde_core import Choice, Integer, Problem, Real
from oemde_core.outcomes import failure
from oemde_core.space import Space

RESULTS = 600
FIRST = {"a": Real(0, 1), "fin": Choice(["none", "pin", "plate"])}
REVISED = {"fin": Choice(["plate", "pin"]), "ribs": Integer(0, 9, start=2), "a": Real(0.1, 2)}


def kill_server_in_a_revision(cluster):
    replica = cluster.random.choice(cluster.replicas)
    user = cluster.spawn(replica.host, _user, replica.address, cluster.random.random())
    while isinstance(message := user.pipe.recv(), float):
        time.sleep(cluster.random.uniform(0.1, 1) * message)
        replica.process.kill()
        replica.start()
        user.pipe.send("back")
    user.kill()
    assert isinstance(message, dict), message
    return message


def _user(pipe, address, seed):
    """Sends how long each call should take as it makes it, and at last the figures, or what is broken."""
    with Client(address, connect_seconds=120) as client:
        calm, disturbed = (_session(client, name, seed) for name in ("-1", "-2"))
        cut_short = 0
        for method in ("ReviseSession", "DiscardEvaluations", "RetryEvaluations"):
            before, fields, start = _whole(calm), _fields(method, calm), time.monotonic()
            calm._calls.plain(method, **fields)
            seconds, after = time.monotonic() - start, _whole(calm)

            fields = _fields(method, disturbed)
            once = Client(address, retry_seconds=0)
            calls = once.session(disturbed.name)._calls
            pipe.send(seconds)
            with once, suppress(UnavailableError):
                calls.plain(method, **fields)
            pipe.recv()
            found = _whole(disturbed)
            disturbed._calls.plain(method, **fields)
            if before == after or found not in (before, after) or _whole(disturbed) != after:
                return pipe.send(f"{method} was left half done, or was done twice")
            cut_short += found == before
        calm.delete()
        disturbed.delete()
    return pipe.send({"servers killed in a revision": 3, "revisions cut short": cut_short})


def _session(client, name, seed):
    session, random = client.create_session(name, FIRST, 10, algorithm="oemde", seed=1), Random(seed)
    session.add_many(
        ([random.random(), number % 3], random.random() if number % 7 else failure("no licence"))
        for number in range(RESULTS)
    )
    session.ask()
    return session


def _fields(method, session):
    if method == "ReviseSession":
        fields = {"problem": codec.encode_problem(Problem(Space(REVISED), "maximize"))}
    else:
        fields = {"ids": [session.best.id], **({"failed": True} if method == "RetryEvaluations" else {})}
    return {"request_id": uuid.uuid4().hex, **fields}


def _whole(session):
    """All that a caller can see, but for names and times."""
    calls = session._calls.refreshed()
    status, history = session.status(), session.evaluations() + session.evaluations(unfinished=True)
    valued = [(e.x, None) for e in history if e.value is not None and not e.excluded]
    return (
        status.problem.to_plain(),
        (status.max_evaluations, status.excluded, status.revision, status.best.params),
        [(e.params, e.value, e.excluded) for e in history],
        [(revision.changes, revision.counted) for revision in session.revisions()],
        calls.add(valued).duplicates == len(valued),  # the index of points is of the same problem
    )
