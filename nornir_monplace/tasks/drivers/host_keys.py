"""SSH host key verification, by OpenSSH's files and its `accept-new` rule."""

import os
import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import paramiko

from nornir_monplace.tasks.drivers.trust_store import (
    IdentityError,
    append_entry,
    lock_store,
    read_entries,
)

_USER_KNOWN_HOSTS = "~/.ssh/known_hosts ~/.ssh/known_hosts2"
_GLOBAL_KNOWN_HOSTS = "/etc/ssh/ssh_known_hosts"
# Maximum nesting of `Include`, as in OpenSSH. Deeper files are ignored.
_MAX_INCLUDE_DEPTH = 16
# Netmiko's and ncclient's names for the same setting.
STRICTNESS_OPTIONS = ("ssh_strict", "hostkey_verify")


@dataclass(frozen=True)
class HostKeyPolicy:
    address: str
    # Used when a proxy hides the port of the socket.
    port: int
    # `HostKeyAlias`, which replaces `address` and `port`.
    alias: str | None
    # The known_hosts files. New keys are appended to `files[0]`.
    files: tuple[Path, ...]
    accepts_new: bool

    def format_name(self, port: int | None) -> str:
        """The host's name in a known_hosts file."""
        port = port or self.port
        return (self.alias or (self.address if port == 22 else f"[{self.address}]:{port}")).lower()

    def find_keys(self, name: str, marker: str | None = None) -> dict[tuple[str, str], Path]:
        """The file of each (type, base64) key that is listed for `name` with `marker`."""
        keys = {}
        for file in self.files:
            for fields in read_entries(file):
                line_marker = fields.pop(0) if fields[0][0] == "@" else None
                if line_marker == marker and len(fields) >= 3 and _matches_host(fields[0], name):
                    keys[fields[1], fields[2]] = file
        return keys

    def verify_key(self, name: str, key: paramiko.PKey) -> None:
        """Raise IdentityError unless `key` is known for `name`, or is recorded as its first."""
        if self._is_known(name, key):
            return
        if not self.accepts_new:
            raise IdentityError(
                f"its SSH host key ({key.fingerprint}) is unknown",
                f"Verify the fingerprint on the device, and add the key to {self.files[0]}.",
            )
        if self.files[0] == Path(os.devnull):
            return
        with lock_store(self.files[0], "known_hosts"):
            if not self._is_known(name, key):  # another worker may have recorded one meanwhile
                append_entry(self.files[0], name, key.get_name(), key.get_base64())

    def _is_known(self, name: str, key: paramiko.PKey) -> bool:
        """Whether `key` is listed for `name`. Raises IdentityError if it is revoked or
        has changed.
        """
        presented = (key.get_name(), key.get_base64())
        if file := self.find_keys(name, "@revoked").get(presented):
            raise IdentityError(
                f"its SSH host key ({key.fingerprint}) is revoked in {file}",
                "Generate a new host key on the device.",
            )
        keys = self.find_keys(name)
        if keys and presented not in keys:
            command = shlex.join(["ssh-keygen", "-R", name, "-f", str(next(iter(keys.values())))])
            raise IdentityError(
                f"its SSH host key has changed, to {key.fingerprint}",
                f"No credential was sent. If the device shows that fingerprint, run `{command}`.",
            )
        return bool(keys)


def _get_config_path(options: Mapping[str, Any]) -> Path:
    return Path(str(options.get("ssh_config_file") or os.devnull)).expanduser()


def _expand_includes(path: Path, block: str = "Host *", depth: int = 0) -> Iterator[str]:
    """The lines of an SSH config that bear on strictness, with those of its `Include` files."""
    if not path.is_file() or depth > _MAX_INCLUDE_DEPTH:
        return
    for line in path.read_text(encoding="utf-8", errors="replace").splitlines():
        keyword, *values = re.split(r"[\s=]+", line.strip())
        if keyword.lower() in ("host", "match"):
            block = line
        elif keyword.lower() == "stricthostkeychecking":
            yield from (block, line)
        elif keyword.lower() == "include":
            for value in values:
                pattern = Path("~/.ssh").expanduser() / Path(value.strip('"')).expanduser()
                for included in sorted(
                    Path(pattern.anchor).glob(str(pattern.relative_to(pattern.anchor)))
                ):
                    yield from _expand_includes(included, block, depth + 1)


def read_ssh_config(hostname: str, options: Mapping[str, Any]) -> paramiko.SSHConfigDict:
    """What `options["ssh_config_file"]` configures for `hostname`."""
    path = _get_config_path(options)
    config = paramiko.SSHConfig.from_path(str(path)) if path.is_file() else paramiko.SSHConfig()
    return config.lookup(hostname)


def build_host_key_policy(
    hostname: str, options: Mapping[str, Any], default_port: int = 22
) -> HostKeyPolicy | None:
    """Return the policy for `hostname`, or None if `options` (`optional_args`) disable
    verification.
    """
    explicit = [options[key] for key in STRICTNESS_OPTIONS if options.get(key) is not None]
    if explicit and not any(explicit):
        return None
    ssh_config = read_ssh_config(hostname, options)
    if options.get("known_hosts"):
        files = [options["known_hosts"]]
    else:
        files = [
            *([options["alt_key_file"]] if options.get("alt_key_file") else []),
            *shlex.split(ssh_config.get("userknownhostsfile", _USER_KNOWN_HOSTS)),
            *shlex.split(ssh_config.get("globalknownhostsfile", _GLOBAL_KNOWN_HOSTS)),
        ]
    port = int(options.get("port") or ssh_config.get("port", default_port))
    tokens = {"%d": "~", "%h": ssh_config["hostname"], "%n": hostname, "%p": str(port)}
    paths = (re.sub("%[dhnp]", lambda token: tokens[token[0]], str(file)) for file in files)
    # The drivers ignore `Include`, so `ssh_config` does too. Only `strictness` follows it.
    full_config = paramiko.SSHConfig.from_text(
        "\n".join(_expand_includes(_get_config_path(options)))
    )
    strictness = full_config.lookup(hostname).get("stricthostkeychecking", "").lower()
    return HostKeyPolicy(
        address=ssh_config["hostname"],
        port=port,
        alias=ssh_config.get("hostkeyalias"),
        files=tuple(Path(os.devnull if path == "none" else path).expanduser() for path in paths),
        accepts_new=not explicit and strictness not in ("yes", "true", "ask"),
    )


def _matches_host(hosts_field: str, name: str) -> bool:
    if hosts_field.startswith("|1|"):
        with suppress(ValueError, AssertionError):  # a damaged salt
            return hosts_field == paramiko.HostKeys.hash_host(name, hosts_field)
        return False
    # Only * and ? are wildcards: brackets enclose an address that has a port.
    patterns = hosts_field.lower().replace("[", "[[]").split(",")
    matches = [pattern for pattern in patterns if fnmatchcase(name, pattern.removeprefix("!"))]
    return bool(matches) and not any(pattern.startswith("!") for pattern in matches)
