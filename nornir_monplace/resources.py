"""Paths of the bundled files: at the top of a checkout, or inside the package in a wheel."""

from pathlib import Path


def get_template_root() -> Path:
    return _find_bundled_directory("templates")


def get_example_root() -> Path:
    return _find_bundled_directory("inventory_example")


def _find_bundled_directory(name: str) -> Path:
    package = Path(__file__).resolve().parent
    return package / name if (package / name).is_dir() else package.parent / name
