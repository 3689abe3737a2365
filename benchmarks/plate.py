"""The runs of CalculiX that bring the plate example within 1% of its least mass, from the centre of the box.

Each solver sees the stress in two ways: at every integration point, and as one maximum. Our result must meet
the limits exactly. The peers come at them from outside, so theirs may pass a limit by 0.1%.

    python benchmarks/plate.py
"""

import contextlib
import math
import shutil
import statistics
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from oemde_client import Client
from oemde_client.runner import Study
from oemde_core.arrays import Vector
from oemde_server import Server

EXAMPLE = Path(__file__).parents[1] / "examples" / "plate"
GOAL = 1.01 * 1.5657  # kg
MAX_DEFLECTION, MAX_STRESS = 12, 65
THINNEST, THICKEST, SHEETS = 3, 20, 5
PEERS_SLACK = 1e-3
BUDGET = 150
SEEDS = (1, 2, 3)
#: Each peer's figure is the best of these settings. Steps are in millimetres.
PEERS = {
    "SLSQP": [{"eps": step, "ftol": 1e-9} for step in (1e-3, 1e-2, 1e-1)],
    "COBYLA": [{"rhobeg": step, "tol": 1e-6} for step in (1.7, 3.4)],
    "COBYQA": [{"initial_tr_radius": step} for step in (1.7, 3.4)],
}


class _Ended(Exception):
    """A peer has reached the goal, or spent the budget."""


def _study(folder: Path, by_row: bool, seed: int = 1) -> Study:
    text = (EXAMPLE / "plate.toml").read_text().replace("seed = 1", f"seed = {seed}")
    text = text.replace("[objective]", f"[objective]\ntarget = {GOAL}\n")
    if not by_row:
        text = text.replace('"sqrt(normal / 2 + 3 * shear)"', '"max(sqrt(normal / 2 + 3 * shear))"')
    home = shutil.copytree(EXAMPLE, Path(tempfile.mkdtemp(dir=folder), "plate"))
    (home / "plate.toml").write_text(text)
    return Study(home / "plate.toml", home / "runs")


def ours(study: Study) -> float:
    with Server(study.folder.parents[1] / "oemde.db") as server, Client(server.address) as client:
        status = study.run(client, progress=False)
    return status.evaluations if status.stop_reason == "target" else math.inf


def peer(study: Study, method: str, options: dict[str, float]) -> float:
    reached: list[bool] = []

    @cache
    def simulate(thicknesses: tuple[float, ...]) -> tuple[float, Vector]:
        trial = study.check(at={f"t{sheet}": t for sheet, t in enumerate(thicknesses, 1)})
        assert trial.value is not None, trial.failure
        rows = study._outputs.read(trial.folder, trial.params).rows()
        stress = rows.get("von_mises", trial.metrics["von_mises"])
        slack = np.append(1 - stress / MAX_STRESS, 1 - trial.metrics["deflection"] / MAX_DEFLECTION)
        reached.append(trial.value <= GOAL and slack.min() >= -PEERS_SLACK)
        if reached[-1] or len(reached) == BUDGET:
            raise _Ended
        return trial.value, slack

    def outputs(x: Vector) -> tuple[float, Vector]:
        return simulate(tuple(np.clip(x, THINNEST, THICKEST).tolist()))

    with contextlib.suppress(_Ended):
        minimize(
            lambda x: outputs(x)[0],
            np.full(SHEETS, (THINNEST + THICKEST) / 2),
            method=method,
            bounds=[(THINNEST, THICKEST)] * SHEETS,
            constraints={"type": "ineq", "fun": lambda x: outputs(x)[1]},
            options=options,
        )
    return len(reached) if reached[-1] else math.inf


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for title, by_row in (("Every integration point", True), ("One maximum", False)):
            runs = [ours(_study(folder, by_row, seed)) for seed in SEEDS]
            print(f"{title}: oemde-plus {statistics.median(runs)}, the median of {runs}", flush=True)
            for method, settings in PEERS.items():
                runs = [peer(_study(folder, by_row), method, options) for options in settings]
                print(f"{title}: {method} {min(runs)}, the best of {runs}", flush=True)


if __name__ == "__main__":
    main()
