"""sFlow and NetFlow on each family of Nexus, and on each type of Nexus 7000 line card."""

from collections.abc import Iterator
from typing import Any

from nornir_monplace.model.monitoring import Setting
from nornir_monplace.platforms.core.hardware import WORD, HardwareRow, HardwareTable, ModelLine
from nornir_monplace.platforms.parsing.indented import Node

# Quirk: the line card multiplies the sampler's N by 100.
TIMES_100 = "times_100"
NO_ACTIVE_TIMEOUT = "no_active_timeout"
SPAN_DISABLES_NETFLOW = "span_wins"

_NEXUS_7000 = r"nexus ?7\d{3}|\bn7[k7]"
_GUIDE_7000 = "Nexus 7000 System Management Configuration Guide: Configuring NetFlow"
_GUIDE_5600 = "Nexus 5600 System Management Configuration Guide, 7.x: NetFlow, Guidelines"
_GUIDE_9000 = "Nexus 9000 System Management Configuration Guide, 9.3 and 10.5: sFlow, NetFlow"


def _build_nexus_7000_row(
    name: str, cards: str, limits: dict[str, Any], *quirks: str, since: tuple[int, ...] = ()
) -> HardwareRow:
    return HardwareRow(
        name=f"Nexus 7000 with {name} cards",
        model=_NEXUS_7000,
        cards=cards,
        since=since,
        profiles={"netflow": {"samples_per": "linecard", **limits}},
        unsupported_reason="it has sampled NetFlow only",
        quirks=frozenset(quirks),
        source=_GUIDE_7000,
    )


_F2 = {"min_rate": 200, "max_rate": 819_100, "rate_steps": "hundreds", "max_samples_per_s": 1000}
# The largest N that the other card types in a mixed chassis also support.
_F3 = {"max_rate": 8191}

_ROWS = (
    _build_nexus_7000_row("F2", r"^(?:f2e? ?)+$", _F2, TIMES_100, NO_ACTIVE_TIMEOUT),
    HardwareRow(
        name="Nexus 7000 with F2 and F3 cards",
        model=_NEXUS_7000,
        cards=r"f2.*f3",
        profiles={},
        unsupported_reason=(
            "only the F2 cards multiply N by 100, and the config does not tell which they are"
        ),
        quirks=frozenset({TIMES_100, NO_ACTIVE_TIMEOUT}),
        source=_GUIDE_7000,
    ),
    _build_nexus_7000_row(
        "F3", "f3", _F3 | {"max_samples_per_s": 50_000}, NO_ACTIVE_TIMEOUT, since=(7, 2)
    ),
    # The sample caps of the next two rows are per ASIC; the config does not show which ports share
    # one.
    _build_nexus_7000_row("F3", "f3", _F3 | {"max_samples_per_s": 500}, NO_ACTIVE_TIMEOUT),
    _build_nexus_7000_row("M3", "m3", _F3 | {"max_samples_per_s": 8000}),
    # With M1 or M2 cards present, an F2e card proxies its routing to them, so their limits apply.
    _build_nexus_7000_row("M1 or M2", "m[12]", _F3),
    HardwareRow(
        name="Nexus 7000",
        model=_NEXUS_7000,
        profiles={"netflow": {"max_rate": 8191}},
        certain=False,
        source=_GUIDE_7000,
    ),
    HardwareRow(
        name="Nexus 5600 or 6000",
        model=r"nexus ?(?:56|600)\d|\bn5k-c56|\bn6k|n6000",
        profiles={"nexus5600": {}},
        unsupported_reason="it has NetFlow only, with an N that is a power of two",
        quirks=frozenset({SPAN_DISABLES_NETFLOW, NO_ACTIVE_TIMEOUT}),
        source=_GUIDE_5600,
    ),
    HardwareRow(
        name="Nexus 5000",
        model=r"^release N1$",
        profiles={"nexus5600": {}},
        quirks=frozenset({SPAN_DISABLES_NETFLOW, NO_ACTIVE_TIMEOUT}),
        certain=False,
        source=_GUIDE_5600,
    ),
    HardwareRow(
        name="Nexus 3000 or 9000",
        model=r"nexus ?[39]\d{3}|\bn[39]k|^image nxos$",
        profiles={"sflow": {}, "unsampled": {}},
        unsupported_reason="its NetFlow takes no sampler",
        quirks=frozenset({NO_ACTIVE_TIMEOUT}),
        source=_GUIDE_9000,
    ),
    HardwareRow(
        name="Nexus 3000 or 9000",
        model=r"^release 9$",
        profiles={"sflow": {}, "unsampled": {}},
        certain=False,
        source=_GUIDE_9000,
    ),
)

HARDWARE = HardwareTable(
    rows=_ROWS,
    model_lines=(
        ModelLine(r" +limit-resource module-type ", "Nexus 7000"),
        ModelLine(r"boot (?:kickstart|system) \S{0,200}?\bn7[07]00-", "Nexus 7000"),
        ModelLine(r"boot (?:kickstart|system) \S{0,200}?\b(n6000)-"),
        ModelLine(r"! ?Chassis type: +(Nexus ?\w{1,20})"),
        ModelLine(r"boot nxos ", "image nxos"),
        ModelLine(r"version \d\.\d\(\w{1,4}\)N\d", "release N1"),
        ModelLine(r"version (?:8\.\d\(|\d\.\d\(\w{1,4}\)D\d)", "Nexus 7000"),
        ModelLine(r"version (?:(?:9|10)\.\d\(|7\.0\(3\)[IF]\d)", "release 9"),
    ),
    release_line=rf"version (?=\d){WORD}",
)


def read_cards(tree: Node) -> Iterator[Setting]:
    """Yield the line card types allowed in the VDC named after the host, or else in the first VDC.
    The default VDC's config also lists the other VDCs.
    """
    devices = [vdc for vdc in tree.find_all("vdc") if vdc.has_line("limit-resource module-type")]
    local_devices = [vdc for vdc in devices if vdc.args[:1] == (tree.get_value("hostname"),)]
    for vdc in (local_devices or devices)[:1]:
        types = sorted(word.lower() for word in vdc.get_section("limit-resource module-type").args)
        yield Setting(kind="cards", value=" ".join(word[:8] for word in types[:12]))
