"""Arista EOS: sFlow and the connectivity monitor."""

import re

from tests.support.fake_cli import (
    ADDRESS,
    CliConfig,
    Command,
    InvalidCommandError,
    RejectedCommandError,
    check_value_range,
    find_lines_with_prefix,
)

_VRF = r"(?:vrf \S+ )?"
_LOCAL = Command("local-interfaces", r"\S+(?: address-only)?(?: default)?")
_HOST = Command(r"host \S+", mode=[Command("ip", ADDRESS), Command("description", ".+"), _LOCAL])
_SET = Command(r"interface set \S+", r"\S+")


class EosConfig(CliConfig):
    indent = "   "
    header = "! Command: show running-config\n! device: fake (DCS-7280SR, EOS-4.30.1F)\n!\n"
    commands = (
        Command("sflow sample", r"(?:dangerous )?\d+", default="sflow sample 1048576"),
        Command("sflow polling-interval", r"\d+", default="sflow polling-interval 2"),
        Command(rf"sflow {_VRF}destination {ADDRESS}(?: \d+)?"),
        Command(rf"sflow {_VRF}source-interface", r"\S+"),
        Command(rf"sflow {_VRF}source", ADDRESS),
        Command("sflow extension bgp"),
        Command("sflow run"),
        Command("sflow interface disable default"),
        Command("sflow interface egress (?:unmodified )?enable default"),
        Command(r"ip access-list (?:standard )?\S+", mode=[Command(r"\d+", "remark .+")]),
        Command(
            r"interface \S+",
            mode=[
                Command("sflow enable", keeps_no=True),
                Command("sflow egress (?:unmodified )?enable", keeps_no=True),
            ],
        ),
        Command(
            "monitor connectivity",
            mode=[
                Command("interval", r"\d+", default="interval 10"),
                Command("shutdown", default="shutdown", keeps_no=True),
                _SET,
                _LOCAL,
                _HOST,
                Command(r"vrf \S+", mode=[_SET, _LOCAL, _HOST]),
            ],
        ),
    )

    def normalise_line(self, line):
        return re.sub(r"(destination \S+) 6343$", r"\1", line)

    def enter(self, raw):
        super().enter(self.normalise_line(raw))

    def check_line(self, path, line, removing):
        if removing:
            return
        if line.startswith("interface ") and not path:
            self.require_interface(line.split()[1])
        check_value_range(line, r"^sflow sample (\d+)", 16384, 16777216)
        check_value_range(line, r"^sflow sample dangerous (\d+)", 1, 16777216)
        if line.startswith("sflow") and path and not re.fullmatch(r"interface [EP][^.]+", path[0]):
            raise InvalidCommandError(line)
        if matched := re.match(rf"(sflow {_VRF})source(-interface)? ", line):
            other = matched[1] + ("source" if matched[2] else "source-interface")
            if find_lines_with_prefix(self.tree, other):
                raise RejectedCommandError(
                    "a source address and a source interface exclude each other"
                )

    def check_commit(self, running):
        if self.tree.get("monitor connectivity") == {}:
            del self.tree["monitor connectivity"]  # a mode with nothing in it is not printed

    def get_sampled_ports(self):
        if "sflow run" not in self.tree or not self.find_references(r"sflow .*destination"):
            return {}
        rates = [
            int(line.split()[-1]) for line in find_lines_with_prefix(self.tree, "sflow sample")
        ]
        opt_in = "sflow interface disable default" in self.tree
        return {
            line.split()[1]: rates[0] if rates else 1048576
            for line, inner in self.tree.items()
            if re.fullmatch(r"interface (Ethernet|Port-Channel)[^.]+", line)
            and not find_lines_with_prefix(inner, "channel-group")
            and ("sflow enable" in inner if opt_in else "no sflow enable" not in inner)
        }

    def get_probe_targets(self):
        monitor = self.tree.get("monitor connectivity", {})
        hosts = [monitor[host] for host in find_lines_with_prefix(monitor, "host")] * (
            "no shutdown" in monitor
        )
        return {line.split()[1] for host in hosts for line in find_lines_with_prefix(host, "ip")}
