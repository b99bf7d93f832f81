"""Open and close NAPALM drivers, and describe their errors without quoting their messages."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from napalm import get_network_driver
from napalm.base import NetworkDriver
from nornir.core.configuration import Config
from nornir.core.inventory import Host
from nornir.core.plugins.connections import ConnectionPluginRegister
from nornir.core.task import Task
from paramiko.ssh_exception import IncompatiblePeer

from nornir_monplace.common.formatting import format_suggestion
from nornir_monplace.errors import DeviceError
from nornir_monplace.tasks.drivers.host_keys import build_host_key_policy
from nornir_monplace.tasks.drivers.linux import LinuxDriver
from nornir_monplace.tasks.drivers.registry import (
    choose_driver,
    create_adapter,
    get_adapter_class,
    get_driver_capabilities,
    get_registered_drivers,
)
from nornir_monplace.tasks.drivers.ssh_transports import SshTransports
from nornir_monplace.tasks.drivers.trust_store import IdentityError
from nornir_monplace.tasks.inventory.records import get_record_driver, list_record_platforms
from nornir_monplace.tasks.inventory.settings import get_host_settings

CONNECTION = "napalm"
_NAPALM_TIMEOUT_S = 60
_NETCONF_PORT = 830
# Keys of `optional_args` that monplace enforces. The `iosxr_netconf` driver rejects unknown keys.
_VERIFICATION_OPTIONS = ("known_hosts", "known_certificates", "ssh_strict")

# Reasons by substring of the class name of an exception or its causes. The first match wins.
_REASONS = (
    ("NotImplemented", "the driver does not support it"),
    ("HostKey", "its SSH host key is unknown or has changed"),
    ("IncompatiblePeer", "it offers no SSH algorithm that Paramiko supports"),
    ("IteratorID", "its XML agent pages long replies, so it needs `xml agent tty iteration off`"),
    ("NotRoot", "the account is not root, and may not use sudo without a password"),
    ("Auth", "the login was refused"),
    ("ConnectionRefused", "the connection was refused"),
    ("NoValidConnections", "the connection was refused"),
    ("ConnectRefused", "the connection was refused"),
    ("gaierror", "its host name does not resolve"),
    ("UnknownHost", "its host name does not resolve"),
    ("SSLCert", "its TLS certificate is not trusted"),
    ("Timeout", "it did not answer in time"),
    ("UnsupportedVersion", "the driver does not support its software version"),
    ("Lock", "its configuration is locked"),
    ("ConnectionClosed", "the connection was lost"),
    ("EOFError", "the connection was lost"),
    ("Connect", "the connection failed"),
    ("Command", "it refused a command"),
)
_SESSION_ERROR_WORDS = (
    "Timeout",
    "Connect",
    "Close",
    "EOFError",
    "SSH",
    "Transport",
    "ReadException",
)


def get_driver(task: Task) -> NetworkDriver:
    """The open driver of the task's host, shared with nornir_napalm's own tasks.

    Raises DeviceError, whose text is safe to store and show.
    """
    host = task.host
    if CONNECTION not in host.connections:
        if CONNECTION not in ConnectionPluginRegister.available:
            ConnectionPluginRegister.auto_register()  # only InitNornir does this by itself
        driver_name = _resolve_driver_name(host)
        try:
            _open_connection(host, driver_name, task.nornir.config)
        except Exception as error:
            raise DeviceError(
                f"{host.name}: cannot connect: {describe_driver_error(error)}. "
                f"{_suggest_remedy(error)}"
            ) from None
    return host.get_connection(CONNECTION, task.nornir.config)


def _open_connection(host: Host, driver_name: str, config: Config) -> None:
    """Connect, with the host key or certificate verified before any credential is sent."""
    parameters = host.get_connection_parameters(CONNECTION)
    hostname, extras = str(parameters.hostname or host.name), parameters.extras or {}
    driver_class = get_network_driver(driver_name)
    # `options` is a copy: a group's hosts share one `optional_args`, and drivers mutate it.
    options = get_optional_args(host)
    if parameters.port:
        options.setdefault("port", parameters.port)
    if config.ssh.config_file and Path(config.ssh.config_file).is_file():
        options.setdefault("ssh_config_file", config.ssh.config_file)
    if get_driver_capabilities(driver_class).ignores_timeout:
        options.setdefault("read_timeout_override", extras.get("timeout", _NAPALM_TIMEOUT_S))
    options = get_adapter_class(driver_class).build_default_options(hostname, options) | options
    default_port = _NETCONF_PORT if driver_name == "iosxr_netconf" else 22
    transports = SshTransports(build_host_key_policy(hostname, options, default_port))
    if driver_name in get_registered_drivers() and driver_name != LinuxDriver.NAME:
        options = {key: value for key, value in options.items() if key not in _VERIFICATION_OPTIONS}
    with transports.intercept():
        host.open_connection(
            CONNECTION,
            config,
            hostname=hostname,
            username=parameters.username or os.environ.get("NORNIR_USERNAME"),
            password=parameters.password or os.environ.get("NORNIR_PASSWORD"),
            platform=driver_name,
            extras={**extras, "optional_args": options},
        )
    create_adapter(host.get_connection(CONNECTION, config)).guard_connection(transports)


def _suggest_remedy(error: Exception) -> str:
    for cause in _list_causes(error):
        if isinstance(cause, IdentityError):
            return cause.remedy
        if isinstance(cause, IncompatiblePeer):
            return (
                "Paramiko 5 dropped SHA-1 key exchange and `ssh-rsa` signatures. Enable SHA-2 "
                "algorithms on the device, or run `pip install 'paramiko<5'`."
            )
    if isinstance(error, TypeError):
        return (
            "Check its `extras` in the inventory: it may hold only `timeout` and `optional_args`."
        )
    return "Check its address, port and credentials in the inventory."


def close_driver(host: Host) -> None:
    """Close the host's driver, if it has one, so that the next `get_driver` connects afresh."""
    with suppress(Exception):  # closing a dead session raises, but Nornir still drops it
        host.close_connection(CONNECTION)


