"""Inactive and protected statements, under which a change would do nothing, or fail."""

from collections.abc import Iterable, Iterator

from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Setting
from nornir_monplace.platforms.core import findings
from nornir_monplace.platforms.core.request import Request
from nornir_monplace.platforms.core.settings import PREFIX, filter_by_kind
from nornir_monplace.platforms.vendors.junos.parsing.abbreviations import Path
from nornir_monplace.platforms.vendors.junos.parsing.node import Node

_SFLOW = ("protocols", "sflow")
_SAMPLING = ("forwarding-options", "sampling")
_TEMPLATES = ("services", "flow-monitoring")
_RPM = ("services", "rpm")
# Maximum path length stored under each hierarchy. Longer paths may hold free text and are omitted.
_DEPTHS = {_SFLOW: 4, _SAMPLING: 4, _TEMPLATES: 5, _RPM: 6}
_FAMILIES = {"ipv4": "inet", "ipv6": "inet6", "mpls": "mpls"}


def read_settings(tree: Node) -> Iterator[Setting | Finding]:
    for state, paths in (("inactive", tree.inactive), ("protected", tree.protected)):
        for path in paths:
            if relevant_path := _filter_relevant_path(path, state):
                yield Setting(kind="lock", name=" ".join(relevant_path), value=state)
                if state == "inactive":
                    yield from _report_inactive_statement(relevant_path)


def _filter_relevant_path(path: Path, state: str) -> Path:
    """Return `path` if a lock on it affects sampling or probes; otherwise an empty path."""
    for top, depth in _DEPTHS.items():
        if _is_overlapping(path, top):
            return path if len(path) <= depth else ()
    if path[:1] == ("chassis",):
        depth = 6 if path[1:2] == ("member",) else 3
        return path if len(path) <= depth or "sampling-instance" in path[depth : depth + 2] else ()
    if path[:1] == ("interfaces",):
        return path if "sampling" in path[6:7] or (state == "protected" and len(path) <= 6) else ()
    return ()


def _report_inactive_statement(path: Path) -> Iterator[Finding]:
    statement = " ".join(path)
    if path[:2] == _RPM:
        yield findings.build_not_scheduled_finding(f"`{statement}`", "Activate it, or remove it.")
    elif path[:2] in (_SFLOW, _SAMPLING) or {"sampling", "sampling-instance"} & set(path):
        # Report only a warning, since the statement may have been deactivated deliberately.
        finding = findings.build_not_running_finding(f"`{statement}`", "Activate it, or remove it.")
        yield finding.model_copy(update={"severity": "warning"})


def check_locks(
    desired: Iterable[Setting | Finding], request: Request
) -> Iterator[Setting | Finding]:
    """Yield `desired`, and a refusal for each inactive or protected path that a setting
    overlaps.
    """
    locks = filter_by_kind(request.current_settings, "lock")
    for item in desired:
        yield item
        path = _get_setting_path(item) if isinstance(item, Setting) and locks else ()
        for lock in locks if path else ():
            if _is_overlapping(path, tuple(lock.name.split())):
                verb = "Activate or delete" if lock.value == "inactive" else "Unprotect"
                message = f"The change must write at `{lock.name}`, which is {lock.value}."
                yield findings.build_refusal("foreign-setting", message, f"{verb} it by hand.")


def _get_setting_path(setting: Setting) -> Path:
    name = setting.interface or ""
    match setting.kind:
        case "collector":
            return (*_SFLOW, "collector", setting.name)
        case "port":
            return (*_SFLOW, "interfaces", name)
        case "source" | "agent":
            return (*_SFLOW, "source-ip" if setting.kind == "source" else "agent-id")
        case "template":
            return (*_TEMPLATES, setting.value or "", "template", setting.name)
        case "instance":
            return (*_SAMPLING, "instance", setting.name)
        case "binding":
            return ("chassis", *setting.name.split(), "sampling-instance")
        case "attachment":
            port, _, unit = name.rpartition(".")
            family = _FAMILIES.get(setting.family or "", "")
            return ("interfaces", port, "unit", unit, "family", family, "sampling")
        case "probe":
            return (*_RPM, "probe", PREFIX, "test", setting.name.partition("/")[2])
    return ()


def _is_overlapping(first: Path, second: Path) -> bool:
    # The device stores sFlow's `xe-0/0/0` as `xe-0/0/0.0`.
    pairs = zip(first, second, strict=False)
    return bool(first and second) and all(b in (a, f"{a}.0") for a, b in pairs)
