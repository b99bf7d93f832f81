"""One round of a watch: poll, evaluate, and retune or propose a plan."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path

from nornir.core import Nornir

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.quantities import format_share
from nornir_monplace.discovery import discover
from nornir_monplace.errors import DeviceError, InputError
from nornir_monplace.files.demands import read_demands
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Network
from nornir_monplace.model.outcome import WatchReport, WatchStatus
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.traffic_inputs import TrafficInputs
from nornir_monplace.model.watch import Decision, WatchState
from nornir_monplace.passive.watch_decision import decide_action
from nornir_monplace.passive.watch_proposal import meets_goals, propose_monitors
from nornir_monplace.passive.watch_relaxation import relax_rates
from nornir_monplace.planning import refresh_plan
from nornir_monplace.routing.digest import check_route_changes, compute_route_digests
from nornir_monplace.tasks.gather import gather
from nornir_monplace.tasks.watch_files import WatchFiles
from nornir_monplace.tasks.watch_poll import find_data_gaps, list_unread_devices
from nornir_monplace.tasks.watch_retune import RetunePusher
from nornir_monplace.tasks.watched_plan import DeployedPlan, extract_rate_changes
from nornir_monplace.traffic.routed_traffic import Traffic


class WatchStopped(Exception):
    """`stop` was set before the round had a result."""


@dataclass(kw_only=True)
class Watcher:
    nr: Nornir
    # `original` is the plan as stored. `plan` is its passive section, with the watch's options.
    original: Plan
    plan: Plan
    files: WatchFiles
    pusher: RetunePusher
    demands: Demands | str | Path | None
    interval_s: float | None
    max_unread: int
    get_time: Callable[[], datetime]
    progress: Callable[[str], None]
    stop: threading.Event

    def run_round(self) -> WatchReport:
        self.pusher.undo_unfinished_retune()
        polled = self._poll_network()
        return polled if isinstance(polled, WatchReport) else self._evaluate_network(polled)

    def report_unmeasured(
        self,
        status: WatchStatus,
        message: str,
        devices: Sequence[str] = (),
        findings: Sequence[Finding] = (),
    ) -> WatchReport:
        """Report a round with no measurement. It counts toward neither below-goal time nor
        relaxing.
        """
        update = {"measured_at": None, "relaxable_since": None}
        self.files.store_state(self.files.state.model_copy(update=update))
        return WatchReport(
            at=self.get_time(),
            status=status,
            message=message,
            unmeasured=tuple(devices),
            findings=tuple(findings),
        )

    def _poll_network(self) -> Network | WatchReport:
        """The network, or the report of a round that has missing data."""
        try:
            snapshot = gather(self.nr, self.interval_s, self.progress, stop=self.stop)
        except DeviceError:
            self._raise_if_stopped()
            raise
        for device in snapshot.devices:
            if device.was_read:
                # Nornir never clears `failed_hosts`
                self.nr.data.recover_host(device.name)
        self.files.store_poll(snapshot)
        consequence = "Coverage is unknown, and no rates are changed."
        unread = list_unread_devices(snapshot, self.plan)
        is_any_read = any(device.was_read for device in snapshot.devices)
        if unread or not is_any_read:
            is_tolerated = is_any_read and len(unread) <= self.max_unread
            unread = unread or sorted(self.nr.inventory.hosts)
            message = f"Could not read {format_list(unread)}. {consequence}"
            findings = [finding for finding in snapshot.findings if finding.device in unread]
            return self.report_unmeasured(
                "unknown" if is_tolerated else "failed", message, unread, findings
            )
        network = discover(snapshot, self.plan.policy)
        gaps = find_data_gaps(network, self.plan, needs_counters=self.demands is None)
        is_reset = any(gap.id == "counter-reset" for gap in gaps)
        if self.demands is None and not any(network.iter_loads()) and not is_reset:
            raise DeviceError("No counters came back, so the traffic is not known.")
        if gaps:
            devices = sorted({gap.device for gap in gaps if gap.device})
            cause = "Counters were reset, as by a reboot," if is_reset else "Data is missing"
            message = f"{cause} on {format_list(devices) or 'several devices'}. {consequence}"
            return self.report_unmeasured("unknown", message, devices, gaps)
        return network

    def _evaluate_network(self, network: Network) -> WatchReport:
        in_force, now = DeployedPlan(network, self.plan), self.get_time()
        demands = self.demands
        if isinstance(demands, str | Path):
            demands = read_demands(demands, network)
        deadline = self._start_deadline()
        traffic, current = refresh_plan(
            network, in_force.effective_plan, TrafficInputs(demands), deadline
        )
        has_drift = in_force.has_drift
        decision = decide_action(
            traffic, current, self.files.state, now, deadline, evaluate_only=has_drift
        )
        if not has_drift:
            decision = relax_rates(
                traffic, current, in_force.at_planned_rates, decision, now, deadline
            )
        self._raise_if_stopped()  # an interrupted search may have missed feasible rates
        routes = compute_route_digests(network)
        route_findings = check_route_changes(decision.state.routes or self.plan.routes, routes)
        state = decision.state.count_round(now, is_below_goal=decision.is_below_goal)
        self.files.store_state(state.model_copy(update={"routes": routes}))

        status = _get_status(decision, in_force)
        sentences = [*(finding.message for finding in route_findings), decision.message]
        pushed, proposal, additions = None, None, decision.add
        if has_drift:
            sentences += [str(f).removeprefix("network: ") for f in islice(in_force.findings, 3)]
        elif decision.plan is not None and (
            change := extract_rate_changes(decision.plan, in_force.plan)
        ):
            try:
                pushed = self.pusher.push_rates(change, in_force.translate_retune(change), now)
            except InputError as error:
                status = "failed"
                sentences.append(f"The new rates were not sent. {error}")
            else:
                if failures := [f"{o.device} ({o.status})" for o in pushed.devices if o.failed]:
                    status = "failed"
                    sentences.append(f"The new rates did not reach {format_list(failures)}.")
                elif not pushed.dry_run and decision.action == "retune":
                    status = "retuned"
        below_goal_s = (now - (state.below_goal_since or now)).total_seconds()
        if decision.is_below_goal:
            sentences.append(_describe_time_below_goal(decision, state, below_goal_s))
            # A retune makes the stored proposal stale, so renew it during the following hold-down.
            is_renewed = decision.action == "hold" and state.has_proposal
            if not has_drift and (decision.action in ("ok", "add") or is_renewed):
                proposed = self._propose_plan(traffic, current, decision.goal, routes)
                if proposed is not None:
                    proposal = str(self.files.proposal_path)
                    additions = additions or tuple(in_force.find_additions(proposed))
                    sentences.append(f"A plan that meets the goals is in {proposal}, for review.")
        return WatchReport(
            at=now,
            status=status,
            coverage=decision.coverage,
            threshold=decision.threshold,
            goal=decision.goal,
            samples_per_s=decision.samples_per_s,
            below_goal_s=below_goal_s,
            below_goal_total_s=state.below_goal_total_s,
            missing_count=len(in_force.missing),
            proposal=proposal,
            message=" ".join(sentences),
            guaranteed_coverage=decision.guaranteed_coverage,
            any_routing_coverage=decision.any_routing_coverage,
            routing=decision.routing,
            rests_on=decision.rests_on,
            add=additions,
            findings=(*network.findings, *in_force.findings, *route_findings, *decision.findings),
            push=pushed,
        )

    def _propose_plan(
        self, traffic: Traffic, current: Plan, goal: float, routes: dict[str, str]
    ) -> Sequence[Monitor] | None:
        """The monitors of the proposal on file, which is replaced only once it is out of date.

        It keeps the monitors that earlier rounds proposed, so that it also covers their traffic.
        """
        assert current.passive is not None
        if self.files.proposal_path is None:
            return None
        policy, deadline = current.policy.measuring, self._start_deadline()
        monitors, previous = current.passive.monitors, self.files.load_proposal()
        if previous is not None and previous.passive is not None and previous.routes == routes:
            monitors = previous.passive.monitors
            is_pushable = _serialise_configs(previous) == _serialise_configs(current)
            if is_pushable and meets_goals(traffic, monitors, policy, goal, deadline):
                return monitors
        passive = propose_monitors(traffic, monitors, policy, goal, deadline)
        if passive is None or self.stop.is_set():
            return None
        update = {"passive": passive, "active": self.original.active, "routes": routes}
        # The proposal changes no foreign sampling, so disable `adopt`.
        measuring = self.original.policy.measuring.model_copy(update={"adopt": False})
        proposal_policy = self.original.policy.model_copy(update={"passive": measuring})
        if not self.files.store_proposal(
            current.model_copy(update={**update, "policy": proposal_policy})
        ):
            return None
        self.files.store_state(self.files.state.model_copy(update={"has_proposal": True}))
        return passive.monitors

    def _start_deadline(self) -> Deadline:
        return Deadline(stop=self.stop).limit_to(self.plan.policy.time_limit_s)

    def _raise_if_stopped(self) -> None:
        if self.stop.is_set():
            raise WatchStopped


def _serialise_configs(plan: Plan) -> dict[str, str | None]:
    """Return each device's config as stored JSON, which omits empty values."""
    return {
        name: device.config.model_dump_json() if device.config else None
        for name, device in plan.devices.items()
    }


def _describe_time_below_goal(decision: Decision, state: WatchState, duration_s: float) -> str:
    goal = format_share(decision.goal)
    subject = f"Coverage has been below the goal of {goal}"
    return (
        f"{subject if decision.coverage < decision.goal else 'A goal has been missed'} for "
        f"{timedelta(seconds=duration_s)}, and in {state.below_goal_round_count:,} of "
        f"{state.round_count:,} measured rounds."
    )


def _get_status(decision: Decision, in_force: DeployedPlan) -> WatchStatus:
    """The status before any new rates are sent."""
    if in_force.unplanned and (in_force.missing or decision.action != "ok"):
        return "stale"
    if in_force.missing or in_force.silent or (in_force.degraded and decision.action != "ok"):
        return "drift"
    if decision.action == "retune" and decision.is_below_goal:
        return "would-retune"
    # A retune while the goals are met only saves samples.
    if decision.action in ("ok", "retune"):
        is_unverified = any(finding.severity == "unknown" for finding in decision.findings)
        return "unknown" if is_unverified else "ok"
    return "hold" if decision.action == "hold" else "add"
