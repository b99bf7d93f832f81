"""Fake devices in a Nornir inventory, and plans for them."""

from dataclasses import replace

import yaml

from nornir_monplace.model.active import ActivePlan, Probe
from nornir_monplace.model.monitoring import Collector
from nornir_monplace.model.passive import Monitor, PassivePlan
from nornir_monplace.model.plan import Plan, PlannedDevice
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.settings import DeviceSettings
from nornir_monplace.platforms import get_platform
from nornir_monplace.tasks.deploy.push import push
from nornir_monplace.tasks.deploy.undo import undo
from nornir_monplace.tasks.inventory.open import open_inventory
from tests.support.fake_configs import ALL_KINDS
from tests.support.fake_drivers import Clock, FakeDevice

COLLECTOR = Collector(address="192.0.2.10")


def build_planned_device(platform, profile, text, number):
    return PlannedDevice(
        platform=platform,
        loopback=f"10.255.0.{number}",
        settings=DeviceSettings(profile=profile),
        config=get_platform(platform).read(text),
    )


def build_fleet_plan(devices, rates, probes=None, collectors=(COLLECTOR,)):
    """`rates` is {device: {interface: N}}, and `probes` {device: [number of the target]}."""
    monitors = []
    for name, ports in rates.items():
        planned = devices[name]
        platform = get_platform(planned.platform)
        limits = platform.profiles[
            platform.select_profile(planned.settings.profile, planned.config)
        ]
        shape = {"device": name, "direction": limits.directions[0], "scope": limits.scope}
        monitors += [Monitor(interface=port, rate=rate, **shape) for port, rate in ports.items()]
    metrics = dict.fromkeys(("cost", "lower_bound", "coverage", "seen", "seen_twice"), 0)
    passive = PassivePlan(status="feasible", samples_per_s=0, monitors=monitors, **metrics)
    active = probes and ActivePlan(
        status="feasible",
        beacons=tuple(probes),
        probes=[_build_probe(name, devices[name], n) for name in probes for n in probes[name]],
    )
    policy = Policy(collectors=collectors)
    return Plan(passive=passive, active=active or None, policy=policy, devices=devices)


def _build_probe(name, device, target):
    return Probe(
        kind="path",
        beacon=name,
        target=f"r{target}",
        id=get_platform(device.platform).probe_limits.first_id + target,
        target_address=f"10.255.0.{target}",
        source_address=device.loopback,
    )


def write_inventory(directory, hosts):
    (directory / "hosts.yaml").write_text(yaml.safe_dump(hosts))
    inventory = {"plugin": "SimpleInventory", "options": {"host_file": "hosts.yaml"}}
    path = directory / "config.yaml"
    path.write_text(yaml.safe_dump({"inventory": inventory, "runner": {"plugin": "serial"}}))
    return path


class Fleet:
    """Devices r1, r2, ... of the given kinds."""

    def __init__(self, directory, clock: Clock, kinds, foreign_sampling=False, driver=None):
        self.directory, self.journal = directory, directory / "hosts.journal.json"
        self.kinds, self.devices, self.hosts = {}, {}, {}
        for number, kind_name in enumerate(kinds, start=1):
            name, kind = f"r{number}", ALL_KINDS[kind_name]
            self.kinds[name] = replace(kind, driver=driver or kind.driver)
            config = kind.build_initial_config(name, number, foreign_sampling)
            self.devices[name] = FakeDevice(name, self.kinds[name].driver, config, clock)
            self.hosts[name] = {"platform": kind.platform, **self.devices[name].register_host()}
        self.config = write_inventory(directory, self.hosts)
        self._nr = open_inventory(self.config)

    def __getitem__(self, name):
        return self.devices[name]

    def reset_nornir(self):
        """As a new process would have it: no connections, and no host marked failed."""
        for host in self._nr.inventory.hosts.values():
            host.connections.clear()
        self._nr.data.reset_failed_hosts()
        return self._nr

    def create_fleet_plan(self, rates, probes=None, **more):
        """A plan made now. `rates` is {device: {index of the port: N}}."""
        devices = {
            name: build_planned_device(
                kind.platform, kind.profile, self[name].running.render_config_text(), number
            )
            for number, (name, kind) in enumerate(self.kinds.items(), start=1)
        }
        return build_fleet_plan(
            devices,
            {name: self.map_rates_to_ports(name, rates[name]) for name in rates},
            probes,
            **more,
        )

    def map_rates_to_ports(self, name, rates):
        return {self.kinds[name].ports[index]: rate for index, rate in rates.items()}

    def push(self, plan, commit=True, **options):
        return push(
            self.reset_nornir(), plan, commit=commit, journal=self.journal, **options
        ).report

    def undo(self, commit=True, **options):
        return undo(self.reset_nornir(), self.journal, commit=commit, **options).report

    def get_running_statements(self):
        return {name: device.running.get_statement_paths() for name, device in self.devices.items()}

    def count_config_loads(self):
        return sum(len(device.loaded) for device in self.devices.values())
