"""Two routers with one link and an edge port each, from config text to plan, change and audit."""

from nornir_monplace import Demands, audit_network, discover, make_plan, read_backups
from nornir_monplace.model.policy import Policy
from nornir_monplace.platforms import get_platform
from nornir_monplace.platforms.change import build_change

# By platform: the core port, the edge port and the config. MORE, CORE and EDGE take further lines.
_ROUTERS = {
    "ios": (
        "GigabitEthernet0/1",
        "GigabitEthernet0/2",
        """\
hostname r@
interface Loopback0
 ip address 10.255.0.@ 255.255.255.255
interface GigabitEthernet0/1
 ip address 10.0.12.@ 255.255.255.0
CORE
interface GigabitEthernet0/2
 ip address 10.@.0.1 255.255.255.0
EDGE
router ospf 1
 network 10.0.0.0 0.255.255.255 area 0
MORE""",
    ),
    "iosxr": (
        "TenGigE0/0/0/1",
        "TenGigE0/0/0/2",
        """\
hostname r@
interface Loopback0
 ipv4 address 10.255.0.@ 255.255.255.255
interface TenGigE0/0/0/1
 ipv4 address 10.0.12.@ 255.255.255.0
CORE
interface TenGigE0/0/0/2
 ipv4 address 10.@.0.1 255.255.255.0
EDGE
router ospf 1
 area 0
  interface TenGigE0/0/0/1
MORE""",
    ),
    "nxos": (
        "Ethernet1/1",
        "Ethernet1/2",
        """\
hostname r@
interface loopback0
 ip address 10.255.0.@/32
interface Ethernet1/1
 no switchport
 ip address 10.0.12.@/24
 ip router ospf 1 area 0
 no shutdown
CORE
interface Ethernet1/2
 no switchport
 ip address 10.@.0.1/24
 no shutdown
EDGE
router ospf 1
MORE""",
    ),
    "eos": (
        "Ethernet1",
        "Ethernet2",
        """\
hostname r@
interface Loopback0
 ip address 10.255.0.@/32
interface Ethernet1
 no switchport
 ip address 10.0.12.@/24
CORE
interface Ethernet2
 no switchport
 ip address 10.@.0.1/24
EDGE
router ospf 1
 network 10.0.12.0/24 area 0
MORE""",
    ),
    "junos": (
        "xe-0/0/1.0",
        "xe-1/0/2.100",
        """\
set system host-name r@
set interfaces lo0 unit 0 family inet address 10.255.0.@/32
set interfaces xe-0/0/1 unit 0 family inet address 10.0.12.@/24
set interfaces xe-1/0/2 unit 100 family inet address 10.@.0.1/24
set protocols ospf area 0 interface xe-0/0/1.0
CORE
EDGE
MORE""",
    ),
}


class RouterPair:
    """`@` in the lines stands for the router's number."""

    def __init__(self, directory, platform, more="", core="", edge="", bps=1e9):
        self.directory, self.platform = directory, get_platform(platform)
        self.core, self.edge, text = _ROUTERS[platform]
        text = text.replace("MORE", more).replace("CORE", core).replace("EDGE", edge)
        self.texts = {f"r{n}": text.replace("@", str(n)) + "\n" for n in (1, 2)}
        ends = [f"{name}:{self.edge}" for name in self.texts]
        self.demands = Demands.of([(*ends, bps), (*reversed(ends), bps)])

    def discover_pair_network(self):
        for name, text in self.texts.items():
            (self.directory / f"{name}.cfg").write_text(text)
        return discover(read_backups(self.directory, self.platform.name))

    def read_r1_monitoring(self):
        return self.platform.read(self.texts["r1"]).monitoring

    def create_pair_plan(self, protocol="netflow", device=None, vrf=None, **passive):
        self.policy = Policy.model_validate(
            {
                "active": False,
                "passive": {"candidates": "edge", "target_rate": 1000, "coverage": 1} | passive,
                "collectors": [{"address": "192.0.2.10", "protocol": protocol, "vrf": vrf}],
                "devices": {"*": device or {}},
            }
        )
        return make_plan(self.discover_pair_network(), self.demands, self.policy)

    def build_pair_change(self, plan, name="r1"):
        return build_change(
            self.platform, self.platform.read(self.texts[name]), plan.build_intent(name)
        )

    def push(self, plan):
        """Adds the plan's lines to both configs, and returns those of r1."""
        sent = {}
        for name in self.texts:
            change = self.build_pair_change(plan, name)
            assert change.steps, change.findings
            sent[name] = "".join(change.steps).removesuffix("end\n")
            self.texts[name] += sent[name]
            assert not self.build_pair_change(plan, name).steps
        return [line.strip() for line in sent["r1"].splitlines()]

    def audit(self, plan=None):
        policy = self.policy if plan else Policy.model_validate({"active": False})
        return audit_network(
            self.discover_pair_network(), demands=self.demands, policy=policy, plan=plan
        )


def collect_finding_ids(findings, *severities):
    return {finding.id for finding in findings if finding.severity in severities or not severities}
