"""The manual's job scripts on a real Slurm, through a requeue and a time limit: python -m tests.slurm

It needs root, and Debian's iproute2, munge, slurmctld, slurmd and slurm-client.
"""

import json
import os
import re
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from tests.faults.network import Network
from tests.slurm.cluster import single_node, slurm
from tests.support import ROOT, Server, oemde, until

BUDGET = 100
STUDY = f"""
name = "beam"
max_evaluations = {BUDGET}
parameters.x = {{ min = 1, max = 2 }}
parameters.y = {{ min = 1, max = 2 }}
simulation = {{ command = ["sh", "solver.sh"], templates = ["solver.sh"] }}
objective.after = "value ="
"""
# Like many solvers, it prints a first iterate, and at SIGTERM it stops cleanly with that as its last word.
SOLVER = """
trap 'exit 0' TERM
echo $$ >> "$SLURM_SUBMIT_DIR/started"
echo "value = -1"
[ -e "$SLURM_SUBMIT_DIR/hurry" ] || { sleep 10 & wait $! || exit 0; }
echo "value = {{x}}"
echo $$ >> "$SLURM_SUBMIT_DIR/finished"
"""


class Study:
    """A folder with a study and a job script."""

    def __init__(self, folder, script, target, options):
        self._folder, self._target, self._options = folder, target, options
        for name, text in {"study.toml": STUDY, "solver.sh": SOLVER, "job.sh": script}.items():
            (folder / name).write_text(text)
        for name in ("started", "finished"):
            (folder / name).touch()

    def submit(self):
        return slurm("sbatch", "--parsable", "--time=1", *self._options, "job.sh", cwd=self._folder)

    def solvers(self, which):
        return (self._folder / which).read_text().split()

    def await_work(self):
        before = len(self.solvers("finished"))
        until(lambda: len(self.solvers("finished")) >= before + 2, 300)
        time.sleep(2)  # into the next simulations

    def check(self, event):
        """With no job running: every finished simulation is stored, nothing else is, and nothing is held."""
        status = json.loads(oemde("status", "beam", "--json", *self._target, cwd=self._folder).stdout)
        started, finished = self.solvers("started"), self.solvers("finished")
        print(f"  {event}: {status['evaluations']} stored, {len(started) - len(finished)} cut short so far")
        assert status["best"]["value"] >= 1, "a first iterate was stored"
        assert (status["evaluations"], status["failed"], status["running"]) == (len(finished), 0, 0), status
        assert not [pid for pid in started if Path("/proc", pid).exists()], "a solver outlived its job"
        return status

    def run(self):
        job = self.submit()
        self.await_work()
        slurm("scontrol", "requeuehold", job)
        await_state(job, "PENDING")
        self.check("requeued")
        slurm("scontrol", "release", job)
        self.await_work()
        await_state(job, "TIMEOUT")
        self.check("at the time limit")
        (self._folder / "hurry").touch()
        await_state(self.submit(), "COMPLETED")
        assert self.check("submitted again")["evaluations"] == BUDGET
        logs = "".join(log.read_text() for log in self._folder.glob("slurm-*.out"))
        assert "DUE TO JOB REQUEUE" in logs, "the requeue wiped the job's log"


def await_state(job, state):
    def reached():
        time.sleep(1)
        states = slurm("squeue", "--noheader", "--states=all", "--format=%T", "--jobs", job)
        return set(states.split()) == {state}

    until(reached, 300)


def main():
    os.environ["PATH"] = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
    manual = (ROOT / "docs/clusters.md").read_text(encoding="utf-8")
    folder = Path(tempfile.mkdtemp(prefix="oemde-slurm-"))
    folder.chmod(0o711)  # as munge demands
    with Network() as network, single_node(network.host("node"), folder / "slurm"):
        print(f"{slurm('sinfo', '--version')}, in {folder}")
        for script in re.findall(r"^```sh\n(#!/bin/bash\n#SBATCH.*?)^```", manual, re.MULTILINE | re.DOTALL):
            array = "--array" in script
            home = folder / ("array" if array else "job")
            home.mkdir()
            print(home.name)
            with ExitStack() as stack:
                target, options = [], ["--cpus-per-task=2"]
                if array:
                    head = network.host("head")
                    (home / "token").write_text(os.urandom(32).hex())
                    server = Server(
                        "oemde.db",
                        arguments=["--token-file", "token"],
                        cwd=home,
                        stderr=stack.enter_context((home / "server.log").open("w")),
                    )
                    server.address = f"{head.address}:50051"
                    with head.entered():
                        stack.enter_context(server)
                    script = script.replace("head-node", head.address)
                    target, options = ["--server", server.address, "--token-file", "token"], ["--array=1-3"]
                Study(home, script, target, options).run()


main()
