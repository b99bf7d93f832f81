"""Stored JSON: snapshots, plans, journals. Each carries a format version."""

import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from nornir_monplace.errors import InputError
from nornir_monplace.files.text import read_text
from nornir_monplace.files.validation import validate_model
from nornir_monplace.files.writing import write_text
from nornir_monplace.model.audit import Audit
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.rates_in_force import RatesInForce
from nornir_monplace.model.snapshot import Snapshot


def parse_json(text: str, location: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{location}, line {error.lineno}: not valid JSON ({error.msg}). If the file was cut "
            "short or edited, write it again."
        ) from None
    except RecursionError, ValueError:
        raise InputError(
            f"{location}: past the limit on nesting or on a number's length. Check that it is the "
            "right file."
        ) from None


def read_json(path: str | Path) -> Any:
    return parse_json(read_text(path), str(path))


def parse_document[Model: BaseModel](text: str, location: str, model: type[Model]) -> Model:
    """Parse `text` as a stored `model`. Raises InputError if its format version is too new."""
    kind = model.__name__.lower()
    data = parse_json(text, location) if text.lstrip().startswith(("{", "[")) else None
    version = data.get("format") if isinstance(data, dict) else None
    if data is None or not isinstance(version, int):
        raise InputError(f"{location}: not a {kind}: it has no format version. Check the path.")
    max_version = model.model_fields["format"].default
    if version > max_version:
        raise InputError(
            f"{location}: format {version} is newer than this "
            f"release, which reads up to {max_version}. Upgrade nornir_monplace."
        )
    if len(unknown_keys := sorted(data.keys() - model.model_fields.keys())) > 1:
        raise InputError(
            f"{location}: not a {kind}: it has "
            f"{', '.join(unknown_keys[:4])}. Check the path; if a later "
            "release wrote it, upgrade nornir_monplace."
        )
    return validate_model(model, data, location)


def read_document[Model: BaseModel](path: str | Path, model: type[Model]) -> Model:
    return parse_document(read_text(path), str(path), model)


def read_snapshot(path: str | Path) -> Snapshot:
    """Read a snapshot from a JSON file.

    Args:
        path: The file.

    Returns:
        The snapshot.

    Raises:
        InputError: If the file is unreadable, is not a snapshot, or has a newer format.
    """
    return read_document(path, Snapshot)


def read_plan(path: str | Path) -> Plan:
    """Read a plan from a JSON file.

    Args:
        path: The file.

    Returns:
        The plan, with any rates that a watch has applied since it was written.

    Raises:
        InputError: If the file is unreadable, is not a plan, or has a newer format.
    """
    plan, rates_path = read_document(path, Plan), get_rates_path(path)
    return read_document(rates_path, RatesInForce).apply_to(plan) if rates_path.is_file() else plan


def get_rates_path(plan_path: str | Path) -> Path:
    """`plan.rates.json` for `plan.json`."""
    path = Path(plan_path).resolve()
    return path.with_name(f"{path.stem}.rates.json")


def read_audit(path: str | Path) -> Audit:
    """Read an audit from a JSON file.

    Args:
        path: The file.

    Returns:
        The audit.

    Raises:
        InputError: If the file is unreadable, is not an audit, or has a newer format.
    """
    return read_document(path, Audit)


def format_document(document: BaseModel) -> str:
    return document.model_dump_json(indent=1) + "\n"


def write_document(path: str | Path, document: BaseModel) -> None:
    """Write a document as JSON, atomically.

    Args:
        path: The output file.
        document: A snapshot, plan, journal or audit.

    Raises:
        InputError: If `path` cannot be written.
    """
    write_text(path, format_document(document))
