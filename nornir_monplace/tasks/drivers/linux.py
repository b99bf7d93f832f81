"""A NAPALM driver for Linux routers with FRR, over SSH.

The running config is what `monplace-host show` prints, and a candidate is a shell script.
"""

import json
import re
import shlex
from pathlib import Path
from typing import Any, override

import paramiko
from napalm.base import NetworkDriver
from napalm.base.exceptions import (
    CommandErrorException,
    CommitError,
    ConnectionClosedException,
    MergeConfigException,
)

from nornir_monplace.resources import get_template_root
from nornir_monplace.tasks.drivers.adapter import Adapter
from nornir_monplace.tasks.drivers.ssh_client import open_ssh_client

HOST_SCRIPT = "monplace-host"

# A non-root PATH omits the sbin directories. LC_ALL=C keeps messages parsable.
_ENVIRONMENT = 'export PATH="$PATH:/usr/local/sbin:/usr/sbin:/sbin" LC_ALL=C; '
_FACTS = """uname -n; uname -r; cat /proc/uptime
for item in sys_vendor product_name; do
    echo "$(cat /sys/class/dmi/id/$item 2>/dev/null)"
done"""
_COUNTERS = {"octets": "bytes", "unicast_packets": "packets", "errors": "errors"}


class NotRootError(CommandErrorException):
    """The account is not root, and sudo requires a password or is not installed."""


