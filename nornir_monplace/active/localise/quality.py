"""From echo counts and delays to lossy links, slow links and routers that police echoes."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from nornir_monplace.active.localise.design import build_design
from nornir_monplace.active.localise.measurements import (
    DelayMeasurements,
    FailureRun,
    LossMeasurements,
    count_echoes,
    measure_added_delay,
)
from nornir_monplace.active.localise.regression import (
    Cause,
    Design,
    compute_threshold,
    find_causes,
)
from nornir_monplace.active.paths.round_trips import ProbeRoutes, RoundTrip
from nornir_monplace.common.formatting import format_count, format_list
from nornir_monplace.model.active import MIN_LOST_ECHOES, Probe
from nornir_monplace.model.base import Floats
from nornir_monplace.model.diagnosis import LinkLoss, LossyLink, ProbeResult, SlowLink, format_loss
from nornir_monplace.model.findings import Finding

# Healthy loss or delay, for each probe and for each link, is at most this share of the limit.
_BACKGROUND_SHARE = 0.2
_MIN_BACKGROUND_LOSS = 1e-6
_MIN_BACKGROUND_DELAY_MS = 1e-3
# Statistical power: the probability that a link with `detectable_loss` is reported.
_POWER = 0.95


@dataclass
class Quality:
    lossy_links: list[LossyLink] = field(default_factory=list)
    slow_links: list[SlowLink] = field(default_factory=list)
    link_losses: list[LinkLoss] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


class QualityEstimator:
    def __init__(
        self, routes: ProbeRoutes, trips: Sequence[RoundTrip], probes: Sequence[Probe]
    ) -> None:
        self._routes, self._trips, self._probes = routes, trips, probes
        self._names = [link.name for link in routes.network.links]

    def estimate(
        self,
        series: Mapping[int, Sequence[ProbeResult]],
        runs: Mapping[int, Sequence[FailureRun]],
        max_loss: float,
        max_delay_ms: float,
    ) -> Quality:
        """`series` holds the results of each probe whose route has no failed link."""
        quality = Quality()
        counts = {probe: count_echoes(results, runs[probe]) for probe, results in series.items()}
        if interrupted := [self._probes[i].label for i in counts if counts[i][2]]:
            quality.findings.append(
                Finding(
                    id="probe-outage-ended",
                    message=(
                        f"An outage of {format_list(interrupted, 3)} has ended, and is not counted "
                        "as loss."
                    ),
                    remedy="Look for a link that flaps.",
                )
            )
        if counts := {probe: count for probe, count in counts.items() if count[0]}:
            sent, lost, _ = np.array(list(counts.values()), float).T
            self._add_losses(quality, list(counts), LossMeasurements(sent, lost), max_loss)
        self._add_delays(quality, series, max_delay_ms)
        return quality

    def _build_design(self, probes: Sequence[int], minimum: float, limit: float) -> Design:
        bounds = (minimum, max(_BACKGROUND_SHARE * limit, 2 * minimum))
        return build_design(self._routes, [self._trips[i] for i in probes], bounds)

    def _add_losses(
        self, quality: Quality, probes: list[int], data: LossMeasurements, max_loss: float
    ) -> None:
        design = self._build_design(probes, _MIN_BACKGROUND_LOSS, max_loss)
        causes, background = find_causes(design, data)
        causes = [c for c in causes if data.lost[c.exposure > 0].sum() >= MIN_LOST_ECHOES]
        for cause in sorted(causes, key=lambda cause: -cause.value):
            if (loss := _convert_to_loss(cause.value)) <= max_loss:
                continue
            if cause.candidate < len(self._names):
                fields = self._describe_link(cause, _convert_to_loss)
                quality.lossy_links.append(LossyLink(loss=loss, **fields))
            else:
                effect = f"loses {format_loss(loss)} of the echoes sent to it"
                quality.findings.append(self._report_router(cause, effect))

        incidence = design.certain_incidence
        sent, lost = incidence @ data.sent, incidence @ data.lost
        fitted = {cause.candidate: _convert_to_loss(cause.value) for cause in causes}
        explained = sum((cause.value * cause.exposure for cause in causes), np.zeros(len(probes)))
        # Loss that a cause explains is noise for every other link on the same probes.
        noise = incidence @ ((background + explained) * data.sent)
        residual = lost - incidence @ (-np.expm1(-explained) * data.sent)
        for link in np.flatnonzero(sent).tolist():
            rows = incidence.indices[incidence.indptr[link] : incidence.indptr[link + 1]]
            # The lowest loss among the link's probes is an upper bound on the link's loss.
            upper = min(residual[link] / sent[link], (data.lost / data.sent)[rows].min())
            detectable = _compute_detectable_loss(design, data, sent[link], noise[link])
            quality.link_losses.append(
                LinkLoss(
                    link=self._names[link],
                    echoes=int(sent[link]),
                    loss=fitted.get(link, _round_significant(max(upper, 0))),
                    detectable_loss=detectable,
                )
            )

    def _add_delays(
        self, quality: Quality, series: Mapping[int, Sequence[ProbeResult]], max_delay_ms: float
    ) -> None:
        changes = {
            probe: measure_added_delay(results)
            for probe, results in series.items()
            if any(result.rtt_ms is not None for result in results)
        }
        measured = {probe: change for probe, change in changes.items() if change}
        if no_baseline_count := len(changes) - len(measured):
            quality.findings.append(
                Finding(
                    id="delay-no-baseline",
                    severity="info",
                    message=(
                        f"The `rtt_ms` of {format_count(no_baseline_count, 'probe')} "
                        "is not used, since there are too few earlier results to compare it with."
                    ),
                    remedy="Give a series of results with their times, from before the change.",
                )
            )
        if not measured:
            return
        design = self._build_design(list(measured), _MIN_BACKGROUND_DELAY_MS, max_delay_ms)
        data = DelayMeasurements(*np.array(list(measured.values())).T)
        for cause in sorted(find_causes(design, data).causes, key=lambda cause: -cause.value):
            if cause.value <= max_delay_ms:
                continue
            if cause.candidate < len(self._names):
                fields = self._describe_link(cause, _round_significant)
                quality.slow_links.append(
                    SlowLink(added_delay_ms=_round_significant(cause.value), **fields)
                )
            else:
                effect = f"answers echoes {cause.value:.1f} ms later than before"
                quality.findings.append(self._report_router(cause, effect))

    def _describe_link(self, cause: Cause, convert: Callable[[float], float]) -> dict[str, Any]:
        link_count = len(self._names)
        return {
            "link": self._names[cause.candidate],
            "interval": tuple(map(convert, cause.interval)),
            "others": tuple(self._names[i] for i in cause.alternatives if i < link_count),
            "masked": tuple(self._names[i] for i in cause.masked),
            "routers": tuple(
                self._get_router_name(i) for i in cause.alternatives if i >= link_count
            ),
        }

    def _get_router_name(self, candidate: int) -> str:
        return self._routes.network.routers[candidate - len(self._names)].name

    def _report_router(self, cause: Cause, effect: str) -> Finding:
        return Finding(
            id="target-policed",
            device=self._get_router_name(cause.candidate),
            message=f"It {effect}, and probes through it show no such thing, so no link is blamed.",
            remedy="Check its control-plane policer and its CPU load.",
        )


def _round_significant(value: float) -> float:
    return float(f"{value:.4g}")


def _convert_to_loss(value: float) -> float:
    return _round_significant(-math.expm1(-value))


def _compute_detectable_loss(
    design: Design, data: LossMeasurements, echo_count: float, noise_count: float
) -> float:
    """Return the minimum loss that `echo_count` echoes detect with probability `_POWER`, given
    `noise_count` expected background losses.
    """
    threshold = compute_threshold(len(design.penalty))
    max_background = design.background_bounds[1] * (1 + design.hop_counts.mean())
    counts: Floats = MIN_LOST_ECHOES + np.floor(noise_count + np.geomspace(1, 1e4, 120)) - 1
    # Without the link as a cause, the background would absorb its losses, up to the bound.
    absorbed = echo_count * np.minimum(counts / data.sent.sum(), max_background)
    expected = np.maximum(noise_count, absorbed)
    gains = counts * np.log(counts / expected) - counts + expected
    is_significant = (gains >= threshold) & (counts > expected)
    if not is_significant.any():
        return 1.0
    mean_count = gammaincinv(counts[is_significant.argmax()], _POWER) - noise_count
    return _round_significant(min(mean_count / echo_count, 1))
