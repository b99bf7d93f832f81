"""`fields` under `require`: the records of each port carry AS numbers or the BGP next hop."""

from collections.abc import Iterator, Sequence
from typing import override

from nornir_monplace.model.base import RecordField
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Network, RequiredPort
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.goals.goal import Violation
from nornir_monplace.passive.goals.port_goal import PortGoal, build_port_finding
from nornir_monplace.passive.problem.required_ports import SampledPort, group_by_interface

_FIELD_NAMES = {"as": "AS numbers", "next_hop": "the BGP next hop"}
_REMEDY = "Run `monplace plan` and push it."


class RecordFieldsGoal(PortGoal):
    order = 59

    @override
    def is_active(self, policy: PassivePolicy) -> bool:
        return any(requirement.fields for requirement in policy.require)

    @override
    def find_port_violations(
        self, ports: Sequence[SampledPort], network: Network, policy: PassivePolicy
    ) -> Iterator[Violation]:
        for sampled, _ in group_by_interface(
            s for s in ports if s.monitor and _list_missing(s.port)
        ):
            export, missing = sampled.port.export, _list_missing(sampled.port)
            names = " and ".join(_FIELD_NAMES[name] for name in missing)
            suffix = f"{names}, which `fields` asks of `{sampled.port.requirement.label}`."
            if export.fields is None:
                predicate = f"has a config that does not show whether its records carry {suffix}"
                remedy = "Gather again if the snapshot is from an earlier release."
                finding = build_port_finding("export-options-unknown", sampled, predicate, remedy)
                finding = finding.model_copy(update={"severity": "unknown"})
            else:
                predicate = f"exports records without {suffix}"
                finding = build_port_finding(
                    "required-fields-missing", sampled, predicate, _REMEDY, len(missing)
                )
                if not set(missing) <= set(export.supported_fields):
                    remedy = (
                        f"They are not available from {export.limited_by}. Remove `fields` for "
                        "these ports, and let the collector add them from BGP or BMP."
                    )
                    finding = finding.model_copy(update={"remedy": remedy})
            yield Violation("fields", finding, "placement")

    @override
    def explain_refusal(self, finding: Finding) -> str:
        if finding.remedy != _REMEDY:
            return finding.remedy
        return (
            "Someone else's exporter serves the port, or BGP has no address family for its VRF. "
            "Add the fields by hand, or plan with `adopt: true`."
        )


def _list_missing(port: RequiredPort) -> list[RecordField]:
    return [name for name in port.requirement.fields if name not in (port.export.fields or ())]
