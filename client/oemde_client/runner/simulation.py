"""One evaluation: fill a folder, run the commands, read the numbers. It can be sent to another machine."""

import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from oemde_client.runner import derived, folders, logs, steps
from oemde_client.runner.folders import Workspace
from oemde_client.runner.inputs import Inputs
from oemde_client.runner.outputs import Outputs
from oemde_client.runner.process import StoppedError
from oemde_client.runner.steps import Steps
from oemde_client.runner.templates import Values
from oemde_core import InvalidInputError, OemdeError, outcomes
from oemde_core.outcomes import Outcome
from oemde_core.parameters import Parameter, Value, completed


class Finished(NamedTuple):
    outcome: Outcome
    folder: Path
    skipped: tuple[str, ...] = ()  # why metrics that are only recorded were not read
    simulated: bool = False  # whether the commands succeeded, so that their output was read


@dataclass(frozen=True)
class Simulation:
    parameters: Mapping[str, Parameter]
    inputs: Inputs
    steps: Steps
    outputs: Outputs
    retries: int
    derived_names: tuple[str, ...] = ()  # those that placeholders use

    def evaluate(
        self, params: Mapping[str, Value], workspace: Workspace, stop: Callable[[], bool] | None = None
    ) -> Finished | None:
        """None if it was stopped. An exception means that no evaluation can work here."""
        try:
            for _ in range(self.retries + 1):
                folder = workspace.new_folder()
                try:
                    finished = self._attempt(params, workspace, folder, stop)
                except (StoppedError, OemdeError):
                    shutil.rmtree(folder, ignore_errors=True)
                    raise
                if not finished.outcome.failure:
                    break
                (folder / folders.FAILURE).write_text(f"{finished.outcome.failure}\n", "utf-8")
            workspace.save(folder, finished.outcome)
        except StoppedError:
            return None
        except OSError as error:
            raise OemdeError(f"cannot work in {workspace.root}: {error}") from None
        return finished

    def _attempt(
        self, params: Mapping[str, Value], workspace: Workspace, folder: Path, stop: Callable[[], bool] | None
    ) -> Finished:
        every = completed(params, self.parameters)
        try:
            known: dict[str, Value] = {steps.ID: workspace.id, steps.SLOT: workspace.slot, **every}
            known |= derived.values(self.outputs.sheet, self.derived_names, every)
            values = Values(known, self.parameters)
            self.inputs.prepare(folder, params, values, self.outputs.files)
            if trouble := self.steps.run(folder, values, stop):
                return Finished(_failure(trouble, folder), folder)
        except InvalidInputError as error:
            return Finished(_failure(str(error), folder), folder)
        read = self.outputs.read(folder, every)
        _, metrics, reason, *_ = outcome = read.outcome
        if reason:
            outcome = _failure(reason, folder, metrics)
        return Finished(outcome, folder, tuple(read.skipped), simulated=True)


def _failure(reason: str, folder: Path, metrics: Mapping[str, float] | None = None) -> Outcome:
    return outcomes.failure(reason + logs.ending(folder), metrics)
