"""Junos: `set` and `delete` on a candidate, printed in braces. sFlow, inline IPFIX and RPM."""

import copy
import re
import shlex

from tests.support.fake_cli import (
    ADDRESS,
    InvalidCommandError,
    RejectedCommandError,
    check_value_range,
    find_lines_with_prefix,
    iter_config_paths,
)

# Keywords that are printed with the name or value after them, as one line.
_NAMED = {
    "unit", "address", "collector", "instance", "flow-server", "fpc", "template", "probe", "test",
    "family", "area", "interface", "sampling-instance", "apply-macro", "slot", "member",
}  # fmt: skip
# Keywords printed like those in `_NAMED`, but a second value replaces the first.
_LEAVES = {
    "host-name", "description", "802.3ad", "vlan-id", "metric", "router-id", "udp-port", "port",
    "agent-id", "source-ip", "polling-interval", "ingress", "egress", "adaptive-sample-rate",
    "rate", "run-length", "source-address", "flow-export-rate", "routing-instance", "probe-type",
    "probe-count", "probe-interval", "test-interval", "probe-limit", "flow-active-timeout",
    "flow-inactive-timeout", "seconds", "packets", "encrypted-password", "version",
    "destination-interface",
}  # fmt: skip

_RATE = r"sample-rate (ingress|egress) \d+"
_SERVER = rf"flow-server {ADDRESS} (port \d+|routing-instance \S+|version(-ipfix|9) template \S+"
_SERVER += "|autonomous-system-type origin)"
_SYNTAX = (
    rf"protocols sflow (collector {ADDRESS}( udp-port \d+)?( routing-instance \S+)?"
    rf"|(agent-id|source-ip( inet6)?) {ADDRESS}|{_RATE}|(polling-interval|adaptive-sample-rate) \d+"
    rf"|interfaces \S+( {_RATE})?)",
    r"services flow-monitoring version(-ipfix|9) template \S+ ((ipv[46]|mpls)-template"
    r"|tunnel-observation ipv[46]|flow-key flow-direction|nexthop-learning enable"
    r"|flow-(in)?active-timeout \d+|(template|option)-refresh-rate (seconds|packets) \d+)",
    r"forwarding-options sampling instance \S+ ((family inet6? )?input (rate|run-length) \d+"
    rf"|family (inet6?|mpls) output ({_SERVER}"
    rf"|inline-jflow (source-address {ADDRESS}|flow-export-rate \d+)))",
    r"chassis (fpc \d+|[at]feb slot 0|member [01] fpc slot 1?\d) sampling-instance \S+",
    r"interfaces \S+ unit \d+ family (inet6?|mpls) sampling (input|output)",
    r"services rpm probe-limit \d+",
    rf"services rpm probe \S{{1,32}} test \S{{1,32}} (probe-type icmp6?-ping"
    rf"|(target |source-)address {ADDRESS}|(routing-instance|destination-interface) \S+"
    r"|(probe-count|probe-interval|test-interval) \d+)",
    r".* apply-macro \S+( .+)?",
)
_RANGES = (
    (r"sample-rate \S+ (\d+)", 1, 1073741823),
    (r"input rate (\d+)", 1, 16000000),
    (r"adaptive-sample-rate (\d+)", 1, 9500),
    (r"probe-count (\d+)", 1, 15),
    (r"probe-interval (\d+)", 1, 255),
    (r"test-interval (\d+)", 0, 86400),
)
# Statements that are valid without children, and so remain when the last child is deleted.
_STAY_WHEN_EMPTY = re.compile(
    r"(unit|family|collector|flow-server|instance|template|probe|test|interfaces) \S+"
)


def _group_words(words):
    """The words of a statement, grouped into the lines of the printed config."""
    lines, words = [], list(words)
    while words:
        word = words.pop(0)
        named = word in _NAMED or word in _LEAVES or (word == "interfaces" and lines)
        if word == "source-ip" and words[:1] == ["inet6"]:
            word = f"source-ip {words.pop(0)}"
        if word == "fpc" and words[:1] == ["slot"]:
            named = False
        if word == "target":
            word, named = f"target {words.pop(0)}" if words else word, True
        lines.append(f"{word} {words.pop(0)}" if named and words else word)
    return lines


