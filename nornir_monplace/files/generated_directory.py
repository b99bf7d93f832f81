"""Updates a directory of generated files without overwriting foreign or edited files."""

import re
from collections.abc import Iterable, Mapping
from hashlib import sha256
from itertools import count
from pathlib import Path
from typing import Literal

from nornir_monplace.common.formatting import format_list
from nornir_monplace.errors import InputError
from nornir_monplace.files.documents import read_document, write_document
from nornir_monplace.files.writing import check_output_directory, write_text
from nornir_monplace.model.base import Frozen
from nornir_monplace.model.findings import Finding

MANIFEST_NAME = ".monplace-files.json"
_SAFE_RELATIVE_PATH = re.compile(r"[^./\\\0][^/\\:\0]*(?:/[^./\\\0][^/\\:\0]*)*")


class Manifest(Frozen):
    format: Literal[1] = 1
    # The SHA-256 of each file as generated, by its path relative to the directory.
    files: dict[str, str]


def check_generated_directory(directory: Path, files: Mapping[str, str]) -> None:
    """Raise InputError if `write_rendered` would reject `files`. Writes nothing."""
    check_output_directory(directory)
    if outside := [name for name in files if not _SAFE_RELATIVE_PATH.fullmatch(name)]:
        raise InputError(
            f"{format_list(map(repr, outside))} would be outside {directory}. Rename it."
        )
    existing = _read_digests(directory, files.keys() - _read_manifest_digests(directory).keys())
    if foreign := [name for name in sorted(existing) if existing[name] != _hash_text(files[name])]:
        raise InputError(
            f"{directory} already holds {format_list(foreign)}, which monplace did not write. "
            "Choose another output directory."
        )


def write_rendered(folder: str | Path, files: Mapping[str, str]) -> list[Finding]:
    """Write generated files, and remove those of an earlier call that are not among them.

    A foreign file is never replaced. A generated file that was edited is renamed to `NAME.N.bak`.

    Args:
        folder: The output directory.
        files: The text of each file by its relative path, as `render` returns it.

    Returns:
        A finding for each edited file that was renamed.

    Raises:
        InputError: If a path is outside the directory, belongs to a foreign file, or cannot be
            written.
    """
    directory = Path(folder)
    check_generated_directory(directory, files)
    new = {name: _hash_text(text) for name, text in files.items()}
    old = _read_manifest_digests(directory)
    existing = _read_digests(directory, new | old)
    # Written first, so that an interrupted run leaves no generated file unlisted.
    write_document(directory / MANIFEST_NAME, Manifest(files=new | old))
    edited = [name for name in existing if existing[name] not in (old.get(name), new.get(name))]
    try:
        findings = [_back_up_edited_file(directory / name) for name in edited]
        for name in existing.keys() - new.keys():
            (directory / name).unlink(missing_ok=True)
    except OSError as error:
        raise _build_replace_error(error) from None
    for name, text in files.items():
        if existing.get(name) != new[name]:
            write_text(directory / name, text)
    write_document(directory / MANIFEST_NAME, Manifest(files=new))
    return findings


def _hash_text(text: str) -> str:
    return sha256(text.encode(errors="replace")).hexdigest()


def _read_digests(directory: Path, names: Iterable[str]) -> dict[str, str]:
    """The SHA-256 of each named file that exists."""
    try:
        return {
            name: sha256((directory / name).read_bytes()).hexdigest()
            for name in names
            if (directory / name).is_file()
        }
    except OSError as error:
        raise _build_replace_error(error) from None


def _build_replace_error(error: OSError) -> InputError:
    return InputError(
        f"{error.filename}: cannot be replaced ({error.strerror}). Choose another output directory."
    )


def _read_manifest_digests(directory: Path) -> dict[str, str]:
    if not (directory / MANIFEST_NAME).exists():
        return {}
    listed = read_document(directory / MANIFEST_NAME, Manifest).files
    return {
        name: digest
        for name, digest in listed.items()
        if _SAFE_RELATIVE_PATH.fullmatch(name)
        and (directory / name).resolve().is_relative_to(directory.resolve())
    }


def _back_up_edited_file(path: Path) -> Finding:
    names = (path.with_name(f"{path.name}.{number}.bak") for number in count(1))
    backup = path.rename(next(name for name in names if not name.exists()))
    return Finding(
        id="file-set-aside",
        message=f"{path} had been edited, and is kept as {backup.name}.",
        remedy="To make an edit last, put it in a template and use --templates.",
    )
