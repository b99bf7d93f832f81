"""From a plan's intent to config lines: validation, desired state, diff and remediation."""

from nornir_monplace.platforms.change.desired_state import build_change_context
from nornir_monplace.platforms.change.device_intent import build_device_request
from nornir_monplace.platforms.change.remediation import build_change, build_rollback

__all__ = ["build_change", "build_change_context", "build_device_request", "build_rollback"]