class JunosConfig:
    def __init__(self, text):
        self.tree = {}
        for line in text.splitlines():
            self._set(_group_words(shlex.split(line, posix=False)[1:]))

    def copy(self):
        return copy.deepcopy(self)

    def get_statement_paths(self):
        return set(iter_config_paths(self.tree))

    def render_config_text(self):
        return "\n## Last commit: 2026-01-01 00:00:00 UTC by fake\n" + self._render_braces(
            self.tree, ""
        )

    def _render_braces(self, tree, indent):
        return "".join(
            f"{indent}{line} {{\n{self._render_braces(inner, indent + '    ')}{indent}}}\n"
            if inner
            else f"{indent}{line};\n"
            for line, inner in tree.items()
        )

    def begin(self):
        pass

    def enter(self, raw):
        if not raw.strip():
            return None
        verb, *words = shlex.split(raw, posix=False)
        if verb == "delete":
            return self._delete(self.tree, _group_words(words))
        statement = " ".join(words)
        if verb != "set" or not any(re.fullmatch(syntax, statement) for syntax in _SYNTAX):
            raise InvalidCommandError(raw)
        for pattern, low, high in _RANGES:
            check_value_range(statement, pattern, low, high)
        return self._set(_group_words(words))

    def _set(self, lines):
        node = self.tree
        for line in lines:
            keyword = line.split()[0]
            if keyword in _LEAVES or keyword == "target":
                for old in find_lines_with_prefix(node, keyword):
                    if old != line:
                        del node[old]
            node = node.setdefault(line, {})

    def _delete(self, node, lines):
        first, *rest = lines
        matches = find_lines_with_prefix(node, first)
        if not matches:
            raise RejectedCommandError("statement not found")
        for line in matches:
            if rest:
                self._delete(node[line], rest)
            if not rest or not (node[line] or _STAY_WHEN_EMPTY.fullmatch(line)):
                del node[line]

    def _get_subtree(self, *lines):
        node = self.tree
        for line in lines:
            node = node.get(line, {})
        return node

    def _get_instance_bindings(self):
        return {
            card: find_lines_with_prefix(inner.get("slot 0", inner), "sampling-instance")
            for card, inner in self._get_subtree("chassis").items()
        }

    def check_commit(self, running):
        sampling = self._get_subtree("forwarding-options", "sampling")
        for card, instances in self._get_instance_bindings().items():
            if len(instances) > 1:
                raise RejectedCommandError(f"{card}: one instance only")
            if instances and instances[0].removeprefix("sampling-") not in sampling:
                raise RejectedCommandError(f"{card}: the instance is not defined")
        for path in iter_config_paths(sampling):
            defined = self._get_subtree("services", "flow-monitoring", *path[-2:-1])
            if path[-1].startswith("template ") and path[-1] not in defined:
                raise RejectedCommandError(f"{path[-1]} is not defined")
        sflow = self._get_subtree("protocols", "sflow")
        if len(find_lines_with_prefix(sflow, "collector")) > 4 or any(
            " ae" in line for line in sflow
        ):
            raise RejectedCommandError("at most four collectors, and members in place of a bundle")
        tests = [
            p
            for p in iter_config_paths(self._get_subtree("services", "rpm"))
            if p[-1].startswith("test ")
        ]
        if len(tests) > self._get_integer_value(
            self._get_subtree("services", "rpm"), "probe-limit", 100
        ):
            raise RejectedCommandError("past probe-limit")

    @staticmethod
    def _get_integer_value(node, keyword, default=None):
        return next(
            (int(line.split()[-1]) for line in find_lines_with_prefix(node, keyword)), default
        )

    def _list_bundle_members(self, bundle):
        ports = self._get_subtree("interfaces")
        return [
            p for p in ports if any(f"802.3ad {bundle}" in inner for inner in ports[p].values())
        ]

    def get_sampled_ports(self):
        return self._get_sflow_rates() | self._get_inline_rates()

    def _get_sflow_rates(self):
        sflow = self._get_subtree("protocols", "sflow")
        default_rate = self._get_integer_value(sflow.get("sample-rate", {}), "ingress")
        rates = {
            line.split()[1].removesuffix(".0"): self._get_integer_value(
                sflow[line].get("sample-rate", {}), "ingress", default_rate
            )
            for line in find_lines_with_prefix(sflow, "interfaces")
            if find_lines_with_prefix(sflow, "collector")
        }
        for bundle in [name for name in self._get_subtree("interfaces") if name.startswith("ae")]:
            of_members = {rates.pop(member, None) for member in self._list_bundle_members(bundle)}
            rates[bundle] = of_members.pop() if len(of_members) == 1 else None
        return {f"{port}.0": rate for port, rate in rates.items() if rate}

    def _get_inline_rates(self):
        rates_by_unit = {}
        for path in iter_config_paths(self._get_subtree("interfaces")):
            if path[2:] == ("family inet", "sampling", "input"):
                port, unit = path[0], path[1].split()[1]
                cards = {re.search(r"\d+", p)[0] for p in self._list_bundle_members(port) or [port]}
                rates = {self._get_card_rate(card) for card in cards}
                if len(rates) == 1 and None not in rates:
                    rates_by_unit[f"{port}.{unit}"] = rates.pop()
        return rates_by_unit

    def _get_card_rate(self, card):
        bound = self._get_instance_bindings()
        for binding in bound.get("tfeb") or bound.get("afeb") or bound.get(f"fpc {card}", ()):
            instance = self._get_subtree(
                "forwarding-options", "sampling", binding.removeprefix("sampling-")
            )
            output = instance.get("family inet", {}).get("output", {})
            if find_lines_with_prefix(output, "flow-server") and "inline-jflow" in output:
                return self._get_integer_value(instance.get("input", {}), "rate")
        return None

    def get_probe_targets(self):
        tests = iter_config_paths(self._get_subtree("services", "rpm"))
        return {path[-1].split()[-1] for path in tests if path[-1].startswith("target ")}
