"""Probes as blackbox_exporter modules.

Prometheus sets the target and interval. A comment in each module repeats both, so that they can be
read from the router's config.
"""

import re
from collections.abc import Iterator

from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import ConfiguredProbe, Setting
from nornir_monplace.platforms.core import findings
from nornir_monplace.platforms.core.request import Request
from nornir_monplace.platforms.core.settings import parse_address
from nornir_monplace.platforms.parsing.statements import Statement
from nornir_monplace.platforms.vendors.linux.host_output import Host

_MODULE = re.compile(r"^  monplace_(\d{1,10}):(.*(?:\n   .*)*)", re.MULTILINE)
_PURPOSE = re.compile(r"# to (\S+) every (\d{1,9}) s\b")
_SOURCE = re.compile(r"""^ +source_ip_address: *["']?([^\s"']+)""", re.MULTILINE)
_KEY = re.compile(r"^ {3,}([^\s:#]+):?([^#\n]*)", re.MULTILINE)
_START_REMEDY = "Run blackbox_exporter with --config.file=/etc/monplace/blackbox.yml."


def read_settings(host: Host) -> Iterator[Setting | Finding]:
    for name, body in _MODULE.findall(host.modules):
        purpose, source = _PURPOSE.search(body), _SOURCE.search(body)
        probe = ConfiguredProbe(
            name=name,
            target=parse_address(purpose[1]) if purpose else None,
            source=parse_address(source[1]) if source else None,
            interval_s=int(purpose[2]) if purpose else None,
            running=host.is_probing,
            owned=True,
        )
        yield Setting(kind="probe", name=name, probe=probe, owned=True)
        if not host.is_probing:
            yield findings.build_not_scheduled_finding(name, _START_REMEDY)


def list_statements(host: Host) -> Iterator[Statement]:
    for module in _MODULE.finditer(host.modules):
        for match in _KEY.finditer(module[2]):
            line_number = host.find_line_number(
                "blackbox", host.modules, module.start(2) + match.start()
            )
            yield Statement((("blackbox", module[1]),), (match[1], *match[2].split()), line_number)


def build_desired_settings(request: Request) -> Iterator[Setting | Finding]:
    for ping in request.pings:
        if ping.vrf:
            yield findings.build_refusal(
                "probe-illegal",
                f"Probe {ping.id} starts in VRF {ping.vrf}, which blackbox_exporter cannot do.",
                "Leave this device out of the policy's `active.candidates`.",
            )
        probe = ConfiguredProbe(
            name=str(ping.id),
            target=ping.target,
            source=ping.source_address,
            interval_s=ping.interval_s,
            owned=True,
        )
        yield Setting(kind="probe", name=probe.name, probe=probe)
