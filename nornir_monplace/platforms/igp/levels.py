"""Reduces IS-IS's per-level metrics to the routing model's one metric per link."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from nornir_monplace.model.config import Igp
from nornir_monplace.platforms.igp.parsed_routing import (
    ISIS_DEFAULT_METRIC,
    ISIS_MAXIMUM_METRIC,
    ISIS_NARROW_METRIC,
    Membership,
    Process,
)
from nornir_monplace.platforms.parsing.node import Node, parse_unsigned_int

BOTH_LEVELS = frozenset({1, 2})


@dataclass(frozen=True)
class Circuit:
    """The IS-IS settings of one interface, or a process's defaults for all its interfaces."""

    levels: frozenset[int]
    # The explicitly configured metrics, by level.
    metrics: Mapping[int, int]
    wide_levels: frozenset[int] = BOTH_LEVELS
    passive_levels: frozenset[int] = frozenset()
    reference_mbps: float | None = None


def build_isis_membership(interface: str, process: Process, circuit: Circuit) -> Membership:
    """Return the membership of `interface` in `process`. If `circuit` runs both levels, level 2's
    metric is used, unless only level 1 has a configured metric.
    """
    active = circuit.levels - circuit.passive_levels
    levels = active or circuit.levels or BOTH_LEVELS
    level = max(levels & circuit.metrics.keys() or levels)
    default = None if circuit.reference_mbps else ISIS_DEFAULT_METRIC
    metric = circuit.metrics.get(level, default)
    excluded = metric == ISIS_MAXIMUM_METRIC and level in circuit.wide_levels
    max_metric = ISIS_MAXIMUM_METRIC - 1 if level in circuit.wide_levels else ISIS_NARROW_METRIC
    igp = Igp(
        protocol="isis",
        metric=None if metric is None else min(metric, max_metric),
        reference_mbps=circuit.reference_mbps if metric is None else None,
        max_metric=max_metric,
        area="level-" + "-".join(map(str, sorted(levels))),
        passive=not active or excluded,
    )
    return Membership(
        interface,
        process,
        igp,
        capped=metric is not None and metric > max_metric,
        levels_differ=len({circuit.metrics.get(each, default) for each in levels}) > 1,
    )


def parse_levels(words: Sequence[str]) -> frozenset[int]:
    """The levels in `level-1`, `level-2-only` or `level 2`. Both, when the words name none."""
    text = "-".join(words)
    if "level-1-2" in text or "level-" not in text:
        return BOTH_LEVELS
    return frozenset({1 if "level-1" in text else 2})


def read_allowed_levels(line: Node | None) -> frozenset[int]:
    """The levels that an `is-type` or `circuit-type` line allows."""
    return parse_levels(line.args) if line else BOTH_LEVELS


def collect_levels(lines: Iterable[Node]) -> frozenset[int]:
    return frozenset(level for line in lines for level in parse_levels(line.args))


def read_level_metrics(section: Node, command: str) -> dict[int, int]:
    """Return the metrics by level from `command` lines such as `metric 20` and `metric 30 level 2`.
    A line that names a level overrides one that does not.
    """
    metrics: dict[int, int] = {}
    lines = section.find_all(command) if section.has_line(command) else []
    for line in sorted(lines, key=lambda line: -len(parse_levels(line.args))):
        word = line.args[0] if line.args else None
        metric = ISIS_MAXIMUM_METRIC if word == "maximum" else parse_unsigned_int(word)
        if metric is not None:
            metrics.update(dict.fromkeys(parse_levels(line.args), metric))
    return metrics


def read_wide_levels(section: Node) -> frozenset[int]:
    """Return the levels on which Cisco's `metric-style wide` allows metrics over 63."""
    return collect_levels(section.find_all("metric-style wide"))
