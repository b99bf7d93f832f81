"""Flexible NetFlow on each family of IOS and IOS-XE hardware."""

from nornir_monplace.platforms.core.hardware import WORD, HardwareRow, HardwareTable, ModelLine

# Quirk: a port accepts one monitor, whose record must `collect` the input interface rather than
# `match` it.
NETFLOW_LITE = "netflow_lite"
# Quirks: a bundle is always, or never, sampled on its members. On other Catalysts, only a switched
# bundle is.
MEMBERS_ALWAYS = "members_always"
MEMBERS_NEVER = "members_never"
UPTIME_CLOCK = "uptime_clock"
NO_SAMPLER = "no_sampler"

_ROWS = (
    HardwareRow(
        name="Catalyst 2960-X",
        model=r"c2960x",
        profiles={"catalyst": {"min_rate": 32, "max_rate": 1022, "directions": ("ingress",)}},
        quirks=frozenset({NETFLOW_LITE, MEMBERS_ALWAYS, UPTIME_CLOCK}),
        source="Catalyst 2960-X Consolidated Platform Configuration Guide, 15.2(4)E: Restrictions "
        "for NetFlow Lite. The same guide for 15.0(2)EX: Prerequisites. "
        "ManageEngine's sample record",
    ),
    HardwareRow(
        name="Catalyst 2950 or 2960",
        model=r"c29[456]0(?!c?x|l)",
        profiles={},
        unsupported_reason="NetFlow came to that series with the 2960-X",
        source="Catalyst 2960-X Consolidated Platform Configuration Guide, 15.2(4)E: Restrictions "
        "for NetFlow Lite. Inferred: it has the 2960-S only as a member of a 2960-X's stack",
    ),
    HardwareRow(
        name="Catalyst 4500",
        model=r"cat4500e|c45\d\d",
        profiles={"catalyst": {"min_rate": 1, "max_rate": 1, "directions": ("ingress",)}},
        unsupported_reason="it takes no sampler, and counts every packet",
        quirks=frozenset({NO_SAMPLER, MEMBERS_NEVER, UPTIME_CLOCK}),
        source="Catalyst 4500 Software Configuration Guide, IOS XE 3.9.xE: Configuring Flexible "
        "NetFlow, for Supervisor Engines 7-E, 7L-E and 8-E and the 4500-X",
    ),
    HardwareRow(
        name="Catalyst 3650, 3850 or 9000",
        model=r"\bc9[2-6]\d\d|c3[68]50|cat[39]k",
        profiles={"catalyst": {}},
        unsupported_reason="it has four samplers, and an N of at most 1,024",
        source="Catalyst 9400 and 9600 Network Management Configuration Guides, 17.15 and 17.17: "
        "Restrictions for Flexible NetFlow",
    ),
    HardwareRow(
        name="Catalyst",
        model=r"^catalyst$|^ws-c",
        profiles={"catalyst": {}},
        certain=False,
        source="As for the Catalyst 9000",
    ),
    HardwareRow(
        name="ASR 1000, ISR or Catalyst 8000",
        model=r"asr-?1\d{3}|isr-?[14]\d{3}|csr-?1000v|\bc8[0235]\d\d|\bc11\d\d",
        profiles={"router": {}, "catalyst": {}},
        source="Cisco-IOS-XE-flow.yang, 17.9.1: config-sampler-grouping",
    ),
)

HARDWARE = HardwareTable(
    rows=_ROWS,
    model_lines=(
        ModelLine(rf"license udi pid {WORD}"),
        ModelLine(rf"switch \d+ provision {WORD}"),
        ModelLine(rf"! ?Chassis type: +{WORD}"),
        ModelLine(r"boot system .{0,200}?\b(cat4500e|cat[39]k|c2960x|asr1\d{3}|isr4\d{3})"),
        ModelLine(
            r"switch \d+ provision |stackwise-virtual\b|policy-map system-cpp-policy\b", "catalyst"
        ),
    ),
)
