"""The other plans that an operator might choose, each with the policy that selects it."""

import sys
import time
from dataclasses import dataclass, replace
from io import StringIO
from typing import Any

from ruamel.yaml import YAML

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.quantities import format_share
from nornir_monplace.common.time_shares import Reporting
from nornir_monplace.errors import GoalError, InputError
from nornir_monplace.model.network import Network
from nornir_monplace.model.passive import PassivePlan
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.port_classes import PortRequirement
from nornir_monplace.passive.find_candidates import list_foreign_monitors
from nornir_monplace.passive.planner import plan_passive
from nornir_monplace.platforms import resolve_platforms
from nornir_monplace.platforms.exporters import validate_plan_exports
from nornir_monplace.review.reasons import format_small_share
from nornir_monplace.review.steps import list_monitor_steps, sort_changes
from nornir_monplace.traffic.observed_arcs import find_monitors_on_links
from nornir_monplace.traffic.routed_traffic import Traffic

COLUMNS = (
    "Ports",
    "Exporters",
    "Sampling changes on",
    "Samples/s",
    "Counted twice",
    "Guaranteed",
    "Any routing",
)
# The time limit of all choices together.
_TIME_LIMIT_S = 6.0
# A search that uses more than this fraction of its time may have had a stage cut off.
_TIMEOUT_SUSPECT_SHARE = 0.3
_KEEP, _ONCE, _EDGE = "Keep what is deployed", "Each packet once", "Every edge port"
_MIN_PORTS, _MIN_DEVICES = "Fewest ports", "Fewest devices"
_ANY_ROUTING = "Any routing"
# Ordered by expected run time, since a search's unused time goes to the later ones.
_SEARCH_ORDER = (_EDGE, _KEEP, _ANY_ROUTING, _MIN_PORTS, _ONCE, _MIN_DEVICES)
_THIS_PLAN, _TIMED_OUT, _INFEASIBLE = "this plan", "not found in time", "no plan meets it"


@dataclass(frozen=True)
class Choice:
    name: str
    # The whole `passive` section of the policy, as one line of YAML.
    policy_line: str
    # A cell for each of `COLUMNS`. Empty if there is no plan; `note` then gives the reason.
    cells: tuple[str, ...] = ()
    note: str = ""

    @property
    def is_current(self) -> bool:
        return self.note == _THIS_PLAN


@dataclass(frozen=True)
class Choices:
    """A table of choices that all treat foreign samplers the same way, which `footing`
    describes.
    """

    footing: str
    rows: tuple[Choice, ...]


def compute_choices(
    network: Network, traffic: Traffic, plan: Plan, deadline: Deadline
) -> list[Choices]:
    """Plan the alternatives to a sampler `plan`, within `deadline` and `_TIME_LIMIT_S`.

    If foreign samplers make a choice infeasible, a second table adopts them.
    """
    policy = plan.policy.measuring
    if plan.passive is None or policy.monitor == "tap":
        return []
    variants = _list_variants(traffic, policy)
    if traffic.origin == "uniform" or deadline.expired:
        variants = {}
    steps = list_monitor_steps(traffic.network, plan.passive.monitors, policy)
    if any(step.action == "remove" for step in steps):
        variants = {_KEEP: {"keep_deployed": True}} | variants
    if not variants:
        return []
    deadline = replace(
        deadline.allocate_share(Reporting.CHOICES).limit_to(_TIME_LIMIT_S), progress=None
    )
    foreign_count = len(find_monitors_on_links(network, list_foreign_monitors(network, policy)))
    rows = _plan_variants(network, traffic, plan, variants, deadline)
    if not any(row.is_current for row in rows):
        cells = _format_cells(traffic.network, plan.passive, policy)
        rows = (Choice("This plan", format_policy_line(policy), cells, _THIS_PLAN), *rows)
    tables = [Choices(f"with the {foreign_count:,} that others set up" * bool(foreign_count), rows)]
    if foreign_count and any(
        row.name in (_ONCE, _EDGE) and row.note == _INFEASIBLE for row in rows
    ):
        variants = {name: keys | {"adopt": True} for name, keys in variants.items()}
        rows = _plan_variants(network, traffic, plan, variants, deadline)
        tables.append(Choices("in place of theirs", rows))
    return tables


def format_policy_line(policy: PassivePolicy) -> str:
    """`passive: {...}` with the keys that are needed to read back the same policy."""
    yaml, output = YAML(typ="safe", pure=True), StringIO()
    yaml.default_flow_style, yaml.width = True, sys.maxsize
    yaml.representer.sort_base_mapping_type_on_output = False
    # YAML 1.1 quotes more strings, such as `on` and `1:50`, that a reader may take for values.
    yaml.version = (1, 1)
    yaml.dump(_dump_keys(policy), output)
    return f"passive: {output.getvalue().partition('---')[2].strip()}"


