"""The network map's SVG shapes: links, edge ports, monitors and beacons."""

from collections import defaultdict
from dataclasses import dataclass
from math import sqrt

from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.quantities import format_bps, format_share
from nornir_monplace.model.network import Link, get_arc_link, get_arc_slice, reshape_by_link
from nornir_monplace.report.layout import Anchor, Box, Layout, Point, compute_layout
from nornir_monplace.review.views import View
from nornir_monplace.traffic.observed_arcs import list_observed_arcs
from nornir_monplace.traffic.routed_traffic import Traffic

# A link or port is a blind spot when more than this share of its traffic is covered nowhere.
UNMONITORED_SHARE_THRESHOLD = 0.5
# Above this many links, those with a low load are drawn at reduced opacity.
_DENSE_LINKS = 150
_MIN_LINE_WIDTH, _MAX_LINE_WIDTH = 0.8, 6.0


@dataclass(frozen=True)
class LinkLine:
    """A link, or an edge port's square."""

    number: int
    # The indexes of its routers in `network.routers`.
    routers: tuple[int, ...]
    title: str
    # The names of the views in which its uncovered share exceeds `UNMONITORED_SHARE_THRESHOLD`.
    blind_in: tuple[str, ...]
    width: float
    opacity: float


@dataclass(frozen=True)
class Arrowhead:
    """A monitor on a link, drawn as an arrowhead in the direction of the observed traffic."""

    points: str
    title: str


@dataclass(frozen=True)
class PortBar:
    """One bar for a router's edge ports, filled to the `covered` share of their ingress traffic."""

    box: Box
    covered: float
    caption: str
    title: str


@dataclass(frozen=True)
class Overlay:
    """The shapes that are specific to one view, "now" or "plan"."""

    name: str
    marks: tuple[Arrowhead, ...]
    monitored_ports: tuple[int, ...]
    blind_ports: tuple[int, ...]
    bars: tuple[PortBar, ...]
    captions: dict[str, str]
    beacons: tuple[str, ...]
    unwatched: tuple[Point, ...]


@dataclass(frozen=True)
class Drawing:
    layout: Layout
    links: tuple[LinkLine, ...]
    ports: tuple[LinkLine, ...]
    overlays: tuple[Overlay, ...]
    busiest_bps: float


def build_drawing(traffic: Traffic, views: tuple[View, ...], *, has_taps: bool) -> Drawing:
    network = traffic.network
    layout = compute_layout(network)
    loads = reshape_by_link(traffic.arc_bps).max(axis=1)
    max_bps = max((float(loads[link_index]) for link_index in layout.anchors), default=0.0)
    min_opacity = 0.15 if len(layout.anchors) > _DENSE_LINKS else 1.0
    lines = {}
    for link_index in sorted([*layout.anchors, *layout.ports]):
        link = network.links[link_index]
        weight = min(1, sqrt(loads[link_index] / max_bps)) if max_bps else 0
        unseen: dict[str, float] = {
            view.name: _compute_uncovered_share(traffic, view, link_index) for view in views
        }
        lines[link_index] = LinkLine(
            link_index,
            routers=tuple(network.index[end.device] for end in (link.a, link.b) if end),
            title=_format_link_title(
                link, traffic.arc_bps[get_arc_slice(link_index)].tolist(), unseen
            ),
            blind_in=tuple(
                name for name, share in unseen.items() if share > UNMONITORED_SHARE_THRESHOLD
            ),
            width=round(_MIN_LINE_WIDTH + weight * (_MAX_LINE_WIDTH - _MIN_LINE_WIDTH), 1),
            opacity=round(min(1, min_opacity + weight), 2),
        )
    ports = tuple(lines[link_index] for link_index in layout.ports)
    return Drawing(
        layout,
        links=tuple(
            sorted((lines[link_index] for link_index in layout.anchors), key=lambda w: w.width)
        ),
        ports=ports,
        overlays=tuple(
            _build_overlay(traffic, layout, ports, view, not (has_taps and view.name == "plan"))
            for view in views
        ),
        busiest_bps=max_bps,
    )


def _compute_uncovered_share(traffic: Traffic, view: View, link: int) -> float:
    arcs = get_arc_slice(link)
    total = traffic.arc_bps[arcs].sum()
    return float(view.unseen_arc_bps[arcs].sum() / total) if total > 0 else 0.0


