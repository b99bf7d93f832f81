"""Locate and validate Nornir's files, whose errors Nornir reports as bare tracebacks.

No message quotes a line of them, since they contain passwords.
"""

from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.constructor import DuplicateKeyError
from ruamel.yaml.error import YAMLError

from nornir_monplace.common.formatting import format_list, format_suggestion
from nornir_monplace.errors import InputError
from nornir_monplace.files.text import read_text

_SECTIONS = ("inventory", "runner", "core", "logging", "ssh", "user_defined")
_SIMPLE_FILES = {
    "host_file": "hosts.yaml",
    "group_file": "groups.yaml",
    "defaults_file": "defaults.yaml",
}


def read_config(path: Path) -> dict[str, dict[str, Any]]:
    """The sections of a Nornir config file."""
    document = _require_mapping(_parse_yaml(read_text(path), path), str(path))
    if document and not document.keys() & set(_SECTIONS):
        raise InputError(
            f"{path}: not a Nornir config file: it has none of the sections "
            f"{format_list(_SECTIONS, 6)}. Give the file that "
            "names the inventory, often config.yaml."
        )
    sections = {name: _require_mapping(document.get(name), f"{path}: {name}") for name in _SECTIONS}
    for name in ("inventory", "runner"):
        _require_mapping(sections[name].get("options"), f"{path}: {name}.options")
    return sections


def resolve_option_paths(plugin: str, options: dict[str, Any], config_path: Path) -> dict[str, Any]:
    """An inventory plugin's options, with relative file names made absolute."""
    config_directory = config_path.resolve().parent
    if plugin != "SimpleInventory":
        return {
            key: _resolve_path_option(config_directory, key, value)
            for key, value in options.items()
        }
    files = {
        key: Path(str(options.get(key) or default_name)).expanduser()
        for key, default_name in _SIMPLE_FILES.items()
    }
    # Use one directory for all three files, so that one site's hosts never get another's defaults.
    directories = (config_directory, Path.cwd())
    relative = [file for file in files.values() if not file.is_absolute()]
    base = next(
        (f for file in relative for f in directories if (f / file).exists()), config_directory
    )
    return {**options, **{key: str(base / file) for key, file in files.items()}}


def check_inventory_files(options: dict[str, Any], config_path: Path) -> None:
    """Raise InputError for content that SimpleInventory would fail on or silently ignore."""
    host_file, group_file, defaults_file = (Path(options[key]) for key in _SIMPLE_FILES)
    if not host_file.is_file():
        raise InputError(
            f"{config_path}: its hosts file {host_file} does not exist. "
            "Correct inventory.options.host_file."
        )
    encoding = str(options.get("encoding", "utf-8"))
    hosts, groups, defaults = (
        read_inventory_file(file, encoding) for file in (host_file, group_file, defaults_file)
    )
    if not hosts:
        raise InputError(f"{config_path}: its inventory has no hosts. Add some to {host_file}.")
    _check_element(defaults, str(defaults_file), groups, group_file)
    for file, elements in ((group_file, groups), (host_file, hosts)):
        for name, element in elements.items():
            _check_element(element, f"{file}: {name}", groups, group_file)
    try:
        TopologicalSorter({name: g.get("groups") or () for name, g in groups.items()}).prepare()
    except CycleError as error:
        cycle = " > ".join(map(str, error.args[1]))
        raise InputError(f"{group_file}: groups contain each other ({cycle}). Break it.") from None


def _resolve_path_option(directory: Path, key: str, value: Any) -> Any:
    is_path_option = isinstance(value, str) and key.endswith(("file", "path", "dir"))
    return str(directory / value) if is_path_option and (directory / value).exists() else value


def _check_element(element: Any, location: str, groups: dict[str, Any], group_file: Path) -> None:
    if not isinstance(element, dict):
        raise InputError(f"{location}: expected keys such as `hostname` under it, or `{{}}`.")
    if "monplace" in element:
        raise InputError(f"{location}: Nornir ignores `monplace` here. Move it under `data`.")
    _require_mapping(element.get("data"), f"{location}: data")
    parents = element.get("groups") or []
    if not isinstance(parents, list):
        raise InputError(f"{location}: `groups` must be a list. Write `groups: [name]`.")
    for parent in parents:
        if isinstance(parent, dict | list) or parent not in groups:
            raise InputError(
                f"{location}: group {str(parent)!r} is not in {group_file}. Add it there."
                + format_suggestion(str(parent), map(str, groups))
            )
    connections = element.get("connection_options", {})
    if not isinstance(connections, dict) or not all(
        isinstance(options, dict) for options in connections.values()
    ):
        raise InputError(f"{location}: expected keys and values under each of connection_options.")
    for name, options in connections.items():
        extras = _require_mapping(
            options.get("extras"), f"{location}: connection_options.{name}.extras"
        )
        _require_mapping(extras.get("optional_args"), f"{location}: optional_args")


def read_inventory_file(path: Path, encoding: str = "utf-8") -> dict[str, Any]:
    """An inventory file, decoded as Nornir will decode it. Nornir skips one that is absent."""
    if not path.exists():
        return {}
    try:
        text = path.read_text(encoding=encoding)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    except UnicodeError, LookupError:
        raise InputError(
            f"{path}: not {encoding} text. Save it as UTF-8, or set inventory.options.encoding."
        ) from None
    return _require_mapping(_parse_yaml(text, path), str(path))


def _parse_yaml(text: str, path: Path) -> Any:
    try:
        return YAML(typ="safe", pure=True).load(text)  # as Nornir reads it: YAML 1.2
    except (YAMLError, ValueError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        location = f"{path}, line {mark.line + 1}" if mark else str(path)
        if isinstance(error, DuplicateKeyError):
            raise InputError(f"{location}: this key is given twice. Keep one.") from None
        raise InputError(
            f"{location}: not valid YAML. Check the indentation (no tabs), colons and quotes."
        ) from None


def _require_mapping(value: Any, location: str) -> dict[str, Any]:
    if value is None:
        return {}
    if not isinstance(value, dict):
        raise InputError(f"{location}: expected keys and values. Write it as `key: value` lines.")
    return value
