"""Cisco IOS and NX-OS, which take a line at a time: Flexible NetFlow, sFlow and IP SLA."""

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

_DESCRIPTION = Command("description", ".+")
_RECORD = Command(r"flow record \S+", mode=[_DESCRIPTION, Command("(?:match|collect) .+")])
_ECHO_OPTIONS = [
    Command("frequency", r"\d+", default="frequency 60"),
    Command("timeout", r"\d+", default="timeout 5000"),
    Command("threshold", r"\d+", default="threshold 5000"),
    Command("vrf", r"\S+"),
    Command("tag", ".+"),
    Command("owner", ".+"),
]
_ECHO = rf"{ADDRESS}(?: source-ip {ADDRESS}| source-interface \S+)?"
_START = r"start-time (?:now|after \d\d:\d\d:\d\d)"
_SCHEDULE = Command(r"ip sla schedule \d+", rf"(?:life forever )?{_START}")


def _get_integer_value(lines, keyword, default):
    return next((int(line.split()[-1]) for line in find_lines_with_prefix(lines, keyword)), default)


class _CiscoConfig(CliConfig):
    """The rules that IOS and NX-OS share."""

    def check_line(self, path, line, removing):
        top = path[0] if path else line
        if top.startswith("interface "):
            self.require_interface(top.split()[1])
            if path:
                self._check_attachment(self.tree[top], line, removing)
        elif top.startswith("ip sla "):
            self._check_operation(path, line, removing)
        elif (path or removing) and self._is_in_use(top) and not self._can_edit(top, path, line):
            raise RejectedCommandError(f"{top} is in use")
        elif not removing and (matched := re.fullmatch(r"(record|exporter) (\S+)", line)):
            self._require_line(f"flow {line}", unless=matched[2].startswith("netflow"))

    def _require_line(self, line, unless=False):
        if line not in self.tree and not unless:
            raise RejectedCommandError(f"{line} does not exist")

    def _is_in_use(self, top):
        reference = top if top.startswith(("sampler", "flow monitor")) else top.partition(" ")[2]
        return any(len(path) > 1 for path in self.find_references(re.escape(reference)))

    def _can_edit(self, top, path, line):
        return not top.startswith(("flow ", "sampler ")) or line.startswith("description")

    def _check_attachment(self, interface, line, removing):
        if removing or line in interface:
            return
        for kind, name in re.findall(r"(flow monitor|sampler) (\S+)", line):
            self._require_line(f"{kind} {name}")
        monitor = re.search(r"flow monitor \S+", line)[0]
        if not find_lines_with_prefix(self.tree[monitor], "record"):
            raise RejectedCommandError(f"{monitor} has no record")
        if find_lines_with_prefix(interface, "channel-group"):
            raise RejectedCommandError("a member of a routed bundle")
        family, direction = line.split()[0], re.search(r"\b(in|out)put\b", line)[0]
        conflicts = [
            old
            for old in find_lines_with_prefix(interface, f"{family} flow monitor")
            if direction in old
        ]
        if any(self.one_monitor_per_port or f"{monitor} " in old for old in conflicts):
            raise RejectedCommandError("the old attachment must go first")

    one_monitor_per_port = True

    def _check_operation(self, path, line, removing):
        number = re.search(r"\d+", path[0] if path else line)[0]
        scheduled = find_lines_with_prefix(self.tree, f"ip sla schedule {number}")
        if line.startswith("ip sla schedule"):
            if not removing:
                self._check_schedule(number, scheduled)
        elif scheduled and (path or not removing):
            raise RejectedCommandError("Entry already running and cannot be modified")
        elif line.startswith("icmp-echo") and self.tree[path[0]] and line not in self.tree[path[0]]:
            raise RejectedCommandError("the target cannot be modified")
        check_value_range(line, r"^frequency (\d+)", 1, 604800)

    def _check_schedule(self, number, scheduled):
        operation = self.tree.get(f"ip sla {number}")
        if scheduled or not operation:
            raise RejectedCommandError("cannot be scheduled")
        options = next(iter(operation.values()))
        threshold, timeout = (
            _get_integer_value(options, word, 5000) for word in ("threshold", "timeout")
        )
        if not threshold <= timeout <= 1000 * _get_integer_value(options, "frequency", 60):
            raise RejectedCommandError("threshold <= timeout <= frequency")

    def remove_dependents(self, path, line):
        if matched := re.fullmatch(r"ip sla (\d+)", line):
            for schedule in find_lines_with_prefix(self.tree, f"ip sla schedule {matched[1]}"):
                del self.tree[schedule]

    def get_sampled_ports(self):
        rates = {}
        for top, line in (
            p for p in self.find_references("ip flow monitor .*input") if len(p) == 2
        ):
            monitor = self.tree[re.search(r"flow monitor \S+", line)[0]]
            exporters = [
                self.tree[f"flow {name}"] for name in find_lines_with_prefix(monitor, "exporter")
            ]
            sampler = re.search(r"sampler \S+", line)
            if any(find_lines_with_prefix(exporter, "destination") for exporter in exporters):
                rates[top.split()[1]] = (
                    _get_integer_value(self.tree[sampler[0]], "mode", 1) if sampler else 1
                )
        return rates

    def get_probe_targets(self):
        return {
            echo.split()[1]
            for schedule in find_lines_with_prefix(self.tree, "ip sla schedule")
            for echo in find_lines_with_prefix(
                self.tree[f"ip sla {schedule.split()[3]}"], "icmp-echo"
            )
            if "life forever" in schedule
        }


