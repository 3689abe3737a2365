"""A study file, ready to run."""

import logging
import os
import shutil
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from oemde.errors import ProblemMismatchError, SessionNotFoundError
from oemde_client.client import Client
from oemde_client.progress import show_progress
from oemde_client.runner import assembly, definitions, joining, loading, presence, run, schema, setups, trial
from oemde_client.runner.early_stop import EarlyStop
from oemde_client.runner.folders import DEFAULT_FOLDER, Folders, Workspace, root_of
from oemde_client.runner.simulation import Simulation
from oemde_client.runner.trial import Trial
from oemde_client.session import Session
from oemde_client.worker_pool import MAX_WORKERS, WorkerPool, deadline_after
from oemde_core import OemdeError, Revision, StopReason, checks
from oemde_core.status import Status

_log = logging.getLogger("oemde.client")


class Study:
    """Reads and checks the study file at `path`. Raises `InvalidInputError` for a mistake in it.

    `folder` is where the evaluations go, under the study's name.
    """

    def __init__(self, path: str | os.PathLike[str], folder: str | os.PathLike[str] = DEFAULT_FOLDER) -> None:
        self._path, self._home = Path(path), Path(path).absolute().parent.resolve()
        with checks.within(str(path)):
            self._file = file = schema.read(self._path)
            self.name = checks.label("name", file.name)
            self._budget = checks.whole("max_evaluations", file.max_evaluations, low=1)
            if file.max_consecutive_failures is not None:
                checks.whole("max_consecutive_failures", file.max_consecutive_failures)
            problem = loading.problem(file)
            self._outputs = definitions.outputs(file, problem, self._home)
            self._problem = assembly.completed(file, problem, self._outputs.sheet, self._home)
        self.folder = root_of(folder, self.name)
        self._warned: set[str] = set()

    def validate(self) -> None:
        """Raise `InvalidInputError` if the program, a file or a placeholder is missing.

        `create` does not need them.
        """
        self._simulation()

    def create(self, client: Client) -> Session:
        """Create the session on the server of `client`, or join it, and return it.

        A larger budget raises the session's. Raises `ProblemMismatchError` if it has another problem.
        """
        problem, limit = self._problem, self._file.max_consecutive_failures
        join = partial(client.create_session, self.name, max_consecutive_failures=limit)
        try:
            session = join(problem, self._budget)
        except ProblemMismatchError:
            session = client.session(self.name)
            problem = joining.overlook_new_labels(session.status(), problem)
            if problem is self._problem or any(session.status().problem.differences(problem)):
                joining.take_harmless_changes(session, problem)
            session = join(problem, self._budget)
        joining.drop_removed_formats(session, session.status(), problem)
        status = session.status()
        joining.record_definitions(session, status, problem)
        if status.max_evaluations < self._budget:
            session.max_evaluations = self._budget
        elif status.max_evaluations > self._budget:
            _log.warning("the session keeps its larger budget of %d", status.max_evaluations)
        if limit not in (None, status.max_consecutive_failures):
            _log.warning("the session keeps max_consecutive_failures = %d", status.max_consecutive_failures)
        return session

    def revise(self, client: Client) -> Revision | None:
        """Take the file's changes into its session on the server of `client`, as `Session.revise` does.

        Returns what changed, or None if there is no session yet. Raises `InvalidInputError` if the history
        cannot support a change.
        """
        try:
            session = client.session(self.name)
        except SessionNotFoundError:
            return None
        joining.record_definitions(session, session.status(), self._problem)
        with checks.within(str(self._path)):
            return session.revise(self._problem)

    def check(self, executor: Executor | None = None, *, at: Mapping[str, Any] | None = None) -> Trial:
        """Evaluate the start with no session, and return what was read.

        `at` gives other values to some parameters. One that does not fit raises InvalidInputError.
        The simulation starts from this process, or from `executor`. Its failure is returned, not raised.
        """
        simulation = self._simulation()
        params = trial.point(self._problem, at or {})
        workspace = Workspace(self.folder, "check", 0)
        shutil.rmtree(self.folder / workspace.id, ignore_errors=True)
        finished = (
            executor.submit(simulation.evaluate, params, workspace).result()
            if executor
            else simulation.evaluate(params, workspace)
        )
        assert finished is not None
        return trial.trial(self._problem, self._outputs, params, finished, self._hint(simulation))

    def run(
        self,
        client: Client,
        workers: int = 1,
        *,
        executor: Executor | None = None,
        progress: bool | None = None,
        max_seconds: float | None = None,
    ) -> Status:
        """Create or resume the session, and run `workers` simulations at a time until it finishes.

        They start from this process, or from `executor`. At Ctrl-C they are ended and given back.
        After `max_seconds` no simulation begins, those under way finish, and the session stays open.
        An exception that ends the run early has the session's `status`, or None there if the server is gone.
        The session is on the server of `client`. `progress` is on by default in a terminal.
        Returns the last status. Raises what `validate` and `create` do, and `OemdeError` at an early stop.
        """
        checks.whole("workers", workers, 1, MAX_WORKERS)
        deadline = deadline_after(max_seconds)
        simulation = self._simulation()
        session = self.create(client)
        try:
            self._work(session, simulation, workers, executor, progress, deadline)
            return session.status()
        except (OemdeError, KeyboardInterrupt) as error:
            vars(error)["status"] = None
            with suppress(OemdeError):
                vars(error)["status"] = session._calls.status(retry_seconds=0)
            raise

    def _work(
        self,
        session: Session,
        simulation: Simulation,
        workers: int,
        executor: Executor | None,
        progress: bool | None,
        deadline: float,
    ) -> None:
        calls = session._calls
        keep_all = bool(self._file.simulation and self._file.simulation.keep_folders)
        folders = Folders(self.folder, calls, session.status().create_time, keep_all)
        status = self._resume(session, simulation, folders)
        early_stop = EarlyStop(status, self._file.max_consecutive_failures is None, self._hint(simulation))
        job = run.SimulationJob(simulation, folders, early_stop, executor, workers)
        with presence.announced(self.folder) as name, show_progress(calls, progress):
            WorkerPool(
                calls,
                job,
                workers,
                run.LEASE_SECONDS,
                name=name,
                withhold=lambda: early_stop.active,
                on_told=folders.tidy,
            ).run(deadline=deadline)
        folders.tidy()

    def _resume(self, session: Session, simulation: Simulation, folders: Folders) -> Status:
        """Pick up what earlier runs left."""
        assert self._file.simulation
        status = session.status()
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            changed = run.changed_parts(simulation, self.folder, bool(status.problem.definitions))
            table = self._file.simulation.model_dump(exclude_defaults=True)
            setups.record(self.folder, status, table, changed)
        except OSError as error:
            raise OemdeError(f"cannot write in {self.folder}: {error.strerror}") from None
        if recovered := folders.recover():
            _log.warning("results of an earlier run that had not reached the server: %d, now told", recovered)
        presence.free_dead_leases(session, session._calls, self.folder)
        if session.stop_reason is StopReason.FAILURES:
            session.resume()
        status = session.status()
        if changed and status.best:
            _log.warning(
                "changed since the last run: %s. Earlier results still count; "
                "if they no longer hold, give the study another name",
                ", ".join(changed),
            )
        return status

    def _simulation(self) -> Simulation:
        with checks.within(str(self._path)):
            return assembly.simulation(
                self._file, self._problem.space, self._outputs, self._home, self._warn_once
            )

    def _warn_once(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            _log.warning("%s", warning)

    def _hint(self, simulation: Simulation) -> str:
        """The commonest mistake: the program runs in a folder of its own, without the study's files."""
        for name in (argument for command in simulation.steps.commands for argument in command[1:]):
            there = os.path.isabs(name) or assembly.is_copied(name, simulation.inputs.names)
            if not there and os.path.isfile(self._home / name):
                return f"The command names {name}, which is not copied: add it to simulation.files.\n"
        return ""