def is_recorded(host: Host) -> bool:
    """Whether the host is played back from files by NAPALM's mock driver."""
    return host.get_connection_parameters(CONNECTION).platform == "mock"


def get_optional_args(host: Host) -> dict[str, Any]:
    extras = host.get_connection_parameters(CONNECTION).extras or {}
    return {**get_record_driver(host)[1], **(extras.get("optional_args") or {})}


def describe_driver_error(error: BaseException) -> str:
    """Describe `error` without its message, which may quote a config or credentials."""
    chain = _list_causes(error)
    if rejection := next((cause for cause in chain if isinstance(cause, IdentityError)), None):
        return rejection.reason
    names = " ".join(type(cause).__name__ for cause in chain)
    # pyeapi has one class for every error, and shows a failed login only in the message.
    names += " Auth" * any("Unauthorized" in str(cause) for cause in chain)
    reason = next((text for word, text in _REASONS if word in names), "the driver failed")
    reported_error = next((cause for cause in chain if not isinstance(cause, DeviceError)), error)
    return f"{reason} ({type(reported_error).__name__})"


def is_session_error(error: BaseException) -> bool:
    """Whether `error` is a failure of the session, not of one command or its parser."""
    return any(
        isinstance(cause, OSError)
        or any(word in type(cause).__name__ for word in _SESSION_ERROR_WORDS)
        for cause in _list_causes(error)
    )


def _list_causes(error: BaseException) -> list[BaseException]:
    chain = [error]
    while (cause := chain[-1].__cause__ or chain[-1].__context__) and cause not in chain:
        chain.append(cause)
    return chain


def list_host_platform_names(host: Host) -> list[str]:
    """Return the inventory's names for the platform of `host`, the most specific first."""
    connection_platform = host.get_connection_parameters(CONNECTION).platform
    # Nautobot's `network_driver` is Netmiko's name, so NAPALM's own comes before it.
    record_driver = get_record_driver(host)[0] if connection_platform == host.platform else None
    return [
        str(name)
        for name in (
            record_driver,
            connection_platform,
            host.platform,
            *list_record_platforms(host),
        )
        if name
    ]


def _resolve_driver_name(host: Host) -> str:
    names, parameters = list_host_platform_names(host), host.get_connection_parameters(CONNECTION)
    if list_record_platforms(host) or not names:
        # These are free-form labels, such as `Debian 12`, so fall back to `monplace.platform`.
        names += filter(None, [get_host_settings(host).platform])
    else:
        del names[1:]  # an explicitly named driver has no fallback
    if not names:
        raise DeviceError(f"{host.name}: has no platform. Set `platform` in the inventory.")
    options = {"port": parameters.port, **get_optional_args(host)}
    for name in names:
        if driver := choose_driver(name, options):
            return driver
    raise DeviceError(
        f"{host.name}: NAPALM has no driver named {names[0]!r}. "
        "Correct `platform` in the inventory, or install the driver."
        + format_suggestion(names[0], [*get_registered_drivers(), "linux", "mock"])
    )
