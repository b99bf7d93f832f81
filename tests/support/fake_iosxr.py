"""Cisco IOS-XR, which checks a whole candidate when it is committed: NetFlow, IPFIX and IP SLA."""

import re

from tests.support.fake_cli import (
    ADDRESS,
    CliConfig,
    Command,
    RejectedCommandError,
    check_value_range,
    find_lines_with_prefix,
)

_EXPORT_OPTIONS = [
    Command("options (?:sampler|interface|vrf)-table(?: timeout \\d+)?"),
    Command("template(?: data| options)? timeout", r"\d+"),
]
_ECHO = [
    Command("destination address", ADDRESS),
    Command("source address", ADDRESS),
    Command("frequency", r"\d+", default="frequency 60"),
    Command("timeout", r"\d+", default="timeout 5000"),
    Command("tag", ".+"),
    Command("vrf", r"\S+"),
]
_BGP_FAMILY = Command("address-family ipv[46] unicast", mode=[Command("bgp attribute-download")])


class IosxrConfig(CliConfig):
    header = "Building configuration...\n!! IOS XR Configuration 7.9.2\n!\n"
    max_samplers = 8
    max_rate = 65535
    directions = ("ingress", "egress")
    commands = (
        Command(
            r"flow exporter-map \S{1,32}",
            mode=[
                Command("version", "(?:v9|ipfix)", mode=_EXPORT_OPTIONS),
                Command("transport udp", r"\d+"),
                Command("source", r"[A-Z]\S+"),
                Command("destination", rf"{ADDRESS}(?: vrf \S+)?"),
            ],
        ),
        Command(
            r"flow monitor-map \S{1,32}",
            mode=[
                Command("record", "(?:ipv4|ipv6|mpls).*"),
                Command(r"exporter \S+"),
                Command("cache entries", r"\d+", default=".* 65535"),
                Command("cache timeout active", r"\d+", default=".* 1800"),
                Command("cache timeout inactive", r"\d+", default=".* 15"),
                Command("cache timeout rate-limit", r"\d+", default=".* 2000"),
            ],
        ),
        Command(r"router bgp \d+", mode=[_BGP_FAMILY, Command(r"vrf \S+", mode=[_BGP_FAMILY])]),
        Command(r"sampler-map \S{1,32}", mode=[Command("random 1 out-of", r"\d+")]),
        Command(
            r"interface \S+",
            mode=[Command(r"flow (?:ipv4|ipv6|mpls) monitor \S+ sampler \S+ (?:in|e)gress")],
        ),
        Command(
            "ipsla",
            mode=[
                Command(r"operation \d+", mode=[Command("type icmp echo", mode=_ECHO)]),
                Command(
                    r"schedule operation \d+",
                    mode=[
                        Command("start-time", r"(?:now|after \d\d:\d\d:\d\d)"),
                        Command("life", r"(?:forever|\d+)"),
                    ],
                ),
            ],
        ),
    )

    def render_block_end(self, line, children, depth):
        return f"{self.indent * depth}!\n" if children or line.startswith("interface ") else ""

    def check_line(self, path, line, removing):
        if line.startswith("interface "):
            self.require_interface(line.split()[1])
        check_value_range(line, r"out-of (\d+)", 1, self.max_rate)
        check_value_range(line, r"operation (\d+)", 1, 2048)
        check_value_range(line, r"transport udp (\d+)", 1024, 65535)

    def _get_attachments(self):
        """(interface, family, monitor, sampler, direction)"""
        lines = (path for path in self.find_references(r"flow \S+ monitor") if len(path) == 2)
        return {(top, *line.split()[1::2], line.split()[-1]) for top, line in lines}

    def _get_referenced_maps(self):
        names = set()
        for _, _, monitor, sampler, _ in self._get_attachments():
            names |= {f"flow monitor-map {monitor}", f"sampler-map {sampler}"}
            for line in find_lines_with_prefix(
                self.tree.get(f"flow monitor-map {monitor}", {}), "exporter"
            ):
                names.add(f"flow exporter-map {line.split()[1]}")
        return names

    def check_commit(self, running):
        if self.tree.get("ipsla") == {}:
            del self.tree["ipsla"]
        for name in self._get_referenced_maps():
            if name not in self.tree:
                raise RejectedCommandError(f"{name} is in use, and not defined")
        # Strictest interpretation: an object attached before this commit cannot be modified in it.
        for name in running._get_referenced_maps():
            if self.tree.get(name) != running.tree[name]:
                raise RejectedCommandError(f"{name} is in use")
        self._check_attachments(running._get_attachments())
        self._check_operations(running.tree.get("ipsla", {}))

    def _check_attachments(self, before):
        now = self._get_attachments()
        slots = [(top, family, direction) for top, family, _, _, direction in now | before]
        if len(slots) != len(set(slots)):
            raise RejectedCommandError("detach in one commit, and attach again in another")
        if len({sampler for _, _, _, sampler, _ in now}) > self.max_samplers:
            raise RejectedCommandError("too many samplers")
        for top, *_, direction in now:
            if direction not in self.directions or find_lines_with_prefix(
                self.tree[top], "bundle id"
            ):
                raise RejectedCommandError(f"{top} cannot sample that way")

    def _check_operations(self, before):
        now = self.tree.get("ipsla", {})
        for schedule in find_lines_with_prefix(now, "schedule"):
            if schedule.removeprefix("schedule ") not in now:
                raise RejectedCommandError("no such operation")
        for schedule in find_lines_with_prefix(before, "schedule"):
            operation = schedule.removeprefix("schedule ")
            if operation in now and now[operation] != before[operation]:
                raise RejectedCommandError("unschedule it in a commit of its own first")

    def get_sampled_ports(self):
        rates = {}
        for top, family, monitor, sampler, direction in self._get_attachments():
            names = find_lines_with_prefix(self.tree[f"flow monitor-map {monitor}"], "exporter")
            exporters = [
                self.tree[name.replace("exporter", "flow exporter-map", 1)] for name in names
            ]
            works = any(
                find_lines_with_prefix(e, "destination") and find_lines_with_prefix(e, "source")
                for e in exporters
            )
            if works and (family, direction) == ("ipv4", "ingress"):
                (mode,) = self.tree[f"sampler-map {sampler}"]
                rates[top.split()[1]] = int(re.search(r"\d+$", mode)[0])
        return rates

    def get_probe_targets(self):
        sla = self.tree.get("ipsla", {})
        return {
            line.split()[-1]
            for schedule in find_lines_with_prefix(sla, "schedule")
            if "life forever" in sla[schedule]
            and find_lines_with_prefix(sla[schedule], "start-time")
            for echo in sla[schedule.removeprefix("schedule ")].values()
            for line in find_lines_with_prefix(echo, "destination")
        }


class NcsConfig(IosxrConfig):
    max_samplers = 1
    directions = ("ingress",)


class Cisco8000Config(NcsConfig):
    max_rate = 262144
