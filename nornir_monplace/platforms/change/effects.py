"""Predict a change's effects on sampling before it is sent."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Setting
from nornir_monplace.platforms.change.validation import REPLAN_REMEDY
from nornir_monplace.platforms.core.findings import ADOPT_REMEDY, build_refusal
from nornir_monplace.platforms.core.request import Request
from nornir_monplace.platforms.core.settings import get_setting_key
from nornir_monplace.platforms.core.streams import Stream

# The ids of the warnings that are reported even if the change has no steps.
ALWAYS_REPORTED_IDS = frozenset(
    {"probe-no-address", "foreign-left", "setting-in-use", "changed-since"}
)


def build_conflict_finding(setting: Setting, *, adoptable: bool = False) -> Finding:
    return build_refusal(
        "foreign-setting",
        f"Someone else's setting is in the way: {get_setting_key(setting)}.",
        "Take it over with --adopt, or change it by hand." if adoptable else "Change it by hand.",
        setting.interface,
    )


def find_disrupted_streams(foreign: Iterable[Stream], after: Iterable[Stream]) -> list[Stream]:
    """Return the `foreign` streams that, in `after`, have stopped, changed rate or lost a
    collector.
    """
    reached: dict[object, set[object]] = defaultdict(set)
    for stream in after:
        reached[_get_stream_identity(stream)] |= _get_destinations(stream)
    return [
        stream
        for stream in foreign
        if _get_stream_identity(stream) not in reached
        or not _get_destinations(stream) <= reached[_get_stream_identity(stream)]
    ]


def _get_stream_identity(stream: Stream) -> tuple[object, ...]:
    return stream.sampling_point, stream.family, stream.rate


def _get_destinations(stream: Stream) -> set[tuple[str, int | None, str | None]]:
    return {(collector.address, collector.port, collector.vrf) for collector in stream.collectors}


def check_foreign_streams(
    foreign: Sequence[Stream], before: Sequence[Stream], after: Sequence[Stream], request: Request
) -> Iterator[Finding]:
    """Yield a refusal if the change would alter a `foreign` stream or start an inactive one."""
    if disrupted := find_disrupted_streams(foreign, after):
        message = (
            "The change would alter someone else's sampling of "
            f"{_format_interfaces(disrupted)}, which runs at 1 in {disrupted[0].rate}."
        )
        yield build_refusal("foreign-sampling", message, ADOPT_REMEDY)
    expected_points = {stream.sampling_point for stream in before} | {
        point.sampling_point for point in request.points
    }
    if activated := [
        stream
        for stream in after
        if not stream.owned and stream.sampling_point not in expected_points
    ]:
        message = (
            "The change would start someone else's idle "
            f"sampling of {_format_interfaces(activated)}."
        )
        yield build_refusal("foreign-sampling", message, "Remove it, or take it over with --adopt.")


def check_request_met(
    request: Request, desired: Iterable[Setting], after: Sequence[Stream]
) -> Iterator[Finding]:
    """Yield a refusal for each point of `request` that `after` does not sample at its rate, and for
    each limit that is exceeded.
    """
    rates = defaultdict(set)
    for stream in after:
        rates[stream.sampling_point].add(stream.rate)
        rates[
            get_interface_key(request.ports.get_parent_port(stream.interface)), stream.direction
        ].add(stream.rate)
    for point in request.points:
        if point.rate not in (point_rates := rates[point.sampling_point]):
            outcome = f"be sampled at 1 in {min(point_rates)}" if point_rates else "not be sampled"
            message = (
                f"Given someone else's settings, it would {outcome}, not at 1 in {point.rate}."
            )
            yield build_refusal("foreign-setting", message, ADOPT_REMEDY, point.interface)
    limits = request.limits
    counts = (
        ("samplers", len(list_referenced_samplers(desired)), limits.max_samplers),
        ("sampled interfaces", len({s.sampling_point[0] for s in after}), limits.max_interfaces),
    )
    for resource, count, max_count in counts:
        if request.points and max_count is not None and count > max_count:
            message = (
                f"The device would have {count} {resource}, and its profile allows {max_count}."
            )
            yield build_refusal("limit-exceeded", message, REPLAN_REMEDY)


def list_referenced_samplers(settings: Iterable[Setting]) -> set[str]:
    return {name for setting in settings for name in setting.used("sampler")}


def report_side_effects(before: Sequence[Stream], after: Sequence[Stream]) -> Iterator[Finding]:
    """Yield warnings for changed rates, mixed rates and dropped collectors from `before` to
    `after`.
    """
    old = {(stream.sampling_point, stream.family): stream.rate for stream in before}
    changed = defaultdict(list)
    for stream in after:
        if (
            old_rate := old.get((stream.sampling_point, stream.family), stream.rate)
        ) != stream.rate:
            changed[old_rate, stream.rate].append(stream)
    for (old_rate, rate), streams in changed.items():
        yield Finding(
            id="rate-changed",
            message=(
                f"The rate of {_format_interfaces(streams)} changes "
                f"from 1 in {old_rate} to 1 in {rate}."
            ),
            remedy="A collector that has a fixed rate for this device needs the new one.",
        )
    rates = sorted({stream.rate for stream in after if stream.collectors})
    if len(rates) > 1 and set(rates) != {stream.rate for stream in before if stream.collectors}:
        yield Finding(
            id="mixed-rates",
            message=f"The device will sample at several rates ({format_list(rates)}), and some "
            "collectors scale all of a device's flows by one.",
            remedy="If yours does, plan with one rate per router.",
        )
    remaining = {collector.address for stream in after for collector in stream.collectors}
    dropped = sorted(
        {collector.address for stream in before for collector in stream.collectors} - remaining
    )
    if dropped and after:
        yield Finding(
            id="collector-dropped",
            message=f"{format_list(dropped)} will get no more samples from this device.",
            remedy="To keep it, add it under `collectors`.",
        )


def _format_interfaces(streams: Iterable[Stream]) -> str:
    return format_list(dict.fromkeys(stream.interface for stream in streams))
