"""The policy file."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, override

from ruamel.yaml import YAML
from ruamel.yaml.composer import MaxDepthExceededError
from ruamel.yaml.error import MarkedYAMLError, ReusedAnchorWarning, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.resolver import VersionedResolver
from ruamel.yaml.tag import Tag

from nornir_monplace.errors import InputError
from nornir_monplace.files.text import read_text
from nornir_monplace.files.validation import KeyPath, validate_model
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.settings import merge_nested

MAX_POLICY_BYTES = 4 * 2**20
MAX_DEPTH = 32
MAX_VALUES = 500_000

# The pattern of each type of unquoted scalar; any other scalar is a string. YAML's default rules
# parse 1:50 as 110, 010 as 8 and the interface 1e3 as 1000.
_PLAIN_SCALAR_PATTERNS = {
    "bool": "yes|Yes|YES|no|No|NO|true|True|TRUE|false|False|FALSE|on|On|ON|off|Off|OFF",
    "null": "~|null|Null|NULL|",
    "int": r"-?(0|[1-9]\d{0,30})",
    "float": r"-?\d+\.\d+",
    "merge": "<<",
}
_TYPOGRAPHIC_REPLACEMENTS = str.maketrans({"\u00a0": " ", "“": '"', "”": '"', "‘": "'", "’": "'"})


class _Resolver(VersionedResolver):
    @override
    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        if kind is ScalarNode and implicit[0]:
            for name, pattern in _PLAIN_SCALAR_PATTERNS.items():
                if re.fullmatch(pattern, value, re.ASCII):
                    return Tag(suffix=f"tag:yaml.org,2002:{name}")
        return super().resolve(kind, value, (False, False))


def read_policy(path: str | Path | None, overrides: Mapping[str, Any] | None = None) -> Policy:
    """Read a policy from a YAML file.

    Args:
        path: The file, or None for the defaults.
        overrides: Values that take precedence over the file's, nested as in the file.

    Returns:
        The validated policy.

    Raises:
        InputError: If the file is unreadable, or has invalid YAML or an invalid key or value.
    """
    policy = Policy()
    if path is not None:
        data, lines = _parse_yaml(read_text(path, MAX_POLICY_BYTES), str(path))
        values = {} if data is None else data
        policy = validate_model(
            Policy, values, str(path), lambda keys: lines.get(keys) or lines.get(keys[:-1])
        )
    return apply_policy_overrides(policy, overrides or {})


def apply_policy_overrides(
    policy: Policy, overrides: Mapping[str, Any], location: str = "the command line"
) -> Policy:
    """The policy with some keys replaced. `overrides` is nested and typed as the file is."""
    if not overrides:
        return policy
    return validate_model(
        Policy, merge_nested(policy.model_dump(exclude_unset=True), dict(overrides)), location
    )


def _parse_yaml(text: str, location: str) -> tuple[Any, dict[KeyPath, int]]:
    text = re.sub(
        r"(?m)^\t+", lambda tabs: "  " * len(tabs[0]), text.translate(_TYPOGRAPHIC_REPLACEMENTS)
    )
    yaml = YAML(typ="safe", pure=True)
    yaml.Resolver, yaml.max_depth = _Resolver, MAX_DEPTH
    try:
        with warnings.catch_warnings(action="error", category=ReusedAnchorWarning):
            root = yaml.compose(text.replace("\t", " "))
        if root is None:
            return None, {}
        lines = _index_lines(root, location)
        return yaml.constructor.construct_document(root), lines
    except MaxDepthExceededError:
        raise InputError(f"{location}: nested past the limit of {MAX_DEPTH} levels.") from None
    except ReusedAnchorWarning as warning:
        anchor, line = re.findall(r"(?s)anchor '(.*?)'.*second.*?line (\d+)", str(warning))[0]
        raise InputError(
            f"{location}, line {line}: not valid YAML: the anchor &{anchor} is given twice."
        ) from None
    except MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"{location}, line {line}: not valid YAML: {error.problem}. Check the indentation, and "
            "put quotes round values that start with * or hold a colon."
        ) from None
    except YAMLError, ValueError, LookupError, AttributeError, TypeError, AssertionError:
        raise InputError(
            f"{location}: not valid YAML. Remove any control characters and !! tags."
        ) from None


def _index_lines(root: Node, location: str) -> dict[KeyPath, int]:
    """The line of each key. Refuses repeated keys, and aliases that expand without bound."""
    lines: dict[KeyPath, int] = {}
    stack: list[tuple[KeyPath, Node]] = [((), root)]
    while stack:
        keys, node = stack.pop()
        if len(keys) > MAX_DEPTH or len(lines) > MAX_VALUES:
            raise InputError(
                f"{location}: past the limit of {MAX_VALUES:,} values or {MAX_DEPTH} levels once "
                "its aliases are expanded. Use wildcards under `devices` instead."
            )
        for key, marked, child in _list_children(node):
            line = marked.start_mark.line + 1
            # ruamel's own duplicate check skips every mapping that has a `<<` merge key.
            if (*keys, key) in lines:
                raise InputError(
                    f"{location}, line {line}: {key} is already set on line {lines[*keys, key]}. "
                    "Keep one of them."
                )
            lines[*keys, key] = line
            stack.append(((*keys, key), child))
    return lines


def _list_children(node: Node) -> list[tuple[str | int, Node, Node]]:
    if isinstance(node, MappingNode):
        return [
            (key.value if isinstance(key, ScalarNode) else position, key, value)
            for position, (key, value) in enumerate(node.value)
        ]
    if isinstance(node, SequenceNode):
        return [(position, item, item) for position, item in enumerate(node.value)]
    return []
