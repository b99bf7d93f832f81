"""From probe results to failed links, dead routers, and lossy or slow links."""

import math
from collections.abc import Iterable, Iterator, Mapping

from nornir_monplace.active.localise.dead_routers import (
    UnreachedRouter,
    can_explain_failures,
    classify_routers,
    find_unreached_routers,
)
from nornir_monplace.active.localise.evidence import (
    Evidence,
    FailedProbe,
    intersect_suspect_links,
    union_bit_sets,
)
from nornir_monplace.active.localise.latest import GroupedResults, group_results
from nornir_monplace.active.localise.quality import Quality, QualityEstimator
from nornir_monplace.active.localise.traceroute import HopReader
from nornir_monplace.active.paths.round_trips import iter_set_bits
from nornir_monplace.active.paths.topology import build_planned_trips
from nornir_monplace.common.formatting import format_count, format_list
from nornir_monplace.errors import InputError
from nornir_monplace.model.active import ActivePlan
from nornir_monplace.model.diagnosis import (
    DEFAULT_MAX_DELAY_MS,
    DEFAULT_MAX_LOSS,
    Diagnosis,
    LinkVerdict,
    ProbeResult,
    RouterVerdict,
    format_loss,
)
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.plan import Plan, require_active_plan

# The default `max_loss` is at most this share of the loss in `active.detect_loss`, so that a link
# at the goal is named even when the sample understates its loss.
_GOAL_LOSS_SHARE = 0.25


def diagnose(
    plan: Plan | ActivePlan,
    results: Iterable[ProbeResult],
    *,
    max_loss: float | None = None,
    max_delay_ms: float = DEFAULT_MAX_DELAY_MS,
) -> Diagnosis:
    """Locate failed, lossy and slow links and dead routers from probe results.

    A probe with no result is no evidence. A probe's latest result decides whether it fails, and all
    of its results count toward loss and delay.

    Args:
        plan: The plan whose probes ran, or its active part.
        results: The probes' results, in any order.
        max_loss: The loss fraction above which a link is lossy. The default is
            `DEFAULT_MAX_LOSS`, or a quarter of the `active.detect_loss` goal if that is lower.
        max_delay_ms: The increase in delay above which a link is slow.

    Returns:
        The verdicts on links and routers, with findings.

    Raises:
        InputError: If `max_loss` or `max_delay_ms` is out of range, or the plan has no probes
            or an invalid topology.
    """
    return Diagnoser(plan, max_loss, max_delay_ms).diagnose(results)


