"""Build a snapshot from a directory of config backups, as Oxidized and RANCID write them."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path

from nornir_monplace import platforms
from nornir_monplace.common.formatting import format_list
from nornir_monplace.discovery.routes.reduce import attach_routes
from nornir_monplace.discovery.sources.configs import parse_described_config
from nornir_monplace.discovery.sources.saved_state import add_saved_state
from nornir_monplace.discovery.sources.saved_tables import read_saved_tables
from nornir_monplace.errors import InputError
from nornir_monplace.files.text import read_text
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.snapshot import Device, Snapshot, Status

MAX_CONFIG_BYTES = 64 * 2**20

_IGNORED_DIRECTORIES = (".*", "cvs", "cvsroot", "attic", "logs", "*.git", "__macosx")
_IGNORED_FILES = (
    *(".*", "*~", "*,v", "*.bak", "*.orig", "*.swp", "*.new", "*.raw", "*.md"),
    *("router.db*", "routers.all", "routers.up", "routers.down", "routers.failed", "runcount"),
    *("rancid.conf", "readme*", "license*", "thumbs.db", "desktop.ini"),
)
# Extensions to strip. Any other suffix is part of the device name: `core1.example.net`,
# `192.0.2.1`.
_EXTENSIONS = re.compile(r"(?<=.)(\.(cfg|conf|config|txt|text|set|log|backup))+$", re.IGNORECASE)
# Matches the last extension and only unambiguous ones before it: in `sw.log.cfg`, `.log` may be
# part of the device name.
_UNAMBIGUOUS_EXTENSIONS = re.compile(r"(?<=.)(\.(cfg|conf|config|txt))*\.\w+$", re.IGNORECASE)
_CONTENT_TYPE = re.compile(r"^[!#]\s?RANCID-CONTENT-TYPE:\s*([\w-]{1,40})", re.MULTILINE)


def read_backups(
    directory: str | Path,
    platform: str | None = None,
    routes: str | Path | None = None,
    state: str | Path | None = None,
) -> Snapshot:
    """Read every config under `directory`. A device is named after its file.

    An empty or damaged file gives a failed device; a file that is not a supported config is
    skipped. Both are named in the findings.

    Args:
        directory: The directory of config backups, searched recursively.
        platform: The platform of every file, or None to detect each file's.
        routes: A directory of saved routing tables, each named after its device.
        state: A directory of saved show output, each file named after its device.

    Returns:
        A snapshot with one device per file.

    Raises:
        InputError: If `platform` is unknown, a directory is missing or unreadable, no config is
            recognised, or no file in `routes` or `state` names a device.
    """
    root = Path(directory)
    explicit_platform = platforms.get_platform(platform).name if platform is not None else None
    if not root.is_dir():
        raise InputError(f"{root}: not a directory. Give the directory of config backups.")
    if (root / "HEAD").is_file() and (root / "objects").is_dir():
        raise InputError(f"{root}: a bare git repository. `git clone` it, and give the clone.")
    files = list(_iter_files(root))
    router_db_platforms = _read_router_db_platforms(root)
    files_by_name = _assign_device_names(root, files)
    devices = []
    for name, file in sorted(files_by_name.items()):
        display_path, hint = (
            file.relative_to(root).as_posix(),
            router_db_platforms.get(name.lower()),
        )
        device = _read_backup(name, file, display_path, explicit_platform, hint)
        if (hostname := _derive_name_from_hostname(device, file)) and hostname not in files_by_name:
            files_by_name[hostname] = file
            device = _read_backup(hostname, file, display_path, explicit_platform, hint)
        devices.append(device)
    if all(device.status == "skipped" for device in devices):
        subject = (
            f"none of {format_list(f.name for f in files)} is" if files else "no file in it is"
        )
        raise InputError(
            f"{root}: {subject} a config that we recognise. Check the path, or give --platform."
        )
    snapshot = Snapshot(source="backups", devices=tuple(devices))
    if state is not None:
        if not (outputs := Path(state)).is_dir():
            raise InputError(
                f"{outputs}: not a directory. Give the one that holds the show output."
            )
        snapshot = add_saved_state(snapshot, outputs, list(_iter_files(outputs)))
    if routes is None:
        return snapshot
    if not (tables := Path(routes)).is_dir():
        raise InputError(f"{tables}: not a directory. Give the directory of routing tables.")
    return attach_routes(snapshot, read_saved_tables(tables, list(_iter_files(tables)), snapshot))


def _iter_files(directory: Path) -> Iterator[Path]:
    def raise_input_error(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be read ({error.strerror}). Check its rights.")

    visited = set()
    for parent, subdirectories, names in os.walk(
        directory, onerror=raise_input_error, followlinks=True
    ):
        if (real := Path(parent).resolve()) in visited:
            subdirectories.clear()
            continue
        visited.add(real)
        subdirectories[:] = sorted(
            name for name in subdirectories if not _is_glob_match(name, _IGNORED_DIRECTORIES)
        )
        for name in sorted(names):
            file = Path(parent, name)
            # Yield a dangling symlink, so that it is reported as a lost backup. Skip a FIFO, which
            # would block the read.
            if not _is_glob_match(name, _IGNORED_FILES) and (file.is_file() or not file.exists()):
                yield file


def _is_glob_match(name: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatchcase(name.lower(), pattern) for pattern in patterns)


def _strip_extensions(name: str) -> str:
    return _UNAMBIGUOUS_EXTENSIONS.sub("", name) if _EXTENSIONS.search(name) else name


def _derive_name_from_hostname(device: Device, file: Path) -> str | None:
    """Return the prefix of `file.name` that equals the config's `hostname`, if only `_EXTENSIONS`
    follow it and `device` is named after the file; otherwise None.
    """
    hostname = device.config.routing.hostname if device.config else None
    if not hostname or device.name != _strip_extensions(file.name):
        return None
    start, suffix = file.name[: len(hostname)], file.name[len(hostname) :]
    is_match = start.lower() == hostname.lower() and not _EXTENSIONS.sub("", "_" + suffix)[1:]
    return _sanitise_name(start) if is_match else None


def _assign_device_names(directory: Path, files: list[Path]) -> dict[str, Path]:
    """Return `files` by name without extension; duplicate names are qualified with their
    directories.
    """
    stems = {file: _sanitise_name(_strip_extensions(file.name)) for file in files}
    stem_counts = Counter(stems.values())
    files_by_name: dict[str, Path] = {}
    for file in sorted(files, key=lambda file: stem_counts[stems[file]]):
        name = stems[file]
        if stem_counts[name] > 1:
            groups = [
                part for part in file.relative_to(directory).parent.parts if part != "configs"
            ]
            name = _sanitise_name(".".join([name, *reversed(groups)]))
        while name in files_by_name:
            name += _sanitise_name(file.suffix) or "_"
        files_by_name[name] = file
    return files_by_name


def _sanitise_name(name: str) -> str:
    """Replace unprintable characters and the separators `:` and `>` in `name` with `_`."""
    return "".join(c if c.isprintable() and c not in ":>" else "_" for c in name)


def _read_router_db_platforms(directory: Path) -> dict[str, str]:
    """Return the platform by lower-case device name from the router.db files: `name;type;state` for
    RANCID, `name:model` for Oxidized.
    """
    platform_by_device = {}
    for file in sorted([*directory.glob("router.db"), *directory.glob("*/router.db")]):
        try:
            lines = read_text(file, MAX_CONFIG_BYTES).splitlines() if file.is_file() else []
        except InputError:
            continue  # router.db is optional
        for name, *fields in (re.split("[;:]", line.strip()) for line in lines):
            if platform := next(
                filter(None, map(platforms.resolve_platform_alias, fields[:2])), None
            ):
                platform_by_device[name.lower()] = platform
    return platform_by_device


def _read_backup(
    name: str,
    file: Path,
    display_path: str,
    explicit_platform: str | None,
    router_db_platform: str | None,
) -> Device:
    display_path = _sanitise_name(display_path)
    try:
        text = read_text(file, MAX_CONFIG_BYTES)
    except InputError as error:
        reason = str(error).removeprefix(f"{file}: ")
        is_config = not file.suffix or _EXTENSIONS.search(file.name) or not file.exists()
        return _build_unread_device(
            name, "failed" if is_config else "skipped", f"{display_path}: {reason}"
        )
    if not any(line.strip() and line.lstrip()[0] not in "!#" for line in text.splitlines()):
        return _build_unread_device(
            name,
            "failed",
            f"{display_path} is empty. Check why the backup failed.",
            explicit_platform,
        )

    recognised = _detect_platform(text)
    other_vendor = None if recognised else platforms.find_other_vendor(text)
    if other_vendor and not explicit_platform:
        message = (
            f"{display_path} is a config of {other_vendor}, "
            "which is not supported, so it is not read."
        )
        return _build_unread_device(name, "failed", message)
    platform = (
        explicit_platform
        or recognised
        or (None if _CONTENT_TYPE.search(text) else router_db_platform)
    )
    config, descriptions, problems = (
        parse_described_config(name, platform, text) if platform else (None, {}, [])
    )
    if problems:
        return Device(name=name, status="failed", findings=tuple(problems), platform=platform)
    if config is None or config == DeviceConfig():
        kind = f"{platform} config" if platform else "config that we recognise"
        return _build_unread_device(
            name, "skipped", f"{display_path} is no {kind}. If it is one, check --platform."
        )
    recognised = recognised or other_vendor
    if recognised in (None, platform):
        status: Status = "partial" if config.monitoring.is_truncated else "ok"
        return Device(
            name=name, status=status, platform=platform, config=config, descriptions=descriptions
        )
    mismatch_finding = Finding(
        id="platform-doubtful",
        severity="unknown",
        device=name,
        message=f"{display_path} was read as {platform}, but it looks like {recognised}.",
        remedy="Leave out --platform to have each file recognised.",
    )
    return Device(
        name=name,
        status="partial",
        findings=(mismatch_finding,),
        platform=platform,
        config=config,
        descriptions=descriptions,
    )


def _detect_platform(text: str) -> str | None:
    """Detect the platform from `text`, and else from its RANCID header, whose `cisco` has also
    meant IOS-XR and NX-OS.
    """
    header = _CONTENT_TYPE.search(text)
    declared = platforms.resolve_platform_alias(header[1]) if header else None
    if header and declared is None:
        return None  # an unsupported vendor, even if the syntax resembles IOS
    return platforms.guess_platform(text) or declared


def _build_unread_device(
    name: str, status: Status, message: str, platform: str | None = None
) -> Device:
    finding_id = "device-unread" if status == "failed" else "file-skipped"
    finding = Finding(id=finding_id, severity="unknown", device=name, message=message)
    return Device(name=name, status=status, findings=(finding,), platform=platform)