def _dump_keys(policy: PassivePolicy) -> dict[str, Any]:
    keys = policy.model_dump(mode="json", exclude_defaults=True)
    # With `max_monitors` or `budget`, `coverage` is a goal only if explicit, so keep its default.
    if policy.maximises and policy.min_coverage:
        keys["coverage"] = policy.coverage
    return keys


def _update_policy(policy: PassivePolicy, keys: dict[str, Any]) -> PassivePolicy:
    return PassivePolicy.model_validate(_dump_keys(policy) | keys)


def _list_variants(traffic: Traffic, policy: PassivePolicy) -> dict[str, dict[str, Any]]:
    """By the name of each choice, the keys that it changes."""
    routed = "guaranteed" if policy.basis == "any_routing" else policy.basis
    variants: dict[str, dict[str, Any]] = {
        _MIN_PORTS: {"count_once": False, "minimize": "cost", "basis": routed},
        _MIN_DEVICES: {"count_once": False, "minimize": "devices", "basis": routed},
        _ONCE: {"count_once": True, "basis": routed},
        _ANY_ROUTING: {"basis": "any_routing", "count_once": False},
        _EDGE: {
            "candidates": "edge",
            "coverage": 0,
            "require": list(dict.fromkeys([*policy.require, PortRequirement(ports="edge")])),
            "count_once": False,
            "max_monitors": None,
            "budget": None,
        },
    }
    if traffic.counters is None:
        del variants[_ANY_ROUTING]
    if not any(link.is_edge for link in traffic.network.links):
        del variants[_EDGE]
    return variants


def _plan_variants(
    network: Network,
    traffic: Traffic,
    plan: Plan,
    variants: dict[str, dict[str, Any]],
    deadline: Deadline,
) -> tuple[Choice, ...]:
    assert plan.passive is not None
    current, rows = plan.policy.measuring, {}
    policies = {name: _update_policy(current, keys) for name, keys in variants.items()}
    current_line = format_policy_line(_update_policy(current, {}))
    for name, policy in policies.items():
        if format_policy_line(policy) == current_line:
            cells = _format_cells(traffic.network, plan.passive, policy)
            rows[name] = Choice(name, current_line, cells, _THIS_PLAN)
    pending = [name for name in _SEARCH_ORDER if name in policies and name not in rows]
    for index, name in enumerate(pending):
        result = _plan_variant(
            network,
            traffic,
            plan,
            policies[name],
            deadline.allocate_share(1 / (len(pending) - index)),
        )
        rows[name] = Choice(name, format_policy_line(policies[name]), *result)
    return tuple(rows[name] for name in variants)


def _plan_variant(
    network: Network, traffic: Traffic, plan: Plan, policy: PassivePolicy, deadline: Deadline
) -> tuple[tuple[str, ...], str]:
    """The cells and the note, from the same planner and refusals as `monplace plan`."""
    if deadline.expired:
        return (), _TIMED_OUT
    started, available_s = time.monotonic(), deadline.remaining_s
    try:
        full_policy, current = (
            plan.policy.model_copy(update={"passive": policy}),
            plan.policy.measuring,
        )
        if (policy.adopt, policy.require) != (current.adopt, current.require):
            routers = resolve_platforms(network, full_policy).routers
            traffic = replace(traffic, network=replace(traffic.network, routers=routers))
        passive, findings = plan_passive(traffic, policy, deadline)
        validate_plan_exports(plan.model_copy(update={"passive": passive, "policy": full_policy}))
    except GoalError as error:
        return (), _TIMED_OUT if "`time_limit_s`" in str(error) else _INFEASIBLE
    except InputError:
        return (), "refused; plan with it to see why"
    has_timed_out = time.monotonic() - started > _TIMEOUT_SUSPECT_SHARE * available_s or any(
        finding.id == "plan-timed-out" for finding in findings
    )
    if has_timed_out and policy.minimize == "devices" and not policy.maximises:
        assert plan.passive is not None
        is_comparable = policy.adopt == current.adopt
        if is_comparable and _count_exporters(passive) > _count_exporters(plan.passive):
            return (), _TIMED_OUT
    note = "the best found in time" if has_timed_out else ""
    return _format_cells(traffic.network, passive, policy), note


def _count_exporters(plan: PassivePlan) -> int:
    return len({monitor.device for monitor in plan.monitors})


def _format_cells(network: Network, plan: PassivePlan, policy: PassivePolicy) -> tuple[str, ...]:
    changes = sort_changes(list_monitor_steps(network, plan.monitors, policy))
    guaranteed, any_routing = plan.guaranteed_coverage, plan.any_routing_coverage
    return (
        f"{len({(monitor.device, monitor.interface) for monitor in plan.monitors}):,}",
        f"{_count_exporters(plan):,}",
        f"{len({step.monitor.device for step in changes}):,}",
        f"{plan.samples_per_s:,.0f}",
        format_small_share(plan.seen_twice),
        # Explicit demands are treated as exact, so their coverage counts as guaranteed.
        format_share(plan.coverage if guaranteed is None else guaranteed),
        "–" if any_routing is None else format_share(any_routing),
    )