class Diagnoser:
    """Computes a plan's routes once, to diagnose many sets of results."""

    def __init__(
        self,
        plan: Plan | ActivePlan,
        max_loss: float | None = None,
        max_delay_ms: float = DEFAULT_MAX_DELAY_MS,
    ) -> None:
        if max_loss is not None and not 0 <= max_loss < 1:
            raise InputError(f"max_loss must be a share from 0 to below 1; got {max_loss:g}.")
        if not 0 <= max_delay_ms < math.inf:
            raise InputError(f"max_delay_ms must be 0 or more; got {max_delay_ms:g}.")
        goal = isinstance(plan, Plan) and plan.policy.active and plan.policy.active.detect_loss
        default = min(DEFAULT_MAX_LOSS, _GOAL_LOSS_SHARE * goal.loss) if goal else DEFAULT_MAX_LOSS
        self._max_loss = default if max_loss is None else max_loss
        self._is_loss_required = max_loss is not None
        # The smallest loss fraction that the echo counts are expected to detect.
        self._expected_resolution = max_loss or (goal.loss if goal else DEFAULT_MAX_LOSS)
        self._max_delay_ms = max_delay_ms
        self._plan = require_active_plan(plan)
        self._routes, self._trips = build_planned_trips(self._plan)
        self._reader = HopReader(self._routes, self._plan.topology)
        self._names = [link.name for link in self._routes.network.links]
        self._unmonitored_links = {entry.link for entry in self._plan.blind_links}

    def diagnose(self, results: Iterable[ProbeResult]) -> Diagnosis:
        probes = self._plan.probes
        grouped = group_results(probes, results)
        current = grouped.current
        silent = sorted({p.beacon for p in probes} - {probes[i].beacon for i in grouped.series})
        evidence = Evidence(self._routes, self._trips, self._reader, current)

        unreached = find_unreached_routers(evidence)
        presumed = evidence.find_presumed_down_links()
        for suspect in unreached if presumed else ():
            if can_explain_failures(suspect.links, evidence.failed_probes):
                presumed &= suspect.links
        certain = evidence.down | presumed
        index = self._routes.network.index
        dead, possibly_dead = classify_routers(
            evidence, unreached, certain, {index[b] for b in silent}
        )
        dead_router_links = union_bit_sets(suspect.links for suspect in dead)
        failed_links = certain | dead_router_links
        unexplained_probes = [
            failed_probe
            for failed_probe in evidence.failed_probes
            if not failed_probe.links & failed_links
        ]
        cleared = evidence.cleared & ~dead_router_links
        possible = union_bit_sets(
            f.trip.target_links if f.links & failed_links else f.links
            for f in evidence.failed_probes
        )
        possible &= ~(failed_links | cleared)
        likely = iter_set_bits(
            intersect_suspect_links(unexplained_probes) & possible if unexplained_probes else 0
        )
        unknown = (1 << len(self._names)) - 1 & ~(failed_links | cleared | possible)

        lost = sum(not result.ok for result in current.values())
        missing = len(probes) - len(current)
        quality = self._estimate_quality(grouped, failed_links | possible)
        resolution_findings = list(self._check_resolution(quality))
        is_unproven = any(finding.severity == "unknown" for finding in resolution_findings)
        failing = len(evidence.passed) < len(current) or quality.lossy_links or quality.slow_links
        return Diagnosis(
            status="failed" if failing else "incomplete" if missing or is_unproven else "healthy",
            certain=tuple(
                self._build_certain_verdict(i, evidence)
                for i in iter_set_bits(certain & ~dead_router_links)
            ),
            possible=tuple(
                self._build_possible_verdict(i, evidence, failed_links)
                for i in iter_set_bits(possible)
            ),
            likely=tuple(
                self._names[i] for i in likely if evidence.is_consistent_with(failed_links | 1 << i)
            ),
            cleared=self._get_link_names(cleared),
            unknown=tuple(self._iter_unknown_verdicts(unknown, current)),
            dead_routers=tuple(
                self._build_router_verdict(suspect, certain, True) for suspect in dead
            ),
            possible_routers=tuple(
                self._build_router_verdict(suspect, certain, False) for suspect in possibly_dead
            ),
            silent_beacons=tuple(silent),
            lossy_links=tuple(quality.lossy_links),
            slow_links=tuple(quality.slow_links),
            link_losses=tuple(quality.link_losses),
            max_loss=self._max_loss,
            result_times_s=self._find_result_times(grouped),
            probes_passed=len(evidence.passed),
            probes_failed=lost,
            probes_rerouted=len(current) - lost - len(evidence.passed),
            probes_missing=missing,
            findings=(
                *grouped.findings,
                *self._iter_findings(evidence, silent, cleared),
                *quality.findings,
                *resolution_findings,
            ),
        )

    def _estimate_quality(self, grouped: GroupedResults, suspect_links: int) -> Quality:
        """Estimate loss and delay from the passing probes that cross none of `suspect_links`."""
        series = {
            i: results
            for i, results in grouped.series.items()
            if grouped.current.get(i, results[-1]).ok
            and not self._trips[i].on_any_path & suspect_links
        }
        has_counts = any(
            len(results) > 1 or results[0].sent or results[0].rtt_ms is not None
            for results in series.values()
        )
        if not (has_counts or self._is_loss_required):
            return Quality()
        estimator = QualityEstimator(self._routes, self._trips, self._plan.probes)
        return estimator.estimate(series, grouped.failure_runs, self._max_loss, self._max_delay_ms)

    def _check_resolution(self, quality: Quality) -> Iterator[Finding]:
        named = {link for entry in quality.lossy_links for link in (entry.link, *entry.others)}
        resolution = self._expected_resolution
        low_resolution = [
            entry
            for entry in quality.link_losses
            if entry.detectable_loss > resolution and entry.link not in named
        ]
        if not low_resolution:
            return
        worst = max(low_resolution, key=lambda entry: entry.detectable_loss)
        # With so few echoes, a link at `max_loss` has fewer than one expected loss.
        is_unproven = (
            self._is_loss_required and min(e.echoes for e in low_resolution) * resolution < 1
        )
        yield Finding(
            id="too-few-echoes",
            severity="unknown" if is_unproven else "info",
            message=(
                f"There are too few echoes to be sure of seeing {format_loss(resolution)} loss "
                f"on {format_count(len(low_resolution), 'link')}. On "
                f"{worst.link}, the least loss that could have "
                f"been seen is {format_loss(worst.detectable_loss)} (echoes: {worst.echoes:,})."
            ),
            remedy="Give results for a longer time, or plan with `active.detect_loss`.",
        )

    def _find_result_times(self, grouped: GroupedResults) -> dict[str, float | None]:
        latest = sorted(grouped.series.items(), key=lambda item: item[1][-1].time_s or math.inf)
        return {
            self._names[link]: results[-1].time_s
            for i, results in latest
            for link in iter_set_bits(self._trips[i].on_all_paths)
        }

    def _get_link_names(self, links: int) -> tuple[str, ...]:
        return tuple(self._names[link] for link in iter_set_bits(links))

    def _describe_failed_probe(self, failed_probe: FailedProbe) -> str:
        symptom = "gets no reply" if failed_probe.lost else "has left its planned route"
        return f"{self._plan.probes[failed_probe.probe].label} {symptom}"

    def _find_most_specific_probe(
        self, link: int, evidence: Evidence, failed_links: int = 0
    ) -> FailedProbe:
        """Return the failed probe over `link` that has the fewest other suspect links."""
        return min(
            (
                failed_probe
                for failed_probe in evidence.failed_probes
                if failed_probe.links >> link & 1
            ),
            key=lambda f: (bool(f.links & failed_links), (f.links & ~evidence.cleared).bit_count()),
            default=evidence.failed_probes[0],
        )

    def _build_certain_verdict(self, link: int, evidence: Evidence) -> LinkVerdict:
        description = self._describe_failed_probe(self._find_most_specific_probe(link, evidence))
        condition = (
            "" if evidence.down >> link & 1 else ", if the path probes that pass kept their routes"
        )
        reason = f"{description}, and no other link explains it{condition}."
        return LinkVerdict(link=self._names[link], reason=reason)

    def _build_possible_verdict(
        self, link: int, evidence: Evidence, failed_links: int
    ) -> LinkVerdict:
        failed_probe = self._find_most_specific_probe(link, evidence, failed_links)
        others = failed_probe.links & failed_links or failed_probe.links & ~evidence.cleared & ~(
            1 << link
        )
        alternative = (
            f"the failure of {format_list(self._get_link_names(others), 2)}"
            if others
            else "another fault"
        )
        reason = (
            f"{self._describe_failed_probe(failed_probe)}, which {alternative} would also explain."
        )
        return LinkVerdict(link=self._names[link], reason=reason)

    def _iter_unknown_verdicts(
        self, links: int, current: Mapping[int, ProbeResult]
    ) -> Iterator[LinkVerdict]:
        reported_trips = (self._trips[i] for i in current) if links else ()
        reported = union_bit_sets(trip.target_links or trip.on_all_paths for trip in reported_trips)
        for link in iter_set_bits(links):
            reason = "Its probes have no result."
            if self._names[link] in self._unmonitored_links:
                reason = "No probe watches it."
            elif reported >> link & 1:
                reason = "Its probes cross links that are not cleared, so they prove nothing."
            yield LinkVerdict(link=self._names[link], reason=reason)

    def _build_router_verdict(
        self, suspect: UnreachedRouter, certain: int, dead: bool
    ) -> RouterVerdict:
        probes = format_list(
            (self._plan.probes[failed_probe.probe].label for failed_probe in suspect.lost_probes), 2
        )
        verdict = "It is dead or cut off" if dead else "Failed links would explain that as well"
        return RouterVerdict(
            router=self._routes.network.routers[suspect.router].name,
            reason=f"Nothing shows it alive, and there is no reply to {probes}. {verdict}.",
            links=self._get_link_names(suspect.links),
            failed_links=self._get_link_names(suspect.links & certain),
        )

    def _iter_findings(
        self, evidence: Evidence, silent: list[str], cleared: int
    ) -> Iterator[Finding]:
        for name in silent:
            yield Finding(
                id="beacon-silent",
                severity="unknown",
                device=name,
                message="None of its probes has a result, which says nothing of any link.",
                remedy="Check that it can be reached and runs the plan's probes.",
            )
        for beacon in sorted(evidence.unanswered_beacons):
            yield Finding(
                id="beacon-unanswered",
                device=self._routes.network.routers[beacon].name,
                message="Every one of its probes fails, so they make no link certain.",
                remedy="Check that it is not cut off, may send ICMP and has the source addresses.",
            )
        if unexplained := [
            f for f in evidence.unexplained if f.trip.beacon not in evidence.unanswered_beacons
        ]:
            yield Finding(
                id="probe-unexplained",
                message=(
                    "Every link on the route is up, yet "
                    f"{format_list(map(self._describe_failed_probe, unexplained), 3)}."
                ),
                remedy="Look for a filter or a policer, or plan again if the network has changed.",
            )
        if presumed := cleared & ~evidence.up:
            yield Finding(
                id="links-presumed-up",
                severity="info",
                message=(
                    f"Path probes clear {format_list(self._get_link_names(presumed), 3)}, "
                    "but would also pass once the IGP had gone round them."
                ),
                remedy="Give the probes' paths, or plan with link probes.",
            )
