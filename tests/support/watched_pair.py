"""Two fake routers with a pushed plan and adjustable traffic, for tests of `watch`."""

from nornir_monplace.model.policy import Policy
from nornir_monplace.tasks.watch import watch, watch_once
from tests.support.fake_fleet import COLLECTOR

LINK, EDGE, UNSAMPLED_PORT, OTHER = 1, 2, 3, 4


class WatchedPair:
    """r1 and r2, each sampling what enters at its edge port: r1 at the target, r2 at half of it.

    So the coverage is (east + west / 2) / all, where east enters at r1 and west at r2.
    """

    def __init__(self, fleet, clock):
        self.fleet, self.clock = fleet, clock
        self.state = fleet.directory / "plan.watch.json"
        self.ports = {name: kind.ports for name, kind in fleet.kinds.items()}
        for local, remote in (("r1", "r2"), ("r2", "r1")):
            fleet[local].cables = {self.ports[local][LINK]: (remote, self.ports[remote][LINK])}
        self.target = target = fleet.kinds["r2"].rates[1]
        self.original = fleet.get_running_statements()
        plan = fleet.create_fleet_plan(
            {"r1": {EDGE: target}, "r2": {EDGE: 2 * target}}, {"r1": [2]}
        )
        passive = {"coverage": 0.9, "target_rate": target, "basis": "estimate"}
        policy = Policy(collectors=[COLLECTOR], passive=passive)
        self.plan = plan.model_copy(update={"policy": policy})
        assert fleet.push(self.plan).exit_code == 0
        self.loads = fleet.count_config_loads()
        self.set_traffic(east=90, west=10)

    def set_traffic(self, east, west, local=0):
        """In Mbit/s. `local` crosses r1 alone, between two ports that nothing samples."""
        for name, out, back, local_mbps in (("r1", east, west, local), ("r2", west, east, 0)):
            mbps = {
                LINK: (back, out),
                EDGE: (out, back),
                UNSAMPLED_PORT: (local_mbps, 0),
                OTHER: (0, local_mbps),
            }
            self.fleet[name].bps = {
                self.ports[name][port]: (1e6 * rx, 1e6 * tx) for port, (rx, tx) in mbps.items()
            }

    def build_options(self, **overrides):
        return {"commit": True, "journal": self.fleet.journal, "state": self.state} | overrides

    def run_round(self, **overrides):
        return watch_once(self.fleet.reset_nornir(), self.plan, **self.build_options(**overrides))

    def start_rounds(self, **overrides):
        return watch(
            self.fleet.reset_nornir(), self.plan, every_s=0, **self.build_options(**overrides)
        )

    def compute_coverage(self, east, west):
        """From the rates that the devices hold."""
        rates = [
            self.fleet[name].running.get_sampled_ports()[self.ports[name][EDGE]]
            for name in self.ports
        ]
        shares = [min(1, self.target / rate) for rate in rates]
        if self.fleet.kinds["r2"].profile == "sflow" and self.fleet.kinds["r2"].platform == "nxos":
            shares[0] = min(1, sum(shares))  # it samples egress traffic too
        return (east * shares[0] + west * shares[1]) / (east + west)

    @property
    def is_untouched(self):
        return self.fleet.count_config_loads() == self.loads
