"""What a retune changes, in a few lines of text."""

from nornir_monplace.common.formatting import format_count, format_list
from nornir_monplace.common.quantities import format_coverage
from nornir_monplace.model.passive import PassivePlan


def format_retune_lines(old: PassivePlan, new: PassivePlan) -> list[str]:
    assert new.retuned is not None
    before, devices = new.retuned.before, new.retuned.devices
    rates = {(m.device, m.interface, m.direction): m.rate for m in old.monitors}
    changes = [
        f"  {m.device}:{m.interface}  1 in {old_rate} to 1 in {m.rate}"
        for m in new.monitors
        if not m.foreign and (old_rate := rates.get((m.device, m.interface, m.direction))) != m.rate
    ]
    return [
        f"Rates     change on {format_count(len(devices), 'router')}: {format_list(devices)}"
        if devices
        else "Rates     need no change",
        *changes,
        f"Coverage  {format_coverage(new)}; it was {format_coverage(before)}",
        *([f"          {new.rests_on}"] if new.rests_on else []),
        f"Samples   {new.samples_per_s:,.1f}/s; they were {before.samples_per_s:,.1f}/s, and the "
        f"min-cost-flow bound is {new.retuned.flow_bound_per_s:,.1f}/s",
    ]
