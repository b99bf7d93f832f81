"""Open a Nornir inventory, and filter it by host and group."""

import logging
import warnings
from collections.abc import Iterable, Sequence
from contextlib import redirect_stdout
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from nornir import InitNornir
from nornir.core import Nornir
from nornir.core.configuration import Config
from nornir.core.exceptions import ConflictingConfigurationWarning
from nornir.core.inventory import ConnectionOptions, Host
from nornir.core.plugins.inventory import InventoryPluginRegister, TransformFunctionRegister
from nornir.core.plugins.runners import RunnersPluginRegister

from nornir_monplace.common.formatting import format_list, format_suggestion
from nornir_monplace.errors import InputError
from nornir_monplace.tasks.inventory.api_plugins import register_checked_plugin
from nornir_monplace.tasks.inventory.connection import CONNECTION, get_optional_args, is_recorded
from nornir_monplace.tasks.inventory.files import (
    check_inventory_files,
    read_config,
    resolve_option_paths,
)
from nornir_monplace.tasks.inventory.records import build_plugin_options
from nornir_monplace.tasks.inventory.settings import get_host_settings
from nornir_monplace.tasks.inventory.transform import TRANSFORM_NAME

# Without a handler, these loggers print tracebacks and device output on stderr.
_LOGGERS = ("nornir", "napalm", "netmiko", "paramiko", "pyeapi", "ncclient", "jnpr")


def open_inventory(
    config_path: str | Path,
    hosts: Sequence[str] | None = None,
    groups: Sequence[str] | None = None,
) -> Nornir:
    """Open a Nornir config file, and select the hosts that match both filters.

    Relative paths are resolved against the config file's directory, then the working directory. No
    log file is written unless the config names one.

    Args:
        config_path: Nornir's config file.
        hosts: Host names or wildcards. An item may be a comma-separated list.
        groups: Group names. An item may be a comma-separated list.

    Returns:
        The filtered Nornir object.

    Raises:
        InputError: If the config or inventory is invalid, or a filter matches no host.
    """
    path = Path(config_path)
    nr = _initialise_nornir(path)
    if not nr.inventory.hosts:
        raise InputError(f"{path}: its inventory has no hosts. Add some.")
    check_host_names(nr)
    nr = _filter_hosts(nr, hosts, groups)
    directories = [path.resolve().parent, Path.cwd()]
    if host_file := nr.config.inventory.options.get("host_file"):
        directories.append(Path(host_file).parent)
    for host in nr.inventory.hosts.values():
        get_host_settings(host)  # validate before any device is contacted
        _copy_connection_options(host, directories)
    for name in _LOGGERS:
        if not logging.getLogger(name).handlers:
            logging.getLogger(name).addHandler(logging.NullHandler())
    return nr


def check_host_names(nr: Nornir) -> None:
    """Raise InputError for a duplicate host name, or a non-name YAML value such as `null` or
    `1.10`.
    """
    seen = set()
    for name in nr.inventory.hosts:
        if not (isinstance(name, str) or type(name) is int) or not str(name).strip():
            raise InputError(f"The inventory has a host named {name!r}. Put its name in quotes.")
        if str(name) in seen:
            raise InputError(f"The inventory has two hosts named {name}. Rename one.")
        seen.add(str(name))


def _initialise_nornir(path: Path) -> Nornir:
    sections: dict[str, Any] = read_config(path)
    log = sections.get("logging", {})
    is_logging_enabled = bool(log.get("log_file")) and log.get("enabled", True)
    sections["logging"] = {
        **log,
        "enabled": is_logging_enabled,
        "to_console": False,
    }  # stdout is for results
    try:
        config = Config.from_dict(**sections)  # also reads the NORNIR_* variables
    except (TypeError, ValueError, SyntaxError) as error:
        raise InputError(f"{path}: Nornir refuses it ({error}). Correct the file.") from None
    _check_plugins(config, path)
    options = resolve_option_paths(config.inventory.plugin, config.inventory.options, path)
    options = build_plugin_options(config.inventory.plugin, options, path.resolve().parent)
    if config.inventory.plugin == "SimpleInventory":
        check_inventory_files(options, path)
    plugin = register_checked_plugin(config.inventory.plugin)
    sections["inventory"] = {**config.inventory.dict(), "plugin": plugin, "options": options}
    if config.inventory.transform_function == TRANSFORM_NAME:
        sections["inventory"]["transform_function_options"] = resolve_option_paths(
            TRANSFORM_NAME, config.inventory.transform_function_options, path
        )
    try:
        # nornir-nautobot prints a bad filter's error, and exits.
        with warnings.catch_warnings(), redirect_stdout(None):
            # The only conflicting log handler is the CLI's, which discards records.
            warnings.simplefilter("ignore", ConflictingConfigurationWarning)
            nr = InitNornir(**sections)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (Exception, SystemExit) as error:
        # A plugin's own message may hold a token, but a TypeError's only names the option.
        detail = f": {error}" if isinstance(error, TypeError) else ""
        raise InputError(
            f"{path}: Nornir could not start ({type(error).__name__}{detail}). "
            f"Check the options of {config.inventory.plugin}, of the runner and of logging."
        ) from None
    nr.config.inventory.plugin = config.inventory.plugin
    return nr