def _format_link_title(link: Link, bps: list[float], unseen: dict[str, float]) -> str:
    lines = [link.name, f"{format_bps(bps[0])} out of {link.a.device}, {format_bps(bps[1])} in"]
    if link.a.members:
        lines.append(f"A bundle of {', '.join(link.a.members)}")
    if any(bps):
        now, planned = (format_share(1 - unseen[name]) for name in ("now", "plan"))
        lines.append(f"Its traffic is {now} covered now, and {planned} after the plan")
    return "\n".join(lines)


def _build_overlay(
    traffic: Traffic, layout: Layout, ports: tuple[LinkLine, ...], view: View, has_rates: bool
) -> Overlay:
    network, marks, monitored = traffic.network, {}, set()
    for observed in list_observed_arcs(network, view.monitors):
        link_index, monitor = get_arc_link(observed.arc), view.monitors[observed.monitor]
        if network.links[link_index].is_edge:
            monitored.add(link_index)
            continue
        anchor = layout.anchors[link_index][network.links[link_index].a.device != observed.device]
        title = f"{monitor.device}:{monitor.interface} {monitor.direction}"
        title += f", 1 in {monitor.rate:,}" if has_rates else ""
        marks[observed.monitor, link_index] = Arrowhead(
            _format_arrowhead_points(anchor, monitor.direction), title
        )
    rates = defaultdict(list)
    for monitor in view.monitors:
        if has_rates and monitor.device in layout.boxes:
            rates[monitor.device].append(monitor.rate)
    # With no beacons, no link is marked as unmonitored: the overview already reports it.
    unwatched = sorted(view.unwatched) if view.beacons else []
    return Overlay(
        view.name,
        marks=tuple(marks.values()),
        monitored_ports=tuple(sorted(monitored & layout.ports.keys())),
        blind_ports=tuple(port.number for port in ports if view.name in port.blind_in),
        bars=tuple(
            _build_port_bar(traffic, view, name, box, monitored)
            for name, box in layout.bars.items()
        ),
        captions={
            name: _format_rate_caption(device_rates, layout.boxes[name])
            for name, device_rates in rates.items()
        },
        beacons=tuple(name for name in view.beacons if name in layout.boxes),
        unwatched=tuple(layout.compute_link_midpoint(link_index) for link_index in unwatched),
    )


def _build_port_bar(
    traffic: Traffic, view: View, router: str, box: Box, monitored: set[int]
) -> PortBar:
    network = traffic.network
    ports = [at for at in network.attachments[router] if network.links[at.link].is_edge]
    entering = [at.ingress_arc for at in ports]
    bps = float(traffic.arc_bps[entering].sum())
    covered = max(0.0, 1 - float(view.unseen_arc_bps[entering].sum()) / bps) if bps else 0.0
    sampled = [at.end.interface for at in ports if at.link in monitored]
    title = (
        f"{router} has {len(ports):,} edge ports, with "
        f"monitors on {format_list(sampled, 8) or 'none'}"
        f"\n{format_bps(bps)} enters by them, of which {format_share(covered)} is covered"
    )
    return PortBar(box, covered, f"{len(sampled):,} of {len(ports):,} ports", title)


def _format_arrowhead_points(at: Anchor, direction: str) -> str:
    corners = {
        "ingress": [(0, 1), (-6, 12), (6, 12)],
        "egress": [(-6, 2), (6, 2), (0, 13)],
        "both": [(0, 1), (-6, 8), (0, 15), (6, 8)],
    }[direction]
    return " ".join(f"{at.x + x:.0f},{at.y + at.outward * y:.0f}" for x, y in corners)


def _format_rate_caption(rates: list[int], box: Box) -> str:
    """`3 × 1:16384`, or with a range of rates, shortened to thousands if the box is narrow."""
    ends = sorted({min(rates), max(rates)})
    exact = f"{len(rates)} × 1:" + "–".join(map(str, ends))
    if box.fitted(exact) == exact:
        return exact
    abbreviated = (f"{rate / 1000:.0f}k" if rate >= 1000 else str(rate) for rate in ends)
    return f"{len(rates)}×1:" + "–".join(abbreviated)
