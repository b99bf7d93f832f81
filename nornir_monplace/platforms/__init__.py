"""A package per OS: its limits as data, reading its config, and a change with its inverse."""

from nornir_monplace.platforms.parsing.other_vendors import find_other_vendor
from nornir_monplace.platforms.platform import Platform
from nornir_monplace.platforms.registry import (
    find_platform,
    get_platform,
    guess_platform,
    resolve_platform_alias,
)
from nornir_monplace.platforms.resolve import resolve_platforms

__all__ = [
    "Platform",
    "find_other_vendor",
    "find_platform",
    "get_platform",
    "guess_platform",
    "resolve_platform_alias",
    "resolve_platforms",
]
