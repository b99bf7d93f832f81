"""The guard on output paths: a file is replaced only by monplace output of the same kind."""

import hashlib
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from nornir_monplace.errors import InputError
from nornir_monplace.files.documents import write_document
from nornir_monplace.files.writing import check_output_directory, write_text
from nornir_monplace.model.snapshot import Snapshot

OutputKind = Literal[
    "audit",
    "curve",
    "demands table",
    "diagnosis",
    "explanation",
    "export",
    "inspection",
    "journal",
    "links table",
    "plan",
    "report",
    "routes table",
    "schema",
    "sites summary",
    "snapshot",
]

# A text signature must match within this many bytes from the start of the file.
_SIGNATURE_BYTES = 4096

# The top-level keys that every release writes. The first match wins.
_JSON_KEYS: dict[OutputKind, set[str]] = {
    "journal": {"pushes"},
    "snapshot": {"format", "source", "devices"},
    "plan": {"format", "policy", "devices"},
    "audit": {"format", "status", "checks"},
    "inspection": {"format", "platform", "monitors"},
    "diagnosis": {"format", "status", "certain"},
    "curve": {"format", "points"},
    "explanation": {"format", "missed_goals", "ports"},
    "export": {"format", "monitors"},
}
_SCHEMA_TITLES = ("Policy", "Snapshot", "Plan", "HostVars")

# How each text format starts. Stored files of earlier releases must keep matching.
_TEXT_SIGNATURES: dict[OutputKind, str] = {
    "audit": r"(# )?Audit (passed\.|failed:|not passed\.)|# HELP monplace_(?!diagnosis_)"
    r'|(<\?xml[^>]*>\s*)?<testsuites[^>]* name="monplace audit"',
    "inspection": r".* \(\S+\): (no samples are exported|[\d,]+ interfaces? sampled)\s*\n",
    "curve": r" *Monitors +Coverage |monitors,coverage,guaranteed_coverage,",
    "demands table": r"source,target,bps(,pps)?(,path)?\n",
    "diagnosis": r"(Dead or cut off|Down|Most likely down|Most likely one of|May be dead): "
    r"|Every probe passes\.|No failure is seen, |Probes fail, "
    r"|Lossy: |Slow: |No link is down, |# HELP monplace_diagnosis_",
    "explanation": r"The plan covers [\d.]+%( \([\d.]+% guaranteed\))?\.\n",
    "export": r"exporter,exporter_address,interface,|[!#] The sampling rates of a monplace plan"
    r"|\(\(?Exporter(Address|Name) = ",
    "links table": r"a_device,a_interface,b_device,b_interface,metric,reverse_metric,speed_mbps,",
    "report": r"(?s)\s*<!DOCTYPE html>.*script-src 'sha256-.*<title>Monitoring plan",
    "routes table": r"device,target,interface,next_device,origin",
    "sites summary": r"site,status,devices,audit,coverage_now,",
}


def check_output_file(path: Path, kind: OutputKind, inputs: Iterable[Path] = ()) -> None:
    """Raise InputError unless `path` is new, empty, or earlier output of `kind` and no input."""
    if path.is_dir():
        raise InputError(f"{path}: is a directory. Name a file in it.")
    if not path.exists():
        check_output_directory(path.parent)
    # A device or a pipe, such as /dev/stdout, has no content to overwrite.
    if not path.is_file():
        return
    if any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(
            f"{path}: is an input of this command, and is not replaced. Choose another output path."
        )
    if not path.stat().st_size or (existing_kind := _detect_kind(path)) == kind:
        return
    if existing_kind == "journal":
        raise InputError(f"{path}: is a journal, which `undo` needs. Choose another output path.")
    content = f"a monplace {existing_kind}" if existing_kind else "unrecognised content"
    raise InputError(
        f"{path}: is not replaced, because it holds {content} and the output is a monplace {kind}. "
        "Choose another output path, or remove the file."
    )


def write_snapshot(path: Path, snapshot: Snapshot) -> bool:
    """Write `snapshot`, unless it has no readable device and `path` holds an earlier one.

    Returns whether the file was written.
    """
    has_earlier = path.is_file() and path.stat().st_size > 0
    if has_earlier and not any(device.was_read for device in snapshot.devices):
        return False
    write_document(path, snapshot)
    return True


def write_editable_table(path: Path, text: str) -> None:
    """Write `text` to `path`, unless that would replace a table that was edited.

    A hidden file beside `path` holds the SHA-256 digest of the table as it was last written.

    Raises:
        InputError: `path` has content that differs from both `text` and that digest.
    """
    if path.exists() and not path.is_file():
        write_text(path, text)
        return
    target = path.resolve()
    digest_path = target.with_name(f".{target.name}.sha256")
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()
    if path.is_file() and (content := path.read_bytes()):
        stored = digest_path.read_text(errors="replace").split() if digest_path.is_file() else []
        if hashlib.sha256(content).hexdigest() not in (digest, *stored):
            cause = "was edited" if stored else "may have been edited"
            raise InputError(
                f"{path}: is not replaced, because it {cause} since monplace wrote it. "
                "Choose another output path, or remove the file."
            )
    write_text(path, text)
    # /dev/stdout may resolve to a regular file, whose directory is not the output directory.
    if path.parent != Path("/dev"):
        write_text(digest_path, f"{digest}\n")


def _detect_kind(path: Path) -> OutputKind | None:
    try:
        with path.open("rb") as file:
            head = file.read(_SIGNATURE_BYTES)
            if head.lstrip().startswith(b"{"):
                return _detect_json_kind(head + file.read())
    except OSError as error:
        raise InputError(
            f"{path}: exists and cannot be read ({error.strerror}). Choose another output path."
        ) from None
    text = head.decode(errors="replace")
    return next((kind for kind, start in _TEXT_SIGNATURES.items() if re.match(start, text)), None)


def _detect_json_kind(content: bytes) -> OutputKind | None:
    try:
        document = json.loads(content)
    except ValueError, RecursionError:
        return None
    if "$schema" in document and document.get("title") in _SCHEMA_TITLES:
        return "schema"
    return next((kind for kind, keys in _JSON_KEYS.items() if keys <= document.keys()), None)