class IosConfig(_CiscoConfig):
    header = "Building configuration...\n\nCurrent configuration : 4242 bytes\n!\nversion 17.9\n"
    one_monitor_per_port = False
    max_rate = 32768
    commands = (
        _RECORD,
        Command(
            r"flow exporter \S+",
            mode=[
                _DESCRIPTION,
                Command("destination", rf"{ADDRESS}(?: vrf \S+)?"),
                Command("source", r"[A-Z]\S+"),
                Command("transport udp", r"\d+", default="transport udp 9995"),
                Command("export-protocol", "(?:netflow-v9|ipfix)", default=".*netflow-v9"),
                Command("template data timeout", r"\d+", default=".* 600"),
                Command(r"option (?:sampler|interface|vrf)-table(?: timeout \d+)?"),
            ],
        ),
        Command(
            r"flow monitor \S+",
            mode=[
                _DESCRIPTION,
                Command(r"exporter \S+"),
                Command("record", ".+"),
                Command("cache timeout active", r"\d+", default=".* 1800"),
                Command("cache timeout inactive", r"\d+", default=".* 15"),
            ],
        ),
        Command(
            r"sampler \S+",
            mode=[_DESCRIPTION, Command("mode", r"(?:random|deterministic) 1 out-of \d+")],
        ),
        Command(
            r"interface \S+",
            mode=[Command(r"ip(?:v6)? flow monitor \S+ (?:sampler \S+ )?(?:in|out)put")],
        ),
        _SCHEDULE,
        Command(r"ip sla \d+", mode=[Command("icmp-echo", _ECHO, mode=_ECHO_OPTIONS)]),
    )

    def check_line(self, path, line, removing):
        check_value_range(line, r"out-of (\d+)", 2, self.max_rate)
        super().check_line(path, line, removing)

    def _render_block(self, line, children, depth):
        if line.startswith("icmp-echo"):  # classic IOS prints the options beside the operation
            return "".join(f" {each}\n" for each in (line, *children))
        return super()._render_block(line, children, depth)


class CatalystConfig(IosConfig):
    one_monitor_per_port = True
    max_rate = 1024
    _render_block = CliConfig._render_block

    def _check_attachment(self, interface, line, removing):
        super()._check_attachment(interface, line, removing)
        attached = [path[-1] for path in self.find_references("flow monitor") if len(path) == 2]
        samplers = set(re.findall(r"sampler \S+", " ".join([*attached, line])))
        if not removing and len(samplers) > 4:
            raise RejectedCommandError("four hardware samplers at most")


