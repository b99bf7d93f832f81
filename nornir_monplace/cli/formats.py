"""The `--format` option: what each command offers, and what a file's name implies."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import typer

TableOrJson = Literal["table", "json"]
InspectFormat = Literal["table", "json", "markdown"]
AuditFormat = Literal["table", "json", "junit", "markdown", "prometheus"]
CurveFormat = Literal["table", "csv", "json"]
ExportFormat = Literal["csv", "json", "akvorado", "akvorado-rates", "pmacct", "host_vars", "avd"]


_BY_SUFFIX = {
    ".csv": "csv",
    ".json": "json",
    ".md": "markdown",
    ".prom": "prometheus",
    ".xml": "junit",
}


def build_format_option(help: str = "By default what the name after -o says, or a table.") -> Any:
    return typer.Option("--format", case_sensitive=False, help=help)


def infer_format[Format: str](output: Path | None, supported: Sequence[Format]) -> Format:
    """Return the format in `supported` that the suffix of `output` implies, or else the first."""
    implied = _BY_SUFFIX.get(output.suffix.lower()) if output else None
    return next((name for name in supported if name == implied), supported[0])
