"""The hosts of a run: network namespaces of its own, or else this machine's loopback interface."""

import ctypes
import os
import subprocess
import uuid
from contextlib import ExitStack, contextmanager, nullcontext

SUBNET = "192.0.2.0/24"  # reserved for examples, and here it exists only inside the namespaces
_CLONE_NEWNET = 0x40000000
_NOBODY = "02:00:00:00:00:00"  # a hardware address that no host has


class NamespacesRefusedError(Exception):
    pass


class Loopback:
    """Every host is this machine, so nothing can be cut."""

    def host(self, name):
        return self

    address = "127.0.0.1"

    def entered(self):
        return nullcontext()


class Host:
    def __init__(self, namespace, address):
        self.namespace, self.address = namespace, address

    @contextmanager
    def entered(self):
        """The sockets, threads and processes that this thread makes in the block belong to the host."""
        with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{self.namespace}") as there:
            _setns(there)
            try:
                yield
            finally:
                _setns(home)


class Network:
    """Hosts on one bridge, which has a namespace too, so that the machine's own network is never touched."""

    def __init__(self):
        self._prefix, self._hosts, self._stack = f"oemde-{uuid.uuid4().hex[:8]}", {}, ExitStack()

    def __enter__(self):
        with self._stack:
            try:
                self._switch = self._namespace("switch")
            except (OSError, RuntimeError) as error:
                raise NamespacesRefusedError(f"partitions need root and iproute2: {error}") from None
            _ip(f"-n {self._switch} link add name bridge up type bridge")
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _namespace(self, name):
        namespace = f"{self._prefix}-{name}"
        _ip(f"netns add {namespace}")
        self._stack.callback(_ip, f"netns delete {namespace}")
        return namespace

    def host(self, name):
        """Made at its first use."""
        if name not in self._hosts:
            number, namespace = len(self._hosts) + 1, self._namespace(name)
            self._hosts[name] = host = Host(namespace, SUBNET.replace("0/24", str(number)))
            _ip(f"-n {self._switch} link add name port{number} type veth peer name eth0 netns {namespace}")
            _ip(f"-n {self._switch} link set dev port{number} master bridge up")
            _ip(f"-n {namespace} address add {host.address}/24 dev eth0")
            for device in ("lo", "eth0"):
                _ip(f"-n {namespace} link set dev {device} up")
        return self._hosts[name]


@contextmanager
def partition(host, others):
    """Packets between the host and the others vanish, and neither end gets an error or a reset."""
    with ExitStack() as heal:
        for other in others:
            for sender, receiver in (host, other), (other, host):
                neighbour = f"{receiver.address} dev eth0"
                _ip(f"-n {sender.namespace} neighbour replace {neighbour} lladdr {_NOBODY} nud permanent")
                heal.callback(_ip, f"-n {sender.namespace} neighbour delete {neighbour}")
        yield


def _ip(arguments):
    done = subprocess.run(["ip", *arguments.split()], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"ip {arguments}: {done.stderr.strip()}")


def _setns(file):
    if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), _CLONE_NEWNET):  # os.setns needs Python 3.12
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
