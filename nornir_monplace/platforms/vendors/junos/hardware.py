"""sFlow and inline flow sampling on each family of Junos hardware."""

from collections.abc import Iterator

from nornir_monplace.model.monitoring import Setting
from nornir_monplace.platforms.core.hardware import WORD, HardwareRow, HardwareTable, ModelLine
from nornir_monplace.platforms.vendors.junos.parsing.node import Node

# Quirks: with `SFLOW_ON_UNITS`, sFlow must name each unit to sample, which must be up. With
# `ONE_UNIT_SAMPLES_PORT`, any one such unit samples the entire port.
ONE_UNIT_SAMPLES_PORT = "one_unit_samples_port"
SFLOW_ON_UNITS = "sflow_on_units"
# sFlow samples ingress at a default N where no rate is set.
DEFAULT_SFLOW_RATE = "default_sflow_rate"
# A Virtual Chassis numbers its second member's cards from 20, not from 12.
TWENTY_SLOTS = "twenty_slots"

_SFLOW_ROUTERS = "Junos Network Management and Monitoring Guide: sFlow Support on Routers"
_INLINE = "Junos Flow Monitoring Guide: Understand Inline Active Flow Monitoring"
_INLINE_PTX = "Monitoring Network Traffic Flow on PTX Series Routers Using Inline Flow Monitoring"
_QFX_RATE = "Junos CLI Reference: sample-rate (QFX Series)"
_BY_FILTER = "it samples inline only through a firewall filter"
_QFX = {"sflow": {"max_rate": 16_777_215}}

_ROWS = (
    HardwareRow(
        name="MX5 to MX80",
        model=r"^mx(?:5|10|40|80)(?!\d)",
        profiles={"mx80": {}, "sflow": {}},
        unsupported_reason="its one forwarding board is `tfeb`",
        source=_INLINE,
    ),
    HardwareRow(
        name="MX104",
        model=r"^mx104",
        profiles={"mx104": {}, "sflow": {}},
        unsupported_reason="its one forwarding board is `afeb`",
        source=_INLINE,
    ),
    HardwareRow(
        name="MX2010 or MX2020",
        model=r"^mx20[12]0",
        profiles={"ipfix": {}, "sflow": {}},
        quirks=frozenset({TWENTY_SLOTS}),
        source=f"{_INLINE}. MX2020 Port and Interface Numbering",
    ),
    HardwareRow(
        name="MX or EX9200",
        model=r"^v?mx|^ex92",
        profiles={"ipfix": {}, "sflow": {}},
        source=_INLINE,
    ),
    HardwareRow(
        name="MX",
        model=r"^ipfix$",
        profiles={"ipfix": {}, "sflow": {}},
        certain=False,
        source=_INLINE,
    ),
    HardwareRow(
        name="PTX1000",
        model=r"^ptx1000(?!\d)",
        profiles={"sflow": {}},
        unsupported_reason=_BY_FILTER,
        quirks=frozenset({SFLOW_ON_UNITS, ONE_UNIT_SAMPLES_PORT}),
        source=f"{_SFLOW_ROUTERS}. {_INLINE_PTX}",
    ),
    HardwareRow(
        name="PTX",
        model=r"^ptx",
        profiles={"sflow": {}},
        unsupported_reason=_BY_FILTER,
        quirks=frozenset({SFLOW_ON_UNITS}),
        source=f"{_SFLOW_ROUTERS}. {_INLINE_PTX}",
    ),
    HardwareRow(
        name="QFX10000",
        model=r"^qfx100\d\d",
        profiles=_QFX,
        unsupported_reason="we write only its sFlow",
        quirks=frozenset({SFLOW_ON_UNITS, ONE_UNIT_SAMPLES_PORT, DEFAULT_SFLOW_RATE}),
        source=f"{_SFLOW_ROUTERS}. {_QFX_RATE}",
    ),
    HardwareRow(
        name="ACX5000",
        model=r"^acx50\d\d",
        profiles=_QFX,
        unsupported_reason="we write only its sFlow",
        quirks=frozenset({SFLOW_ON_UNITS, ONE_UNIT_SAMPLES_PORT}),
        source=f"{_SFLOW_ROUTERS}. {_QFX_RATE}",
    ),
    HardwareRow(
        name="QFX",
        model=r"^v?qfx",
        profiles=_QFX,
        unsupported_reason="we write only its sFlow",
        quirks=frozenset({DEFAULT_SFLOW_RATE}),
        source=_QFX_RATE,
    ),
    HardwareRow(
        name="EX",
        model=r"^ex[234]\d{3}",
        profiles={"sflow": {"min_rate": 100}},
        unsupported_reason="we write only its sFlow",
        source="Junos 13.2 for EX Series: sample-rate",
    ),
)

HARDWARE = HardwareTable(
    rows=_ROWS,
    # Oxidized and RANCID put `show version` and `show chassis hardware` in a comment.
    model_lines=(ModelLine(rf"# ?Model: +{WORD}"), ModelLine(rf"# ?Chassis +\S+ +{WORD}")),
    release_line=rf"(?:set version|version|# ?Junos:) +(?=\d){WORD}",
)


def read_chassis(tree: Node) -> Iterator[Setting]:
    """Yield a `hardware` setting, named after a profile, if the `chassis` statements or `fxp0`
    identify the hardware family.
    """
    if tree.has_path("chassis", "tfeb"):
        yield Setting(kind="hardware", name="mx80")
    elif tree.has_path("chassis", "afeb"):
        yield Setting(kind="hardware", name="mx104")
    elif tree.has_path("chassis", "network-services") or tree.has_path("interfaces", "fxp0"):
        yield Setting(kind="hardware", name="ipfix")
