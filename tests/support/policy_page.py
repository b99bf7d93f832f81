"""Generates the key tables of docs/reference/policy.md: `python -m tests.support.policy_page`.

Each table follows a marker, `<!-- keys of Model -->` or `<!-- keys of Model: key key -->`.
"""

import json
import re
from pathlib import Path
from typing import Any

from nornir_monplace import json_schema

PAGE_PATH = Path(__file__).parents[2] / "docs/reference/policy.md"

_TABLE_PATTERN = re.compile(
    r"^(?P<marker><!-- keys of (?P<model>\w+)(?::(?P<keys>[\w ]+))? ?-->\n)(?:\n(?:\|.*\n)+)?",
    re.MULTILINE,
)


def get_model_schemas(schema: dict[str, Any]) -> dict[str, Any]:
    """Return the root of `schema` and each of its definitions, by model name."""
    return {schema["title"]: schema, **schema["$defs"]}


def list_table_keys(page: str) -> list[tuple[str, str]]:
    """Return the model name and the key of each row that the markers of `page` select."""
    schemas = get_model_schemas(json_schema("policy"))
    return [
        (match["model"], key)
        for match in _TABLE_PATTERN.finditer(page)
        for key in _select_keys(match, schemas[match["model"]])
    ]


def render_page(page: str) -> str:
    """Return `page` with the table after each marker rebuilt from the policy's schema."""
    schemas = get_model_schemas(json_schema("policy"))
    return _TABLE_PATTERN.sub(lambda match: _render_table(match, schemas[match["model"]]), page)


def _select_keys(match: re.Match[str], schema: dict[str, Any]) -> list[str]:
    return match["keys"].split() if match["keys"] else list(schema["properties"])


def _render_table(match: re.Match[str], schema: dict[str, Any]) -> str:
    columns: dict[str, list[str]] = {"Key": [], "Default": [], "Meaning": []}
    for key in _select_keys(match, schema):
        description = " ".join(schema["properties"][key]["description"].split())
        columns["Key"].append(f"`{key}`")
        columns["Default"].append(_format_default(key, schema))
        columns["Meaning"].append(description.replace("|", r"\|"))
    if not any(columns["Default"]):
        del columns["Default"]
    header, *lines = (
        f"| {' | '.join(row)} |" for row in (columns, *zip(*columns.values(), strict=True))
    )
    return "\n".join([match["marker"], header, "|---" * len(columns) + "|", *lines, ""])


def _format_default(key: str, schema: dict[str, Any]) -> str:
    if key in schema.get("required", ()):
        return "Required"
    default = schema["properties"][key].get("default")
    if default is None or default == [] or isinstance(default, dict):
        return ""
    return f"`{default if isinstance(default, str) else json.dumps(default)}`"


if __name__ == "__main__":
    PAGE_PATH.write_text(render_page(PAGE_PATH.read_text(encoding="utf-8")), encoding="utf-8")
