"""A real Slurm of one node, with its own munge, configuration and state, in a network namespace."""

import os
import socket
import subprocess
from contextlib import ExitStack, contextmanager

from tests.support import until

_CONFIGURATION = """
ClusterName=oemde
SlurmctldHost={name}({address})
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
# Control groups would reach outside this cluster.
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2
SlurmdParameters=config_overrides
NodeName={name} NodeAddr={address} CPUs=16
PartitionName=main Nodes=ALL Default=YES
"""


def slurm(*command, **options):
    """Run one of Slurm's commands, and return what it prints."""
    return subprocess.check_output(list(map(str, command)), text=True, **options).strip()


@contextmanager
def single_node(host, folder):
    """In the block, this thread is on the host, and Slurm's commands use this cluster."""
    for name in ("state", "spool"):
        (folder / name).mkdir(parents=True)
    name = socket.gethostname().partition(".")[0]
    (folder / "slurm.conf").write_text(_CONFIGURATION.format(name=name, address=host.address, folder=folder))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    subprocess.run(["mungekey", "--create", "--keyfile", folder / "munge.key"], check=True)
    munge = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed", "log")]
    with host.entered(), ExitStack() as stack:

        def start(*command):
            log = stack.enter_context((folder / f"{command[0]}.log").open("w"))
            daemon = stack.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
            stack.callback(daemon.terminate)

        start("munged", "--foreground", f"--socket={folder}/munge.socket", *munge)
        until((folder / "munge.socket").exists)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        until(lambda: slurm("sinfo", "--noheader", "--format=%T") == "idle")
        try:
            yield
        finally:
            slurm("scancel", "--partition=main")
            until(lambda: not slurm("squeue", "--noheader"))
