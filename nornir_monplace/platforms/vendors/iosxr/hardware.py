"""NetFlow on each family of IOS-XR hardware."""

from nornir_monplace.platforms.core.hardware import WORD, HardwareRow, HardwareTable, ModelLine

# The NCS profile is valid on all models.
_ROWS = (
    HardwareRow(
        name="ASR 9000",
        model=r"asr-?9",
        profiles={"asr9k": {}, "ncs": {}},
        unsupported_reason="its largest N is 65,535",
        source="Cisco Community: ASR9000/XR Netflow Architecture and overview",
    ),
    HardwareRow(
        name="NCS 540 or 5500",
        model=r"ncs-?5[4-7]|\bn5[46]0",
        profiles={"ncs": {}},
        unsupported_reason="it samples on ingress only",
        source="NCS 540 Netflow Configuration Guide, 6.3: Restrictions. xrdocs: Netflow, "
        "Sampling-Interval and the Mythical Internet Packet Size",
    ),
    HardwareRow(
        name="Cisco 8000",
        model=r"^(?:cisco ?)?8[1-8]\d\d\b",
        profiles={"cisco8000": {}, "ncs": {}},
        unsupported_reason="it samples on ingress only",
        source="Cisco's Network as Code data model for IOS-XR: Flow Sampler Map, for N alone",
    ),
)

HARDWARE = HardwareTable(
    rows=_ROWS,
    model_lines=(
        ModelLine(rf"! ?Chassis type: +{WORD}"),
        # The inventory in a backup's header. A module's PID may precede the chassis's.
        ModelLine(r"! ?PID: +((?:ASR-9|NCS-5|N5[46]0|8[1-8]\d\d\b)[\w-]{0,40})"),
        # Only the ASR 9000 has route switch processors.
        ModelLine(r"interface (?:preconfigure )?\w{1,30}/RSP", "asr9k"),
    ),
)
