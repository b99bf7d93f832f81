"""The platform registry: each package in `vendors/` that exports `PLATFORM`, and plugins."""

import pkgutil
import re
import warnings
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import Any

from nornir_monplace.common.formatting import format_suggestion
from nornir_monplace.errors import InputError
from nornir_monplace.platforms import vendors
from nornir_monplace.platforms.core.plugins import find_plugin_packages
from nornir_monplace.platforms.parsing.detect import (
    detect_platform_from_config,
    detect_platform_from_facts,
)
from nornir_monplace.platforms.parsing.other_vendors import find_other_vendor
from nornir_monplace.platforms.platform import Platform


@cache
def load_platforms() -> dict[str, Platform]:
    """Return all platforms by name, the shipped ones first. A broken plugin is skipped with a
    warning.
    """
    modules = pkgutil.iter_modules(vendors.__path__, f"{vendors.__name__}.")
    packages = (import_module(module.name) for module in modules)
    platforms = {p.PLATFORM.name: p.PLATFORM for p in packages if hasattr(p, "PLATFORM")}
    for name, package in find_plugin_packages().items():
        try:
            platforms[name] = _load_plugin(name, package, registered=platforms)
        except InputError as error:
            warnings.warn(str(error), RuntimeWarning, stacklevel=1)
    return platforms


def _load_plugin(name: str, package: str, registered: Mapping[str, Platform]) -> Platform:
    try:
        platform = getattr(import_module(package), "PLATFORM", None)
    except Exception as error:  # Importing runs the plugin's code, which can raise anything.
        reason = f"importing it raised {type(error).__name__}: {error}"
    else:
        if _normalise_alias(name) in _index_aliases(registered):
            reason = "another platform has that name"
        elif isinstance(platform, Platform) and platform.name == name:
            return platform
        else:
            reason = f"it exports no PLATFORM named {name!r}"
    raise InputError(
        f"The platform {name!r} of the package {package} is left out: {reason}. "
        "Update or uninstall that package."
    )


def _index_aliases(platforms: Mapping[str, Platform]) -> dict[str, str]:
    """Map each normalised alias to a platform name. If two `platforms` share an alias, the first
    wins.
    """
    return {
        _normalise_alias(alias): name
        for name, platform in reversed(list(platforms.items()))
        for alias in (name, *platform.aliases)
    }


@cache
def _get_alias_index() -> dict[str, str]:
    return _index_aliases(load_platforms())


def _normalise_alias(alias: str) -> str:
    return re.sub(r"[\s_.-]", "", alias.lower())


def resolve_platform_alias(alias: str | None) -> str | None:
    """Return the platform name for a NAPALM, Netmiko, Oxidized or RANCID `alias`, or None."""
    return _get_alias_index().get(_normalise_alias(alias)) if alias else None


def get_platform(name: str) -> Platform:
    """The platform with this name or alias."""
    platforms = load_platforms()
    if canonical_name := resolve_platform_alias(name):
        return platforms[canonical_name]
    if name in find_plugin_packages():
        return _load_plugin(name, find_plugin_packages()[name], registered=platforms)
    raise InputError(
        f"Unknown platform {name!r}.{format_suggestion(name, platforms)} "
        f"The platforms are {', '.join(sorted(platforms))}."
    )


def find_platform(name: str | None) -> Platform | None:
    """The platform with this name or alias, if there is one."""
    return load_platforms().get(resolve_platform_alias(name) or "") if name else None


def guess_platform(text: str, facts: Mapping[str, Any] | None = None) -> str | None:
    """The platform that a config looks like, or else the one that `get_facts` names."""
    signatures = {name: platform.signature for name, platform in load_platforms().items()}
    by_config = detect_platform_from_config(text, signatures)
    # A plugin can support a system that the shipped platforms do not.
    if by_config not in find_plugin_packages() and find_other_vendor(text):
        return None
    if by_config and not signatures[by_config].fallback:
        return by_config
    return detect_platform_from_facts(facts or {}, signatures) or by_config