class LinuxDriver(NetworkDriver):
    """`optional_args`: `port`, `key_file`, `known_hosts`, `ssh_config_file`, `allow_agent`."""

    NAME = "monplace_linux"
    platform = "linux"

    def __init__(
        self,
        hostname: str,
        username: str,
        password: str,
        timeout: int = 60,
        optional_args: dict[str, Any] | None = None,
    ) -> None:
        self.hostname, self.username, self.password = hostname, username, password
        self.timeout = timeout
        self._options = optional_args or {}
        self._client: paramiko.SSHClient | None = None
        self._sudo: list[str] | None = None
        self._candidate = ""

    @override
    def open(self) -> None:
        self._client = open_ssh_client(
            self.hostname, self.username, self.password, self.timeout, self._options
        )

    @override
    def close(self) -> None:
        if self._client is not None:
            self._client.close()
        self._client = None

    @override
    def is_alive(self) -> Any:
        transport = self._client and self._client.get_transport()
        return {"is_alive": bool(transport and transport.is_active())}

    def _execute_command(
        self, command: str, stdin: str = "", as_root: bool = False
    ) -> tuple[int, str, str]:
        """The exit status, stdout and stderr of a command for sh, whatever the login shell is."""
        if self._client is None:
            raise ConnectionClosedException("The driver is not open.")
        words = [*(self._get_sudo_prefix() if as_root else ()), "sh", "-c", _ENVIRONMENT + command]
        input_stream, output, errors = self._client.exec_command(
            shlex.join(words), timeout=self.timeout
        )
        if stdin:
            input_stream.write(stdin)
        input_stream.close()
        stdout, stderr = (part.read().decode(errors="replace") for part in (output, errors))
        if not output.channel.status_event.wait(self.timeout):
            output.channel.close()
            raise TimeoutError(f"No exit status within timeout={self.timeout} s.")
        if (status := output.channel.recv_exit_status()) < 0:
            raise ConnectionClosedException("The command ended without an exit status.")
        return status, stdout, stderr

    def _run_checked_command(self, command: str, as_root: bool = False) -> str:
        status, stdout, stderr = self._execute_command(command, as_root=as_root)
        if status:
            raise CommandErrorException(stderr)
        return stdout

    def _get_sudo_prefix(self) -> list[str]:
        if self._sudo is None:
            is_root = self._run_checked_command("id -u").strip() == "0"
            if not is_root and self._execute_command("sudo -n sh -c true")[0]:
                raise NotRootError("Log in as root, or allow sudo without a password.")
            self._sudo = [] if is_root else ["sudo", "-n"]
        return self._sudo

    def _fetch_links(self) -> dict[str, Any]:
        return {
            link["ifname"]: link
            for link in json.loads(self._run_checked_command("ip -s -j address"))
        }

    @override
    def cli(self, commands: list[str], encoding: str = "text") -> dict[str, Any]:
        """Run each of `commands` in a shell as root, and return the outputs by command."""
        if encoding != "text":
            raise NotImplementedError(f"{encoding} is not a supported encoding")
        return {command: self._run_checked_command(command, as_root=True) for command in commands}

    @override
    def get_facts(self) -> Any:
        name, kernel, uptime, vendor, model = self._run_checked_command(_FACTS).splitlines()
        return {
            "hostname": name.partition(".")[0],
            "fqdn": name,
            "vendor": "Linux",
            "model": f"{vendor} {model}".strip(),
            "os_version": kernel,
            "serial_number": "",
            "uptime": float(uptime.split()[0]),
            "interface_list": list(self._fetch_links()),
        }

    @override
    def get_interfaces(self) -> Any:
        # Reading the speed of a port that is down, or virtual, fails.
        output = self._run_checked_command("cd /sys/class/net; grep -Hs . -- */speed || true")
        speeds = dict(line.split("/speed:") for line in output.splitlines())
        return {
            name: {
                "is_up": "LOWER_UP" in link["flags"],
                "is_enabled": "UP" in link["flags"],
                "description": link.get("ifalias", ""),
                "last_flapped": -1.0,
                "speed": float(speeds.get(name, -1)),
                "mtu": link["mtu"],
                "mac_address": link.get("address", ""),
            }
            for name, link in self._fetch_links().items()
        }

    @override
    def get_interfaces_ip(self) -> Any:
        addresses: dict[str, Any] = {}
        for name, link in self._fetch_links().items():
            for address in link.get("addr_info", ()):
                if family := {"inet": "ipv4", "inet6": "ipv6"}.get(address.get("family")):
                    table = addresses.setdefault(name, {}).setdefault(family, {})
                    table[address["local"]] = {"prefix_length": address["prefixlen"]}
        return addresses

    @override
    def get_interfaces_counters(self) -> Any:
        """Return the counters. The kernel's single packet count is reported as unicast."""
        counters: dict[str, dict[str, int]] = {}
        for name, link in self._fetch_links().items():
            for direction, counts in (link.get("stats64") or link.get("stats") or {}).items():
                counters.setdefault(name, {}).update(
                    {
                        f"{direction}_{napalm_key}": counts[kernel_key]
                        for napalm_key, kernel_key in _COUNTERS.items()
                    },
                    **{f"{direction}_discards": counts["dropped"]},
                    **{f"{direction}_{kind}_packets": -1 for kind in ("multicast", "broadcast")},
                )
        return counters

    @override
    def get_lldp_neighbors_detail(self, interface: str = "") -> Any:
        neighbours: dict[str, list[Any]] = {}
        reply = json.loads(
            self._run_checked_command("lldpcli -f json0 show neighbors", as_root=True)
        )
        for entry in reply["lldp"][0].get("interface", ()):
            if interface in ("", entry["name"]):
                neighbours.setdefault(entry["name"], []).append(_parse_lldp_neighbour(entry))
        return neighbours

    @override
    def ping(
        self,
        destination: str,
        source: str = "",
        ttl: int = 255,
        timeout: int = 2,
        size: int = 100,
        count: int = 5,
        vrf: str = "",
        source_interface: str = "",
    ) -> Any:
        words = ["ping", "-qn", "-i0.2", f"-c{count}", f"-W{timeout}", f"-t{ttl}", f"-s{size}"]
        words += [f"-I{origin}" for origin in (source_interface or vrf, source) if origin]
        _, stdout, stderr = self._execute_command(shlex.join([*words, "--", destination]))
        if not (summary := re.search(r"(\d+) packets transmitted, (\d+)", stdout)):
            return {"error": stderr.strip()}
        sent, received = map(int, summary.groups())
        return {"success": {"probes_sent": sent, "packet_loss": sent - received}}

    def has_host_script(self) -> bool:
        return not self._execute_command(f"command -v {HOST_SCRIPT}", as_root=True)[0]

    @override
    def get_config(
        self,
        retrieve: str = "all",
        full: bool = False,
        sanitized: bool = False,
        format: str = "text",
    ) -> Any:
        """Return the config. If `monplace-host` is not installed, run the bundled copy inline."""
        if sanitized:
            raise NotImplementedError("Secrets cannot be filtered out.")
        running = ""
        if retrieve in ("all", "running"):
            command = [HOST_SCRIPT, "show"]
            if not self.has_host_script():
                script = (get_template_root() / "linux" / HOST_SCRIPT).read_text(encoding="utf-8")
                command = ["sh", "-c", script, *command]
            running = self._run_checked_command(shlex.join(command), as_root=True)
        candidate = self._candidate if retrieve in ("all", "candidate") else ""
        return {"running": running, "startup": "", "candidate": candidate}

    @override
    def load_merge_candidate(self, filename: str | None = None, config: str | None = None) -> None:
        if not (filename or config):
            raise MergeConfigException("Give a filename or a config.")
        self._candidate = Path(filename).read_text(encoding="utf-8") if filename else config or ""

    @override
    def compare_config(self) -> str:
        return self._candidate

    @override
    def discard_config(self) -> None:
        self._candidate = ""

    @override
    def commit_config(self, message: str = "", revert_in: int | None = None) -> None:
        if message or revert_in is not None:
            raise NotImplementedError("A commit takes neither a message nor a timer.")
        script, self._candidate = self._candidate, ""
        # The braces stop the shell from running a script that a lost connection truncated.
        status, _, stderr = self._execute_command("sh -s", f"{{ :\n{script}\n}}\n", as_root=True)
        if status:
            raise CommitError(stderr)


class LinuxAdapter(Adapter):
    @override
    def find_blocker(self, running: str) -> str | None:
        if self.driver.has_host_script():
            return None
        return (
            f"It lacks {HOST_SCRIPT}. `monplace init --linux` writes that script: "
            "install it in /usr/local/sbin."
        )


def _parse_lldp_neighbour(entry: dict[str, Any]) -> dict[str, Any]:
    """Convert an `entry` of lldpcli's json0, in which every value is an optional list."""

    def get_value(part: str, key: str) -> str:
        return str(((entry.get(part) or [{}])[0].get(key) or [{}])[0].get("value", ""))

    return {
        "parent_interface": "",
        "remote_chassis_id": get_value("chassis", "id"),
        "remote_system_name": get_value("chassis", "name"),
        "remote_system_description": get_value("chassis", "descr"),
        "remote_port": get_value("port", "id"),
        "remote_port_description": get_value("port", "descr"),
        "remote_system_capab": [],
        "remote_system_enable_capab": [],
    }
