"""What a history shows of a run's size, and of how hard its faults bit."""

from oemde.v1 import optimizer_pb2 as pb
from tests.faults.facts import by_session


def figures(calls, stored):
    sessions = by_session(calls).values()
    entries = [entry for session in stored.values() for entry in session.finished]
    return {
        "sessions": len(stored),
        "evaluations": sum(not entry.added for entry in entries),
        "calls": len(calls),
        "calls over HTTP": sum(call.worker.startswith("http") for call in calls),
        "calls with no answer": sum(call.response is None for call in calls),
        "results committed with no answer": committed_unanswered(calls),
        "leases reissued after running out": reissued(calls),
        "results superseded": sum(t.receipt == pb.RECEIPT_SUPERSEDED for f in sessions for t in f.told),
        "longest wait, s": round(max(wait for facts in sessions for _, wait in facts.waits), 1),
    }


def reissued(calls):
    return sum(
        attempt > 1 and (key, attempt - 1) not in facts.given_back
        for facts in by_session(calls).values()
        for key, attempt in facts.leases
    )


def committed_unanswered(calls, since=0):
    """Results first sent after `since`, whose first receipt said that the server had them already."""
    attempts = {}
    for facts in by_session(call for call in calls if call.method == "Tell").values():
        for told in facts.told:
            attempts.setdefault((told.key, told.result), []).append(told)
    receipts = [[told.receipt for told in sent] for sent in attempts.values() if sent[0].call.start > since]
    return sum(
        sent[0] is None and next(filter(None, sent), None) == pb.RECEIPT_DUPLICATE for sent in receipts
    )
