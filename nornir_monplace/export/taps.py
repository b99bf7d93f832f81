"""A tap plan's bill of materials as CSV or JSON."""

import json

from nornir_monplace.errors import InputError
from nornir_monplace.files.tables import format_csv
from nornir_monplace.model.passive import Tap
from nornir_monplace.model.plan import Plan


def get_taps(plan: Plan) -> tuple[Tap, ...]:
    """Return a tap plan's bill of materials.

    Args:
        plan: The plan.

    Returns:
        A tap for each fibre pair; empty unless `plan` uses taps. If `plan` stores no taps, each
        has only its monitor's device and port.
    """
    if plan.passive is None or plan.policy.measuring.monitor != "tap":
        return ()
    monitors = plan.passive.monitors
    return plan.passive.taps or tuple(Tap(device=m.device, port=m.interface) for m in monitors)


def export_taps(plan: Plan, format: str) -> str:
    records = [tap.model_dump() for tap in get_taps(plan)]
    if format == "json":
        return json.dumps({"format": 1, "taps": records}, indent=1, ensure_ascii=False) + "\n"
    if format == "csv":
        return format_csv(list(Tap.model_fields), (list(record.values()) for record in records))
    raise InputError(
        f"A tap plan has no exporters or sampling rates for the format {format!r}. Export its bill "
        "of materials as csv or json."
    )
