"""A machine of the lab: network, mount, host-name and process namespaces of its own."""

import ctypes
import json
import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

LIFETIME_S = 1200
PATH = "/usr/local/sbin:/usr/sbin:/usr/bin:/sbin:/bin"
_CLONE_NEWNET = 0x40000000

# The namespaces have no names, so they last only as long as this process 1. It ends when its stdin
# closes, which happens even if the tests are killed, and the kernel then ends all the others.
# It waits for a child, since only then does it reap the daemons that have ended.
_INIT = f"""
set -e
echo "$0" >/proc/sys/kernel/hostname
mount -t sysfs sysfs /sys
ip link set lo up
echo ready
timeout --foreground {LIFETIME_S} cat >/dev/null || true
"""


def wait_until(condition, description, timeout_s=60, interval_s=0.1):
    """Poll `condition()` and return its first true value, or raise after `timeout_s`."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {timeout_s} s for {description}.")
        time.sleep(interval_s)
    return value


class Node:
    def __init__(self, name):
        self.name = name
        self._children = []
        namespace_flags = ["--net", "--mount", "--uts", "--ipc", "--pid", "--mount-proc"]
        self._namespace_process = subprocess.Popen(
            ["unshare", *namespace_flags, "--fork", "--kill-child", "bash", "-c", _INIT, name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={"PATH": PATH},
            start_new_session=True,
        )
        if (output := self._namespace_process.stdout.readline()) != b"ready\n":
            self._namespace_process.communicate()
            raise RuntimeError(f"The lab needs root and the right to make namespaces: {output}")
        self.pid = int(subprocess.check_output(["pgrep", "-P", str(self._namespace_process.pid)]))

    def build_nsenter_command(self, *arguments):
        namespace_flags = ["--net", "--mount", "--uts", "--ipc", "--pid"]
        return ["nsenter", "--target", str(self.pid), *namespace_flags, *map(str, arguments)]

    def run_shell(self, script, stdin=""):
        """The output of a shell script, which must succeed."""
        process = subprocess.run(
            self.build_nsenter_command("sh", "-ec", script),
            input=stdin,
            capture_output=True,
            text=True,
            env={"PATH": PATH},
            timeout=120,
        )
        if process.returncode:
            raise RuntimeError(f"{self.name}: {script}\n{process.stdout}{process.stderr}")
        return process.stdout

    def run_json_command(self, script, stdin=""):
        return json.loads(self.run_shell(script, stdin))

    def write_node_file(self, path, text):
        self.run_shell(f"mkdir -p {Path(path).parent}; cat >{path}", text)

    def spawn(self, *arguments, **options):
        """Start a program that runs until the node is removed, at the latest."""
        null_streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        child = subprocess.Popen(
            self.build_nsenter_command(*arguments), env={"PATH": PATH}, **null_streams | options
        )
        self._children.append(child)
        return child

    @contextmanager
    def enter_network(self):
        """Put the calling thread, and the threads that it starts, on this node's network."""
        with Path("/proc/thread-self/ns/net").open() as original_namespace:
            with Path(f"/proc/{self.pid}/ns/net").open() as node_namespace:
                _set_network(node_namespace)
            try:
                yield
            finally:
                _set_network(original_namespace)

    def remove(self):
        if self._namespace_process.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)
        for child in (*self._children, self._namespace_process):
            with suppress(BrokenPipeError), child:
                child.wait(timeout=60)


def _set_network(namespace):
    if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "setns")


def connect_nodes(node, port, peer, peer_port):
    """Create a veth pair from `node` to `peer`. Neither end enters the root namespace."""
    ends = f"{port} netns {node.pid} type veth peer name {peer_port} netns {peer.pid}"
    subprocess.run(["ip", "link", "add", *ends.split()], check=True, env={"PATH": PATH})
