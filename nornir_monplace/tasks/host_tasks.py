"""Nornir tasks that render and audit one host. Neither changes a device."""

from pathlib import Path

from nornir.core.task import Result, Task

from nornir_monplace.audit.single_device import audit_device
from nornir_monplace.errors import DeviceError, GoalError
from nornir_monplace.export.configs import build_device_change, format_device_config
from nornir_monplace.model.plan import Plan
from nornir_monplace.platforms.core.templating import HostTemplates, build_environment
from nornir_monplace.tasks.gather import read_device
from nornir_monplace.tasks.inventory.connection import CONNECTION


def render_host(
    task: Task, plan: Plan, *, templates: str | Path | None = None, adopt: bool = False
) -> Result:
    """Nornir task: render the host's config lines, as `render` does, without connecting.

    Args:
        task: The Nornir task.
        plan: The plan to render.
        templates: A directory whose files override the bundled templates.
        adopt: Allow changing or removing foreign sampling.

    Returns:
        A `Result` with the lines in `result`, the side effects in `findings` and the reverting
        lines in `undo`. It is failed if the change is refused or incomplete.

    Raises:
        InputError: If `plan` or `templates` is invalid.
    """
    host, directory = task.host, None if templates is None else Path(templates)
    build_environment(directory)
    plan.check_devices()
    if host.name not in plan.devices:
        return Result(host, result="", undo="", findings=())
    change = build_device_change(plan, host.name, HostTemplates(directory, host), adopt)
    inverse = change.model_copy(update={"steps": change.inverse, "findings": ()})
    errors = [str(finding) for finding in change.findings if finding.severity == "error"]
    return Result(
        host,
        result=format_device_config(plan, host.name, change),
        undo=format_device_config(plan, host.name, inverse),
        findings=change.findings,
        failed=bool(errors),
        exception=GoalError(" ".join(errors)) if errors else None,
    )


def audit_host(task: Task, plan: Plan) -> Result:
    """Nornir task: read the host, and audit its sampling and probes against `plan`.

    Coverage depends on the other hosts, so only `audit_network` evaluates it.

    Args:
        task: The Nornir task.
        plan: The plan to compare with.

    Returns:
        A `Result` whose `result` is an `Audit`. It is failed unless the audit passes.

    Raises:
        InputError: If the host's `monplace` settings or the policy of `plan` are invalid.
    """
    device = read_device(task, keep_open=CONNECTION in task.host.connections).result
    audit = audit_device(device, plan)
    if audit.passed:
        return Result(task.host, result=audit)
    violations = (f for f in audit.findings if f.severity in ("error", "unknown") and not f.waived)
    error_type = GoalError if device.was_read else DeviceError
    return Result(
        task.host, result=audit, failed=True, exception=error_type(" ".join(map(str, violations)))
    )
