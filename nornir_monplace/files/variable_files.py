"""Updates a marked block of a YAML variables file, and leaves every other line as it is."""

import re
from collections.abc import Collection, Mapping
from io import StringIO
from pathlib import Path
from textwrap import indent
from typing import Any, NamedTuple, override

from ruamel.yaml import YAML
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import YAMLError
from ruamel.yaml.nodes import Node
from ruamel.yaml.representer import SafeRepresenter

from nornir_monplace.common.formatting import format_list
from nornir_monplace.errors import InputError

# Ansible reads YAML 1.1, in which `no` is a boolean and some IPv6 addresses are numbers.
_PLAIN_STRING = re.compile(r"(?!(?i:y|n|yes|no|on|off|true|false|null)$)[A-Za-z][\w/.-]*")
# Ansible evaluates a string that contains one of these.
_JINJA_DELIMITER = re.compile(r"\{[{%#]")


class VariableBlock(NamedTuple):
    # The export format. One file can hold one block of each.
    name: str
    # The top-level key that holds `values`. None if they are top-level keys themselves.
    parent_key: str | None
    # A key whose value is None retains its value from the file's earlier block.
    values: Mapping[str, Any]
    # Every key that a block of this name can hold ends with one of these.
    key_suffixes: Collection[str]


class _Representer(SafeRepresenter):
    @override
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> Node:
        if _JINJA_DELIMITER.search(text):
            raise InputError(f"Ansible would evaluate {text[:80]!r} as a template. Rename it.")
        style = None if _PLAIN_STRING.fullmatch(text) else '"'
        return self.represent_scalar("tag:yaml.org,2002:str", text, style=style)


class _Constructor(SafeConstructor):
    def construct_tagged(self, node: Node) -> str:
        """Return `repr(node)`, so that a tagged value such as `!vault` is only compared."""
        return repr(node)


_Representer.add_representer(str, _Representer.represent_text)
_Constructor.add_constructor(None, _Constructor.construct_tagged)


def find_variables_file(directory: Path, stem: str, block: VariableBlock) -> Path:
    """`STEM.yml`, unless the host has a file or directory that Ansible would load in its stead.

    Ansible loads only the first of STEM, STEM.yml, STEM.yaml and STEM.json that exists.
    """
    paths = [directory / f"{stem}{suffix}" for suffix in ("", ".yml", ".yaml", ".json")]
    path = next((path for path in paths if path.exists()), paths[1])
    if not path.is_dir():
        return path
    # Of two files in a host's directory that define one key, the later replaces the earlier.
    keys = [block.parent_key] if block.parent_key else block.values
    patterns = [rf"^[\"']?{re.escape(key)}[\"']? *:" for key in keys] + [_get_begin_line(block)]
    for file in sorted(path.rglob("*"), reverse=True):
        is_loaded = file.is_file() and file.suffix in ("", ".yml", ".yaml") and file.name[0] != "."
        if is_loaded and re.search("|".join(patterns), _read_file(file), re.MULTILINE):
            return file
    return path / "monplace.yml"


def build_updated_text(path: Path, block: VariableBlock) -> str:
    """The text of `path` with `block` added or replaced. Raises InputError on a conflict."""
    text = _read_file(path) if path.exists() else ""
    newline = "\r\n" if "\r\n" in text else "\n"
    pattern = rf"^( *){_get_begin_line(block)}.*\n((?s:.*?))^ *{_get_end_line(block)}.*\n?"
    if earlier := re.search(pattern, text, re.MULTILINE):
        head, tail, margin = text[: earlier.start()], text[earlier.end() :], earlier[1]
    else:
        has_parent = block.parent_key in _parse_mapping(text, path)
        head, tail, margin = _split_for_insertion(text, block.parent_key, newline)
        if has_parent and len(head + tail) > len(text + newline):
            raise _build_update_error(
                path, f"its `{block.parent_key}` is not a mapping in block style"
            )
    earlier_values = _parse_mapping(earlier[2] if earlier else "", path)
    if added := [key for key in earlier_values if not str(key).endswith(tuple(block.key_suffixes))]:
        raise _build_update_error(path, f"its monplace block holds {format_list(map(str, added))}")

    document = _parse_mapping(head + tail, path)
    siblings = (document.get(block.parent_key) or {}) if block.parent_key else document
    if not isinstance(siblings, dict):
        raise _build_update_error(path, f"its `{block.parent_key}` is not a mapping")
    if conflicts := [key for key in block.values if key in siblings]:
        raise _build_update_error(
            path, f"it defines {format_list(conflicts)} outside the monplace block"
        )
    values = {k: earlier_values.get(k) if v is None else v for k, v in block.values.items()}
    lines = (
        f"{_get_begin_line(block)}: the next export replaces this block\n"
        f"{_dump_mapping(values) if values or not document else ''}{_get_end_line(block)}\n"
    )
    updated = head + indent(lines, margin).replace("\n", newline) + tail
    expected = document | ({block.parent_key: siblings | values} if block.parent_key else values)
    if path.suffix == ".json" or _parse_mapping(updated, path) != expected:
        raise _build_update_error(path, "a block of YAML cannot be added to it")
    return updated


def _get_begin_line(block: VariableBlock) -> str:
    return f"# BEGIN monplace {block.name}"


def _get_end_line(block: VariableBlock) -> str:
    return f"# END monplace {block.name}"


def _split_for_insertion(text: str, parent_key: str | None, newline: str) -> tuple[str, str, str]:
    """The text before and after a new block, and the block's indentation."""
    text += newline if text and not text.endswith("\n") else ""
    if parent_key and (parent := re.search(rf"^\ufeff?{parent_key}: *(#.*)?\r?\n", text, re.M)):
        tail = text[parent.end() :]
        first_child = re.match(r"(?: *(?:#.*)?\r?\n)*( +)[^\s#]", tail)
        return text[: parent.end()], tail, first_child[1] if first_child else "  "
    document_end = re.search(r"^\.\.\.\s*\Z", text, re.MULTILINE)
    index = document_end.start() if document_end else len(text)
    if parent_key:
        return f"{text[:index]}{parent_key}:{newline}", text[index:], "  "
    return text[:index], text[index:], ""


def _read_file(path: Path) -> str:
    """Read `path` without newline translation, so that other lines are rewritten unchanged."""
    try:
        return path.read_bytes().decode()
    except OSError as error:
        raise _build_update_error(path, f"it cannot be read ({error.strerror})") from None
    except UnicodeError:
        raise _build_update_error(path, "it is not UTF-8 text") from None


def _parse_mapping(text: str, path: Path) -> dict[Any, Any]:
    parser = YAML(typ="safe", pure=True)
    parser.Constructor = _Constructor
    try:
        document = parser.load(text)
    except YAMLError, ValueError, RecursionError:
        # The parser's message quotes the file, which may hold secrets.
        raise _build_update_error(path, "it is not one YAML mapping in block style") from None
    if not isinstance(document, dict | None):
        raise _build_update_error(path, "it is encrypted, or is not a YAML mapping")
    return document or {}


def _dump_mapping(values: Mapping[str, Any]) -> str:
    writer, stream = YAML(typ="safe", pure=True), StringIO()
    writer.Representer = _Representer
    writer.default_flow_style = False
    writer.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    writer.width = 4096
    writer.indent(mapping=2, sequence=4, offset=2)
    writer.dump(values, stream)
    return stream.getvalue()


def _build_update_error(path: Path, reason: str) -> InputError:
    return InputError(
        f"{path}: cannot be updated, because {reason}. No file was written. "
        "Correct the file, or choose another output directory."
    )
