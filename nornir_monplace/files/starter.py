"""The files that a new user starts from."""

import os
from pathlib import Path
from typing import Literal, get_args

from nornir_monplace.common.formatting import format_list
from nornir_monplace.errors import InputError
from nornir_monplace.files.writing import check_output_directory, write_text
from nornir_monplace.resources import get_example_root, get_template_root

StarterKind = Literal["starter", "example", "fabric_example", "linux", "isp", "fabric", "backbone"]


def write_starter(folder: str | Path, kind: StarterKind = "starter") -> list[Path]:
    """Write the initial files of a new project.

    Args:
        folder: The output directory.
        kind: `starter` for a config, hosts file and policy; `isp`, `fabric` or `backbone` for the
            same with a policy for that kind of network; `example` or `fabric_example` for a
            recorded network; `linux` for the script for Linux routers.

    Returns:
        The paths of the files.

    Raises:
        InputError: If `kind` is unknown, or a path is unwritable. Also if a file exists with
            different content, in which case none is written.
    """
    files = {
        Path(folder, name): source.read_text(encoding="utf-8")
        for name, source in _list_source_files(kind).items()
    }
    for parent in sorted({path.parent for path in files}):
        check_output_directory(parent)
    missing = [path for path in files if not os.path.lexists(path)]
    if conflicts := [str(p) for p in files if p not in missing and not _has_content(p, files[p])]:
        raise InputError(
            f"Nothing was written, so as not to overwrite {format_list(conflicts)}. "
            "Choose another output directory."
        )
    for path in missing:
        write_text(path, files[path])
        if files[path].startswith("#!"):
            path.chmod(0o755)
    return list(files)


def _list_source_files(kind: StarterKind) -> dict[Path, Path]:
    if kind == "linux":
        return {Path("monplace-host"): get_template_root() / "linux" / "monplace-host"}
    if kind not in get_args(StarterKind):
        raise InputError(
            f"There are no {kind!r} files. Ask for {', '.join(get_args(StarterKind))}."
        )
    templates = get_template_root()
    if kind in ("starter", "example"):
        return _list_directory(get_example_root() if kind == "example" else templates / kind)
    policy = templates / "starter_policies" / f"{kind.removesuffix('_example')}.yaml"
    inventory = templates / (kind if kind == "fabric_example" else "starter")
    return _list_directory(inventory) | {Path("policy.yaml"): policy}


def _list_directory(root: Path) -> dict[Path, Path]:
    files = (path for path in sorted(root.rglob("*")) if path.is_file())
    return {path.relative_to(root): path for path in files if "__pycache__" not in path.parts}


def _has_content(path: Path, text: str) -> bool:
    try:
        return path.is_file() and path.read_bytes() == text.encode()
    except OSError:
        return False
