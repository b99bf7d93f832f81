"""Alert rules for a diagnosis, and the files that run the probes of Linux and server beacons."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import and_
from pathlib import Path
from typing import NamedTuple

from nornir_monplace.active.localise.evidence import union_bit_sets
from nornir_monplace.active.paths.round_trips import RoundTrip, iter_set_bits
from nornir_monplace.active.paths.topology import build_planned_trips
from nornir_monplace.errors import InputError
from nornir_monplace.files.file_names import assign_file_names
from nornir_monplace.model.active import Probe
from nornir_monplace.model.address_index import parse_address
from nornir_monplace.model.plan import Plan
from nornir_monplace.platforms import find_platform
from nornir_monplace.platforms.core.templating import render_template

_EXPORTER_PORT = 9115
_HOST = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]*")
# Maximum conditions in a link's alert, one per beacon. With two, the alert survives the loss of a
# beacon; further ones are dropped.
_MAX_CONDITIONS_PER_LINK = 2
# A diagnosis is stale after this long, or after twice the time that it needs if that is longer.
_MAX_DIAGNOSIS_AGE_S = 900


class AlertCondition(NamedTuple):
    """The failing and passing probes that together identify a failed link."""

    failing: list[Probe]
    passing: list[Probe]


class LinkAlert(NamedTuple):
    link: str
    cases: list[AlertCondition]
    # The links whose failure these probes cannot distinguish from that of `link`.
    others: list[str]


def render_prometheus_files(plan: Plan, templates: Path | None = None) -> dict[str, str]:
    """The text of each file by its path."""
    if plan.active is None or not plan.active.probes:
        return {}
    goal = plan.policy.active and plan.policy.active.detect_loss
    periods_s = [*(p.interval_s for p in plan.active.probes), int(goal.max_time_s) if goal else 0]
    rules = render_template(
        "prometheus/diagnosis.j2",
        templates,
        max_age_s=max(_MAX_DIAGNOSIS_AGE_S, 2 * max(periods_s)),
        blind_count=len(plan.active.blind_links),
        quoted=_quote_yaml_string,
    )
    return {"prometheus/diagnosis.rules.yml": rules} | _render_scrape_files(plan, templates)


def _render_scrape_files(plan: Plan, templates: Path | None) -> dict[str, str]:
    """Return the scrape files, or {} unless a Linux or server beacon has a probe with
    an address.
    """
    assert plan.active is not None
    beacons = set(plan.active.servers) | {
        name
        for name, device in plan.devices.items()
        if (platform := find_platform(device.platform)) and platform.probes_need_prometheus
    }
    scraped = {
        i: probe
        for i, probe in enumerate(plan.active.probes)
        if probe.beacon in beacons and parse_address(probe.target_address)
    }
    if not scraped:
        return {}
    routes, trips = build_planned_trips(plan.active)
    names = [link.name for link in routes.network.links]
    probes = list(scraped.values())
    exporters = {probe.beacon: _get_blackbox_address(plan, probe.beacon) for probe in probes}

    def render_file(name: str, **values: object) -> str:
        return render_template(
            f"prometheus/{name}.j2",
            templates,
            interval_s=min(probe.interval_s for probe in probes),
            quoted=_quote_yaml_string,
            literal=_quote_alert_string,
            **values,
        )

    alerts = list(
        _iter_link_alerts({trips[i]: probe for i, probe in scraped.items()}, trips, names)
    )
    files = {
        "prometheus/prometheus.yml": render_file("scrape", probes=probes, exporters=exporters),
        "prometheus/alerts.yml": render_file("alerts", links=alerts),
    }
    for beacon, stem in assign_file_names(exporters).items():
        beacon_probes = [probe for probe in probes if probe.beacon == beacon]
        files[f"prometheus/blackbox/{stem}.yml"] = render_file("blackbox", probes=beacon_probes)
    return files


def _get_blackbox_address(plan: Plan, beacon: str) -> str:
    if plan.policy.active and beacon in plan.policy.active.exporters:
        return plan.policy.active.exporters[beacon]
    server = plan.policy.active.servers.get(beacon) if plan.policy.active else None
    if _HOST.fullmatch(beacon):
        return f"{beacon}:{_EXPORTER_PORT}"
    if address := parse_address(server.address if server else plan.devices[beacon].loopback):
        return f"{address if address.version == 4 else f'[{address}]'}:{_EXPORTER_PORT}"
    raise InputError(
        f"{beacon!r} is no host name, so Prometheus cannot find its blackbox_exporter. "
        "Give its host:port under `active.exporters`, and plan again."
    )


def _quote_yaml_string(text: object) -> str:
    """Quote `text` as a string literal that is valid in both YAML and PromQL."""
    quoted = json.dumps(str(text), ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)


def _quote_alert_string(text: object) -> str:
    """Quote `text` for an alert's label or annotation, escaping Prometheus' template braces."""
    return _quote_yaml_string(
        re.sub(r"\{{2,}", lambda braces: f'{{{{ "{braces[0]}" }}}}', str(text))
    )


def _iter_link_alerts(
    scraped: dict[RoundTrip, Probe], all_trips: Sequence[RoundTrip], names: Sequence[str]
) -> Iterator[LinkAlert]:
    """Yield each link's alert: its probes fail, and a probe passes for each other link
    they cross.
    """
    link_probed = union_bit_sets(trip.target_links for trip in all_trips)
    trips_by_link: dict[int, list[RoundTrip]] = defaultdict(list)
    for trip in sorted(scraped, key=lambda trip: trip.on_any_path.bit_count()):
        for link in iter_set_bits(trip.target_links or trip.on_all_paths & ~link_probed):
            trips_by_link[link].append(trip)

    def build_condition(link: int, failing: list[RoundTrip]) -> tuple[AlertCondition, list[str]]:
        passing: dict[RoundTrip, None] = {}
        others = []
        for other in iter_set_bits(
            reduce(and_, (trip.on_any_path for trip in failing)) & ~(1 << link)
        ):
            avoiding_trips = [
                trip for trip in trips_by_link.get(other, ()) if not trip.on_any_path >> link & 1
            ]
            if avoiding_trips:
                passing[min(avoiding_trips, key=lambda trip: trip.beacon != failing[0].beacon)] = (
                    None
                )
            else:
                others.append(names[other])
        return AlertCondition([scraped[t] for t in failing], [scraped[t] for t in passing]), others

    for link, trips in sorted(trips_by_link.items()):
        beacons = dict.fromkeys(trip.beacon for trip in trips)
        groups = [[trip for trip in trips if trip.beacon == beacon] for beacon in beacons]
        combined, others = build_condition(link, _select_narrowing_trips(trips))
        per_beacon = (build_condition(link, _select_narrowing_trips(group)) for group in groups)
        cases = [
            condition for condition, ambiguous_links in per_beacon if ambiguous_links == others
        ][:_MAX_CONDITIONS_PER_LINK]
        yield LinkAlert(names[link], cases or [combined], others)


def _select_narrowing_trips(trips: list[RoundTrip]) -> list[RoundTrip]:
    """Return `trips` without those that exclude no further link from the common path."""
    selected, common = trips[:1], trips[0].on_any_path
    for trip in trips:
        if common & ~trip.on_any_path:
            selected.append(trip)
            common &= trip.on_any_path
    return selected
