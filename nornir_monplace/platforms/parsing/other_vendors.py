"""Signatures of the systems that are not supported. Several resemble a supported platform."""

import re

from nornir_monplace.platforms.parsing.lines import iter_command_lines

_HEADER_CHARACTERS = 20_000

# By system: a pattern for a comment near the top, and one for a command that only it prints. Both
# match at the start of a line. The first system that matches is named, so Comware precedes VRP.
_SIGNATURES: dict[str, tuple[str | None, str | None]] = {
    "Nokia SR OS": (
        r"# ?TiMOS-",
        r'/configure \S|router "Base" \{|echo "[\w /]+ Configuration"$|configure \{$',
    ),
    "Nokia SR Linux": (
        None,
        r"set / \S|interface ethernet-\d+/\d+ \{|subinterface \d+ \{|network-instance \S+ \{",
    ),
    "H3C Comware": (
        r"# ?(?:H3C|HPE?) Comware",
        r"version \d+\.\d+(?:\.\d+)?, (?:Release|Feature|ESS) |port link-mode (?:bridge|route)$"
        r"|interface (?:Vlan-interface|Bridge-Aggregation)\d|irf (?:member|mac-address) ",
    ),
    "Huawei VRP": (
        r"[!#] ?(?:Software Version V\d|Huawei Versatile Routing)",
        r"sysname \S+$|undo \S|interface (?:Eth-Trunk|Vlanif)\d",
    ),
    "MikroTik RouterOS": (
        r"#.{0,60} by RouterOS",
        r"/(?:ip (?:address|route|traffic-flow)|interface (?:bridge|ethernet)|system identity)\b",
    ),
    "VyOS or EdgeOS": (
        r"(?://|/\* ===) vy(?:os|atta)-config-version",
        r"set interfaces (?:ethernet eth\d|loopback lo\b|bonding bond\d)|ethernet eth\d+ \{"
        r"|set system config-management commit-revisions",
    ),
    "SONiC": (None, r'(?:\{ ?)?"DEVICE_METADATA" ?:'),
    "Aruba CX": (r"! ?Version (?:ArubaOS|AOS)-CX", r"interface (?:\d+/\d+/\d+|lag \d+)$"),
    "Aruba or HP ProCurve": (r"; \S+ Configuration Editor;", None),
    "Dell OS10": (
        r"! Version 10\.\d+\.\d+\.\d",
        r"system-user linuxadmin|username .* role sysadmin\b|interface mgmt ?1/1/1$",
    ),
    "Dell OS9": (r"! Version [89]\.\d+\(\d", r"stack-unit \d+ provision "),
    "Extreme EXOS": (r"# Module \w+ configuration\.", r"configure snmp sysName "),
    "Extreme VOSS": (r"# box type +:", None),
    "Fortinet FortiOS": (r"#config-version=F", r"config system (?:global|interface)$"),
    "Cisco ASA": (None, r"(?:ASA|PIX|FWSM|NGFW) Version \d|nameif \S+$|security-level \d+$"),
    "Palo Alto PAN-OS": (None, r"set deviceconfig |deviceconfig \{"),
    "Brocade or Ruckus": (None, r"ver \d+\.\d+\.\d+\w*T\d|interface ve \d+$"),
}


def find_other_vendor(text: str) -> str | None:
    """The name of the unsupported system whose config `text` is, if a signature matches."""
    header = text[:_HEADER_CHARACTERS].lstrip("\ufeff")
    # Banners and scripts can hold any text, so only commands are searched.
    commands = "\n" + "\n".join(" ".join(line.words) for line in iter_command_lines(text))
    for name, (comment, command) in _SIGNATURES.items():
        if comment and re.search(rf"^\s?(?:{comment})", header, re.MULTILINE):
            return name
        if command and re.search(f"\n(?:{command})", commands, re.MULTILINE):
            return name
    return None