class NxosConfig(_CiscoConfig):
    indent = "  "
    header = "\n!Command: show running-config\n!Time: now\n\nversion 9.3(10) Bios:version 05.45\n"
    footer = ""
    commands = (
        Command("feature (?:sflow|netflow|sla sender)"),
        Command("sflow sampling-rate", r"\d+", default=".* 4096"),
        Command("sflow collector-ip", rf"{ADDRESS} vrf \S+(?: source {ADDRESS})?"),
        Command("sflow collector-port", r"\d+", default=".* 6343"),
        Command("sflow counter-poll-interval", r"\d+", default=".* 20"),
        Command("sflow extended bgp"),
        Command("sflow agent-ip", ADDRESS),
        Command(r"sflow data-source interface \S+"),
        Command("flow timeout(?: active| inactive)?", r"\d+", default=".*( active 1800|ive 15)"),
        Command(r"ip access-list \S+", mode=[Command(r"\d+", "remark .{1,100}")]),
        _RECORD,
        Command(
            r"flow exporter \S+",
            mode=[
                _DESCRIPTION,
                Command("destination", rf"{ADDRESS}(?: use-vrf \S+)?"),
                Command("source", r"[a-zA-Z]\S+"),
                Command("transport udp", r"\d+", default=".* 9995"),
                Command(
                    "version 9",
                    mode=[
                        Command("template data timeout", r"\d+"),
                        Command("option (?:sampler|interface)-table timeout", r"\d+"),
                    ],
                ),
            ],
        ),
        Command(
            r"flow monitor \S+",
            mode=[_DESCRIPTION, Command(r"exporter \S+"), Command("record", ".+")],
        ),
        Command(r"sampler \S+", mode=[_DESCRIPTION, Command("mode", r"\d+ out-of \d+")]),
        Command(
            r"interface \S+",
            mode=[Command(r"ip(?:v6)? flow monitor \S+ (?:in|out)put(?: sampler \S+)?")],
        ),
        _SCHEDULE,
        Command(r"ip sla \d+", mode=[Command("icmp-echo", _ECHO, mode=_ECHO_OPTIONS)]),
    )
    _FEATURES = (
        ("sflow", r"sflow "),
        ("netflow", r"flow |sampler |ip(v6)? flow "),
        ("sla sender", r"ip sla "),
    )

    def render_block_end(self, line, children, depth):
        return "\n" if depth == 0 and children else ""

    def check_line(self, path, line, removing):
        for feature, pattern in self._FEATURES:
            if re.match(pattern, line) and f"feature {feature}" not in self.tree:
                raise InvalidCommandError(line)
        check_value_range(line, r"sampling-rate (\d+)", 4096, 10**9)
        check_value_range(line, r"out-of (\d+)", 1, 65536)
        if not removing:
            if {"feature sflow", "feature netflow"} <= {line, *self.tree}:
                raise RejectedCommandError("sFlow and NetFlow exclude each other")
            if line.startswith("sflow data-source"):
                name = line.split()[-1]
                self.require_interface(name)
                member = find_lines_with_prefix(self.tree[f"interface {name}"], "channel-group")
                if member or not re.fullmatch(r"(Ethernet|port-channel)[^.]+", name):
                    raise RejectedCommandError("not a data source")
        super().check_line(path, line, removing)

    def remove_dependents(self, path, line):
        super().remove_dependents(path, line)
        for feature, pattern in self._FEATURES:
            if line == f"feature {feature}":  # also removes the feature's config
                for node in (self.tree, *self.tree.values()):
                    for old in [old for old in node if re.match(pattern, old)]:
                        del node[old]

    def get_sampled_ports(self):
        sources = find_lines_with_prefix(self.tree, "sflow data-source")
        if not find_lines_with_prefix(
            self.tree, "sflow collector-ip"
        ) or not find_lines_with_prefix(self.tree, "sflow agent-ip"):
            sources = []
        rate = _get_integer_value(self.tree, "sflow sampling-rate", 4096)
        return super().get_sampled_ports() | {line.split()[-1]: rate for line in sources}


class Nexus5600Config(NxosConfig):
    def check_line(self, path, line, removing):
        rate = re.search(r"out-of (\d+)", line)
        if (rate and int(rate[1]).bit_count() != 1) or re.search(r"monitor \S+ output", line):
            raise RejectedCommandError("a power of two, on ingress only")
        super().check_line(path, line, removing)
