"""The report as one HTML file that needs no network."""

import re
from base64 import b64encode
from hashlib import sha256
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from nornir_monplace.common.deadline import NO_DEADLINE, Deadline
from nornir_monplace.common.formatting import format_count
from nornir_monplace.common.quantities import format_bps, format_share
from nornir_monplace.export.taps import get_taps
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.explanation import Explanation, PortExplanation
from nornir_monplace.model.flows import Flows
from nornir_monplace.model.history import LoadHistory
from nornir_monplace.model.network import Network
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.traffic_inputs import DEFAULT_FLOWS_TOLERANCE, TrafficInputs
from nornir_monplace.passive.curve import PlacedPoint
from nornir_monplace.report.chart import build_chart
from nornir_monplace.report.config_lines import annotate_lines
from nornir_monplace.report.drawing import UNMONITORED_SHARE_THRESHOLD, build_drawing
from nornir_monplace.report.explanation import format_lost_share
from nornir_monplace.report.heat_map import build_traffic_heat_map, format_compact_bps
from nornir_monplace.report.highlights import build_demand_rows, build_probe_highlights
from nornir_monplace.report.layout import PORT_SIZE
from nornir_monplace.report.overview import build_overview
from nornir_monplace.report.taps import TAP_HEADINGS, format_peak_basis, format_tap_cells
from nornir_monplace.report.timeline import build_timeline
from nornir_monplace.resources import get_template_root
from nornir_monplace.review.choices import COLUMNS
from nornir_monplace.review.findings import group_findings
from nornir_monplace.review.review import Review, build_review


def html_report(
    network: Network,
    plan: Plan,
    demands: Demands | None = None,
    *,
    templates: str | Path | None = None,
    deadline: Deadline = NO_DEADLINE,
    flows: Flows | None = None,
    flows_tolerance: float = DEFAULT_FLOWS_TOLERANCE,
    history: LoadHistory | None = None,
) -> str:
    """Render a self-contained HTML report that compares `plan` with the deployed monitoring.

    Args:
        network: The network, with its current configuration.
        plan: The plan to report on.
        demands: The traffic matrix. By default, traffic is estimated from counters.
        templates: The directory of config templates that the push will use.
        deadline: When to stop computing guarantees and alternatives.
        flows: Flow records that constrain the traffic estimate.
        flows_tolerance: The relative error allowed for `flows`.
        history: Link loads over time, which add the guarantee for each interval.

    Returns:
        The HTML document.

    Raises:
        InputError: If `plan` names a device that `network` does not have, or an input is invalid.
    """
    directory = None if templates is None else Path(templates)
    inputs = TrafficInputs(demands, history, flows, flows_tolerance)
    return render_page(build_review(network, plan, inputs, directory, deadline))


def render_page(review: Review) -> str:
    plan, traffic, now, planned = review.plan, review.traffic, review.now, review.planned
    policy = plan.policy.measuring
    curve = None
    if plan.passive is not None:
        plan_point = PlacedPoint(
            bidirectional_coverage=plan.passive.bidirectional_coverage,
            monitors=len(plan.passive.taps)
            or sum(not monitor.foreign for monitor in planned.monitors),
            coverage=planned.coverage.coverage,
            guaranteed_coverage=planned.coverage.guaranteed_coverage,
            any_routing_coverage=planned.coverage.any_routing_coverage,
            gain=0.0,
            status="feasible",
        )
        curve = build_chart(review.curve, plan_point)
    over_time = traffic.history and build_timeline(
        traffic.history.loads.times, (now, planned), policy.min_coverage or 1
    )
    probes = () if plan.active is None else plan.active.probes
    template_directory = get_template_root() / "report"
    style, script = (
        (template_directory / name).read_text("utf-8") for name in ("page.css", "page.js")
    )
    return (
        _create_environment(template_directory)
        .get_template("page.html")
        .render(
            review=review,
            network=traffic.network,
            plan=plan,
            overview=build_overview(review),
            drawing=build_drawing(traffic, (now, planned), has_taps=review.has_taps),
            curve=curve,
            timeline=over_time,
            choices=review.choices,
            heat=build_traffic_heat_map(traffic),
            changed_ports=_group_by_device(review.explanation),
            taps=get_taps(plan),
            findings=group_findings(review),
            probes=list(zip(probes, build_probe_highlights(traffic.network, probes), strict=True)),
            demands=build_demand_rows(traffic, now, planned),
            style=Markup(style),
            script=Markup(script),
        )
    )


def _group_by_device(explanation: Explanation | None) -> dict[str, list[PortExplanation]]:
    by_device: dict[str, list[PortExplanation]] = {}
    for port in explanation.ports if explanation else ():
        by_device.setdefault(port.device, []).append(port)
    return by_device


def _format_code_spans(text: str) -> Markup:
    """Escape `text`, and then show what it has between backticks as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _create_environment(template_directory: Path) -> Environment:
    environment = Environment(
        loader=FileSystemLoader(template_directory),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "share": format_share,
        "bps": format_bps,
        "short_bps": format_compact_bps,
        "counted": format_count,
        "prose": _format_code_spans,
        "annotate_lines": annotate_lines,
        "tap_cells": format_tap_cells,
        "peak_basis": format_peak_basis,
        "lost_share": format_lost_share,
        "whole": "{:,.0f}".format,
        "digest": lambda text: b64encode(sha256(text.encode()).digest()).decode(),
    }
    environment.globals |= {
        "port_size": PORT_SIZE,
        "blind_share": UNMONITORED_SHARE_THRESHOLD,
        "tap_headings": TAP_HEADINGS,
        "choice_columns": COLUMNS,
    }
    return environment