def _check_plugins(config: Config, path: Path) -> None:
    required: tuple[tuple[str, str, Any], ...] = (
        ("inventory plugin", config.inventory.plugin, InventoryPluginRegister),
        ("transform function", config.inventory.transform_function, TransformFunctionRegister),
        ("runner", config.runner.plugin, RunnersPluginRegister),
    )
    for kind, name, register in required:
        register.auto_register()
        if name and str(name) not in register.available:
            raise InputError(
                f"{path}: no {kind} named {name!r} is installed. Install it or correct the name."
                + format_suggestion(str(name), register.available)
            )
    workers = config.runner.options.get("num_workers", 1)
    if not isinstance(workers, int) or workers < 1:
        raise InputError(f"{path}: runner.options.num_workers must be a whole number from 1 up.")


def _filter_hosts(nr: Nornir, hosts: Sequence[str] | None, groups: Sequence[str] | None) -> Nornir:
    all_hosts = {str(name): host for name, host in nr.inventory.hosts.items()}
    selected = set(all_hosts)
    if hosts:
        selected &= {
            name
            for pattern in _split_comma_lists(hosts)
            for name in _match_host_names(pattern, all_hosts)
        }
    if groups:
        selected &= {
            name
            for group in _split_comma_lists(groups)
            for name in _list_group_members(group, all_hosts)
        }
    if not selected:
        raise InputError(
            f"No host both matches {format_list(_split_comma_lists(hosts or ()))} and is in "
            f"{format_list(_split_comma_lists(groups or ()))}. Widen one of the filters."
        )
    return nr.filter(filter_func=lambda host: str(host.name) in selected)


def _split_comma_lists(values: Sequence[str]) -> list[str]:
    lists = [values] if isinstance(values, str) else values
    return [word.strip() for words in lists for word in words.split(",")]


def _match_host_names(pattern: str, all_hosts: dict[str, Host]) -> list[str]:
    names = [name for name in all_hosts if name == pattern or fnmatchcase(name, pattern)]
    if not names:
        raise InputError(
            f"No host matches {pattern!r}. The inventory has {format_list(sorted(all_hosts))}."
            + format_suggestion(pattern, all_hosts)
        )
    return names


def _list_group_members(group: str, all_hosts: dict[str, Host]) -> list[str]:
    groups = {
        name: {str(g.name) for g in host.extended_groups()} for name, host in all_hosts.items()
    }
    names = [name for name in all_hosts if group in groups[name]]
    if not names:
        group_names = sorted(set().union(*groups.values()))
        raise InputError(
            (
                f"No host is in a group named {group!r}. Groups with "
                f"hosts: {format_list(group_names) or 'none'}."
            )
            + format_suggestion(group, group_names)
        )
    return names


def _copy_connection_options(host: Host, directories: Iterable[Path]) -> None:
    """Give `host` a private `optional_args`, so that its port never leaks to another host.

    A recording's relative `path` is resolved against `directories`.
    """
    options = host.get_connection_parameters(CONNECTION)
    if not options.extras or "optional_args" not in options.extras:
        return
    arguments = get_optional_args(host)
    if is_recorded(host) and (path := arguments.get("path")):
        candidates = [directory / Path(str(path)).expanduser() for directory in directories]
        arguments["path"] = str(next((c for c in candidates if c.is_dir()), candidates[0]))
    host_options = host.connection_options.setdefault(CONNECTION, ConnectionOptions())
    host_options.extras = {**options.extras, "optional_args": arguments}
