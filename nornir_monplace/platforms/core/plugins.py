"""The packages that other distributions register as platforms, through an entry point."""

from functools import cache
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path

ENTRY_POINT_GROUP = "nornir_monplace.platforms"


@cache
def find_plugin_packages() -> dict[str, str]:
    """By platform name, the package that exports its `PLATFORM`."""
    return dict(
        sorted((point.name, point.module) for point in entry_points(group=ENTRY_POINT_GROUP))
    )


def list_plugin_template_roots() -> list[Path]:
    """Return the `templates` directory of each plugin package."""
    roots = []
    for package in find_plugin_packages().values():
        try:
            spec = find_spec(package)
        except Exception:  # The registry reports a plugin that does not import.
            continue
        directories = spec.submodule_search_locations if spec else None
        roots += [Path(directory, "templates") for directory in directories or ()]
    return roots
