"""What users do beside the workers. Each is a step of a run's schedule, as a fault is.

An operation takes a recorded client and the newest session, and returns what to add to the run's figures,
or None to be tried again on the session that is newest by then.
To add one, write it here, list it in `run.OPERATIONS`, and give `Facts` a method for each new call that it
makes, so that the checker knows of it.
"""

import uuid

from oemde.v1 import optimizer_pb2 as pb
from tests.support import until


def repeat_a_stale_ask(client, session):
    """As a worker does whose answer was lost, and who is cut off until its lease has passed to another."""
    ask = pb.AskRequest(session=session.name, request_id=uuid.uuid4().hex, wait_seconds=1, lease_seconds=0.01)

    def send():
        return client._connection.call("Ask", ask, ask.wait_seconds).candidates

    if not (candidates := send()):
        return None
    key, attempt = candidates[0].id, candidates[0].attempt

    def latest():
        listed = session.evaluations(unfinished=True) + session.evaluations()
        return [entry for entry in listed if entry.id == key][-1]

    until(lambda: (entry := latest()).attempt > attempt or entry.finish_time)
    if latest().attempt == attempt:  # a late result came first, or this was its last lease
        return None
    for _ in range(2):
        send()
    return {"asks repeated after the lease moved on": 1}
