"""Works on a session with a simulation, until the session finishes."""

import hashlib
import json
import logging
import queue
import threading
import uuid
from collections.abc import Mapping
from concurrent import futures
from contextlib import suppress
from pathlib import Path

from oemde_client import jobs
from oemde_client.runner import folders, templates
from oemde_client.runner.early_stop import EarlyStop
from oemde_client.runner.folders import Folders, Workspace
from oemde_client.runner.simulation import Finished, Simulation
from oemde_core import Candidate
from oemde_core.formulas.sheet import OBJECTIVE
from oemde_core.outcomes import Outcome

_log = logging.getLogger("oemde.client")

LEASE_SECONDS = 20.0  # short, so that the candidates of a machine that died soon go to another
_STOP_SECONDS = 2.5


class SimulationJob:
    def __init__(
        self,
        simulation: Simulation,
        folders: Folders,
        early_stop: EarlyStop,
        executor: futures.Executor | None,
        workers: int,
    ) -> None:
        self._simulation, self._folders, self._early_stop = simulation, folders, early_stop
        self._executor = executor
        self._warned: set[str] = set()
        self._free_slots = queue.SimpleQueue[int]()
        for slot in range(workers):
            self._free_slots.put(slot)

    def __call__(self, candidate: Candidate, unwanted: threading.Event) -> Outcome | None:
        self._warn_of_rounding(candidate)
        finished = self._early_stop.watch(lambda: self._evaluate(candidate, unwanted), unwanted)
        if finished is None:
            return None
        if reason := finished.outcome.failure:
            self._warn_once("failure", f"an evaluation failed, in {finished.folder}: {reason}")
        for reason in finished.skipped:
            self._warn_once(reason.partition(":")[0], f"not recorded: {reason}")
        return finished.outcome

    def _evaluate(self, candidate: Candidate, unwanted: threading.Event) -> Finished | None:
        workspace = self._folders.workspace(candidate.id, self._free_slots.get())
        try:
            if self._executor is None:
                finished = self._simulation.evaluate(candidate.params, workspace, unwanted.is_set)
            else:
                finished = self._submit(self._executor, candidate, workspace, unwanted)
        finally:
            self._free_slots.put(workspace.slot)
        if finished and finished.outcome.failure and self._early_stop.active:
            # It may be the study's fault, so the next run must not find it and tell it.
            (finished.folder / folders.RESULT).unlink(missing_ok=True)
        return finished

    def _submit(
        self,
        executor: futures.Executor,
        candidate: Candidate,
        workspace: Workspace,
        unwanted: threading.Event,
    ) -> Finished | None:
        # No executor can interrupt a running task, so the task watches for a file.
        stop = workspace.root / f".stop-{uuid.uuid4().hex}"
        future = jobs.submit(executor, self._simulation.evaluate, candidate.params, workspace, stop.exists)
        while not futures.wait([future], timeout=0.2).done:
            if unwanted.is_set():
                stop.touch()
                if futures.wait([future], timeout=_STOP_SECONDS).done:
                    stop.unlink()
                break
        result = jobs.result_of(future, unwanted)
        return Finished(result, workspace.root) if isinstance(result, Outcome) else result

    def _warn_of_rounding(self, candidate: Candidate) -> None:
        """A session that was made without the templates, or by the first release, knows of no formats."""
        for name, value in candidate.params.items():
            written = templates.as_written(value, self._simulation.parameters[name])
            if written != value:
                self._warn_once(
                    "rounding",
                    f"the session records {name} = {value!r}, but the simulator gets {written!r}. "
                    "Run with --revise, so that the search keeps to values that the formats write in full",
                )

    def _warn_once(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            _log.warning("%s", message)


def changed_parts(simulation: Simulation, root: Path, has_definitions: bool) -> list[str]:
    """What differs from the last run in this folder. The server knows the problem, but not these.

    The outputs are among them for as long as the session has no definitions, and once more after that.
    """
    steps, outputs = simulation.steps, simulation.outputs
    readings = {
        place: outputs.readings.get(place, definition)
        for place, definition in outputs.sheet.definitions.items()
        if not place.startswith("metrics.")
    }
    parts: dict[str, object] = {
        "simulation.command": steps.commands if len(steps.commands) > 1 else steps.commands[0],
        **{name: template.text for name, template in simulation.inputs.templates.items()},
        **{f"simulation.environment.{name}": value for name, value in steps.environment.items()},
    }
    for key, default in (("fail_if", ()), ("require", ()), ("exit_codes", (0,))):
        if getattr(steps, key) != default:
            parts[f"simulation.{key}"] = getattr(steps, key)
    own, with_outputs = _digests(parts), _digests(parts | readings)
    record, before = root / folders.RECORD, own
    with suppress(OSError, ValueError):
        before = json.loads(record.read_bytes())
    record.write_text(json.dumps(own if has_definitions else with_outputs))
    now = with_outputs if OBJECTIVE in before else own
    return [name for name in now | before if now.get(name) != before.get(name)]


def _digests(parts: Mapping[str, object]) -> dict[str, str]:
    return {name: hashlib.sha256(ascii(part).encode()).hexdigest() for name, part in parts.items()}
