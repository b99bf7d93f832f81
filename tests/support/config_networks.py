"""Networks that are discovered from generated configs, so that a plan can be applied to them."""

from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from nornir_monplace import Demands, discover, read_backups
from nornir_monplace.export.configs import build_plan_changes
from tests.support.networks import apply_demand_loads

# By platform: the first lines, a port's name, a port's lines, the loopback's name, the last lines.
_IOS_PORT = "interface {name}\n ip address {address} 255.255.255.{mask}\n"
_TEMPLATES = {
    "ios": (
        "!RANCID-CONTENT-TYPE: cisco\nversion 17.3\nhostname {host}\n",
        "GigabitEthernet{}",
        _IOS_PORT + " ip ospf cost 10\n",
        "Loopback0",
        "router ospf 1\n network 10.0.0.0 0.255.255.255 area 0\nend\n",
    ),
    "eos": (
        "! device: {host} (DCS-7280SR-48C6, EOS-4.28.3M)\nhostname {host}\n",
        "Ethernet{}",
        "interface {name}\n   no switchport\n   ip address {address}/{length}\n",
        "Loopback0",
        "router ospf 1\n   network 10.0.0.0/8 area 0.0.0.0\nend\n",
    ),
    "junos": (
        "# Model: mx204\nset version 21.4R3\nset system host-name {host}\n",
        "xe-0/0/{}",
        "set interfaces {name} unit 0 family inet address {address}/{length}\n",
        "lo0",
        "set policy-options policy-statement ECMP then load-balance per-packet\n"
        "set routing-options forwarding-table export ECMP\n",
    ),
}
PLATFORMS = tuple(_TEMPLATES)


def render_configs(platforms, links, edge_port_count=2):
    """Return config texts for routers r0, r1... `links` are pairs of router indexes."""
    configs = {}
    for index, platform in enumerate(platforms):
        header, port_name, port_lines, loopback, footer = _TEMPLATES[platform]
        core = [
            f"10.0.{i}.{pair.index(index) + 1}" for i, pair in enumerate(links) if index in pair
        ]
        edges = [f"172.16.{10 * index + i}.1" for i in range(edge_port_count)]
        text = header.format(host=f"r{index}")
        loopback_lines = port_lines.replace("   no switchport\n", "")
        text += loopback_lines.format(
            name=loopback, address=f"10.255.0.{index + 1}", length=32, mask=255
        )
        # Edge ports come first, so that port 1 is an edge port on every router.
        for number, address in enumerate([*edges, *core], start=1):
            name = port_name.format(number)
            text += port_lines.format(name=name, address=address, length=30, mask=252)
            if platform == "junos" and address in core:
                text += f"set protocols ospf area 0 interface {name}.0 metric 10\n"
        configs[f"r{index}"] = text + footer
    return configs


@dataclass(frozen=True)
class ConfigNetwork:
    configs: dict[str, str]
    # If set, the network has the counters that these demands cause.
    counted_demands: Demands | None = None

    def read_snapshot(self):
        with TemporaryDirectory() as directory:
            for name, text in self.configs.items():
                Path(directory, name).write_text(text)
            return read_backups(directory)

    def discover(self):
        network = discover(self.read_snapshot())
        return (
            network
            if self.counted_demands is None
            else apply_demand_loads(network, self.counted_demands)
        )

    def apply_plan(self, plan):
        """Return the network with the plan's rendered lines added to its configs."""
        configs = dict(self.configs)
        for name, change in build_plan_changes(plan).items():
            assert [f for f in change.findings if f.severity == "error"] == []
            lines = "".join((configs[name], *change.steps)).splitlines(keepends=True)
            configs[name] = "".join([line for line in lines if line != "end\n"])
            configs[name] += "end\n" if "end\n" in lines else ""
        return replace(self, configs=configs)
