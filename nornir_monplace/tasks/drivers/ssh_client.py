"""An SSH connection that, like OpenSSH in batch mode, goes only to a host whose key is known."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import paramiko

from nornir_monplace.tasks.drivers.host_keys import build_host_key_policy, read_ssh_config
from nornir_monplace.tasks.drivers.ssh_transports import SshTransports


def open_ssh_client(
    hostname: str,
    username: str | None,
    password: str | None,
    timeout_s: float,
    options: Mapping[str, Any],
) -> paramiko.SSHClient:
    """Connect to `hostname`. `options`, NAPALM's `optional_args`, override OpenSSH's config."""
    ssh_config = read_ssh_config(hostname, options)
    address, port = ssh_config["hostname"], int(options.get("port") or ssh_config.get("port", 22))
    key_file = options.get("key_file")
    keys = [key_file] if key_file else ssh_config.get("identityfile", [])
    transports = SshTransports(build_host_key_policy(hostname, {**options, "ssh_strict": True}))

    client = paramiko.SSHClient()
    client.set_missing_host_key_policy(paramiko.AutoAddPolicy())  # `transports` has verified it
    with transports.intercept():
        client.connect(
            address,
            port,
            username or ssh_config.get("user"),
            password or None,
            key_filename=[path for path in map(_expand_path, keys) if Path(path).is_file()],
            # Each rejected key counts toward the server's limit on authentication attempts.
            allow_agent=options.get("allow_agent", not (password or key_file)),
            look_for_keys=not (password or keys),
            sock=_open_proxy(ssh_config, options.get("ssh_config_file"), address, port),
            timeout=timeout_s,
            banner_timeout=timeout_s,
            auth_timeout=timeout_s,
        )
    return client


def _expand_path(path: object) -> str:
    return str(Path(str(path)).expanduser())


def _open_proxy(
    ssh_config: Mapping[str, Any], config_file: str | None, address: str, port: int
) -> paramiko.ProxyCommand | None:
    if (jumps := ssh_config.get("proxyjump", "none")).lower() != "none":
        *before, last = jumps.split(",")
        words = ["ssh", "-F", _expand_path(config_file), "-W", f"[{address}]:{port}"]
        words += ["-J", ",".join(before)] if before else []
        return paramiko.ProxyCommand(shlex.join([*words, "-oBatchMode=yes", f"ssh://{last}"]))
    return paramiko.ProxyCommand(command) if (command := ssh_config.get("proxycommand")) else None
