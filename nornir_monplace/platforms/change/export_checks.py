"""Refuses a change whose samplers could not send to their collectors."""

from collections.abc import Iterator, Sequence

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Collector
from nornir_monplace.platforms.core.export_path import ExportPath
from nornir_monplace.platforms.core.findings import ExportRefusal
from nornir_monplace.platforms.core.request import Request
from nornir_monplace.platforms.core.settings import parse_address
from nornir_monplace.platforms.core.streams import Stream

_POLICY_REMEDY = "Correct `collectors` in the policy or the inventory; a device can have its own."
_DEVICE_REMEDY = "Correct that on the device, or state `collectors` and take over with --adopt."


def check_change_exports(
    request: Request,
    requested: Sequence[Collector],
    path: ExportPath,
    before: Sequence[Stream],
    after: Sequence[Stream],
) -> Iterator[Finding]:
    """Yield a refusal for each collector that the samplers of `request` could not send to.

    `requested` are the intent's collectors; `before` and `after` are the streams around the change.
    """
    requested_addresses = {parse_address(collector.address) for collector in requested}
    # Some platforms would silently use another source, so an invalid requested one is refused.
    errors = [
        f
        for collector in request.collectors
        if collector.address in requested_addresses and (f := path.check_collector(collector))
    ]
    yield from (
        finding.model_copy(update={"severity": "warning"})
        for finding in errors
        if _is_unconfirmed(finding)
    )
    if errors := [finding for finding in errors if not _is_unconfirmed(finding)]:
        yield from (_build_refusal(finding, from_config=False) for finding in errors)
        return
    points = {point.sampling_point for point in request.points}
    old = {collector for stream in before for collector in stream.collectors}
    served: set[tuple[str, str]] = set()
    unserved_by_point: dict[tuple[str, str], list[Collector]] = {}
    for stream in after:
        port = get_interface_key(request.ports.get_parent_port(stream.interface)), stream.direction
        for point in points.intersection((stream.sampling_point, port)):
            served.update([point] if stream.served else ())
            unserved_by_point.setdefault(point, []).extend(stream.unserved)
    # Ignore a collector that was already unreachable, if another one receives the samples.
    unreachable = (
        collector
        for point_key, unserved in unserved_by_point.items()
        for collector in unserved
        if point_key not in served or collector not in old
    )
    for collector in dict.fromkeys(unreachable):
        if finding := path.check_collector(collector):
            yield _build_refusal(finding, from_config=True)


def _is_unconfirmed(finding: Finding) -> bool:
    """Return whether a change is allowed in spite of `finding`, since the export may work."""
    return finding.id == "source-lacks-ipv6" or (
        finding.id == "export-out-of-band" and finding.severity == "unknown"
    )


def _build_refusal(finding: Finding, *, from_config: bool) -> ExportRefusal:
    return ExportRefusal(
        id="cannot-export",
        severity="error",
        message=finding.message,
        remedy=f"{finding.remedy} {_DEVICE_REMEDY if from_config else _POLICY_REMEDY}",
        from_config=from_config,
    )
