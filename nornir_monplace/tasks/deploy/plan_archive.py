"""Copies of the pushed plans, beside their journal, so that replacing a plan file loses nothing."""

from contextlib import suppress
from pathlib import Path

from nornir_monplace.files.documents import write_document
from nornir_monplace.model.plan import Plan

# Hexadecimal digits of a plan's digest in the name of its copy.
_NAME_LENGTH = 16


def get_archive_path(journal_path: Path, plan_sha256: str) -> Path:
    """`hosts.journal.plans/DIGEST.json` for `hosts.journal.json`."""
    directory = journal_path.with_name(f"{journal_path.name.removesuffix('.json')}.plans")
    return directory / f"{plan_sha256[:_NAME_LENGTH]}.json"


def archive_plan(journal_path: Path, plan: Plan, plan_sha256: str) -> None:
    write_document(get_archive_path(journal_path, plan_sha256), plan)


def delete_archived_plan(journal_path: Path, plan_sha256: str) -> None:
    with suppress(OSError):
        get_archive_path(journal_path, plan_sha256).unlink()
