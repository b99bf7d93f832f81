"""Where each router, link and edge port is drawn, in SVG units."""

from collections import defaultdict
from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

from nornir_monplace.model.network import Network
from nornir_monplace.report.tiers import compute_tiers

_CELL_WIDTH = 96
_MIN_WIDTH = 1100
_MARGIN = 12
_MAX_BOX_WIDTH = 168
_TEXT_HEIGHT = 36
_LETTER_WIDTH = 6.6
PORT_SIZE = 9
_PORT_PITCH = 12
# A router with more edge ports than this gets one bar for all of them.
_MAX_PORT_SQUARES = 14
_ROW_GAP = 46
_TIER_GAP = 130
_MAX_ARC_HEIGHT = 70


class Point(NamedTuple):
    x: float
    y: float


class Anchor(NamedTuple):
    """Where a link meets a router."""

    x: float
    y: float
    # The direction in which the link leaves the router: -1 is up, 1 is down.
    outward: int


@dataclass(frozen=True)
class Box:
    x: float
    y: float
    width: float
    height: float

    @property
    def centre_x(self) -> float:
        return self.x + self.width / 2

    def fitted(self, text: str) -> str:
        """Return `text`, elided in the middle if it exceeds `width`, since names differ at the
        ends.
        """
        max_length = int((self.width - 6) / _LETTER_WIDTH)
        if len(text) <= max_length:
            return text
        return f"{text[: (max_length - 1) // 2]}…{text[-(max_length // 2) :]}"


@dataclass(frozen=True)
class Layout:
    width: float
    height: float
    boxes: dict[str, Box]
    # By link index: `anchors` has a link's two ends, `ports` the corner of an edge port's square.
    anchors: dict[int, tuple[Anchor, Anchor]]
    ports: dict[int, Point]
    # The port bar of each router with more than `_MAX_PORT_SQUARES` edge ports.
    bars: dict[str, Box]
    # The y coordinates of the separators between tiers.
    rules: tuple[float, ...]

    def curve(self, link: int) -> str:
        """A link's SVG path."""
        return "M{}C{} {} {}".format(
            *(f"{x:.0f} {y:.0f}" for x, y in self._compute_control_points(link))
        )

    def compute_link_midpoint(self, link: int) -> Point:
        a, control_a, control_b, b = self._compute_control_points(link)
        return Point((a.x + b.x) / 2, (a.y + 3 * control_a.y + 3 * control_b.y + b.y) / 8)

    def _compute_control_points(self, link: int) -> tuple[Point, ...]:
        """Return the control points of a Bézier curve for `link` that leaves both routers
        vertically.
        """
        a, b = self.anchors[link]
        if a.outward == b.outward:
            offset = min(_MAX_ARC_HEIGHT, 26 + abs(a.x - b.x) / 12)
        else:
            offset = abs(a.y - b.y) / 2
        control_a, control_b = (Point(end.x, end.y + end.outward * offset) for end in (a, b))
        return Point(a.x, a.y), control_a, control_b, Point(b.x, b.y)


def compute_layout(network: Network) -> Layout:
    levels = compute_tiers(network)
    width = max(_MIN_WIDTH, _CELL_WIDTH * max(len(row) for tier in levels for row in tier))
    edge_ports = {
        name: [at.link for at in ends if network.links[at.link].is_edge]
        for name, ends in network.attachments.items()
    }
    boxes: dict[str, Box] = {}
    ports: dict[int, Point] = {}
    bars: dict[str, Box] = {}
    rules = []
    y = float(_MAX_ARC_HEIGHT)
    for tier in levels:
        for row in tier:
            cell = (width - 2 * _MARGIN) / len(row)
            for i, name in enumerate(row):
                centre_x = _MARGIN + (i + 0.5) * cell
                if len(edge_ports[name]) > _MAX_PORT_SQUARES:
                    boxes[name], bars[name] = _build_box_with_bar(centre_x, y, cell)
                else:
                    boxes[name], squares = _build_box(centre_x, y, cell, edge_ports[name])
                    ports |= squares
            y += max(boxes[name].height for name in row) + _ROW_GAP
        y += _TIER_GAP - _ROW_GAP
        rules.append(y - _TIER_GAP / 2)
    height = y - _TIER_GAP + 2 * _MARGIN
    return Layout(
        width, height, boxes, _compute_anchors(network, boxes), ports, bars, tuple(rules[:-1])
    )


def _build_box(
    centre_x: float, y: float, cell: float, links: list[int]
) -> tuple[Box, dict[int, Point]]:
    """A router, with its edge ports as a panel of squares under its name."""
    width = min(_MAX_BOX_WIDTH, cell - 10)
    per_line = max(1, min(len(links), int((width - 6) // _PORT_PITCH)))
    left = centre_x - (per_line * _PORT_PITCH - (_PORT_PITCH - PORT_SIZE)) / 2
    squares = {
        link: Point(
            left + i % per_line * _PORT_PITCH, y + _TEXT_HEIGHT + i // per_line * _PORT_PITCH
        )
        for i, link in enumerate(links)
    }
    height = _TEXT_HEIGHT + 2 + ceil(len(links) / per_line) * _PORT_PITCH
    return Box(centre_x - width / 2, y, width, height), squares


def _build_box_with_bar(centre_x: float, y: float, cell: float) -> tuple[Box, Box]:
    """A router with a bar under its name, and room for a line of text under that."""
    box, _ = _build_box(centre_x, y, cell, [])
    bar = Box(box.x + 6, y + _TEXT_HEIGHT, box.width - 12, PORT_SIZE)
    return replace(box, height=box.height + 2 * _PORT_PITCH + 2), bar


def _compute_anchors(network: Network, boxes: dict[str, Box]) -> dict[int, tuple[Anchor, Anchor]]:
    """Link ends along the top or bottom of each router, in an order that avoids crossings."""
    sides: defaultdict[tuple[str, int], list[tuple[tuple[float, ...], int, int]]]
    sides = defaultdict(list)
    for link_index, link in enumerate(network.links):
        if link.b is None:
            continue
        for end, (local, remote) in enumerate([(link.a, link.b), (link.b, link.a)]):
            local_box, remote_box = boxes[local.device], boxes[remote.device]
            delta_x = remote_box.centre_x - local_box.centre_x
            order: tuple[float, ...] = (0, delta_x, link_index)
            if remote_box.y == local_box.y:
                # Nest same-row arcs: anchor the shortest one nearest to `side` of the router's box.
                side = 1 if delta_x > 0 else -1
                order = (side, -delta_x, -side * link_index)
            sides[local.device, 1 if remote_box.y > local_box.y else -1].append(
                (order, link_index, end)
            )
    anchors = {}
    for (name, outward), ends in sides.items():
        box = boxes[name]
        y = box.y + box.height if outward > 0 else box.y
        for i, (_, link_index, end) in enumerate(sorted(ends)):
            anchors[link_index, end] = Anchor(box.x + box.width * (i + 0.5) / len(ends), y, outward)
    return {
        link_index: (anchors[link_index, 0], anchors[link_index, 1])
        for link_index, end in anchors
        if end == 0
    }
